"""Maps each HTTP path to its response. All computation happens off the event loop."""

import asyncio
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http import HTTPStatus

from aiohttp import web

from streamq.analysis.conditional.from_snapshot import respond
from streamq.config import Config
from streamq.export.http.auth import has_bearer_token
from streamq.export.http.hlog_route import series_hlog
from streamq.export.http.response_cache import ResponseCache
from streamq.export.http.responses import TEXT, LazyBody, Reply, RequestError, send
from streamq.export.page.document import content_security_policy, render_document
from streamq.export.page.points import ReportPoint, append_point
from streamq.export.prometheus.metrics import Metrics
from streamq.report.publication import Publication

_EXPOSITION_CONTENT_TYPE = "text/plain; version=0.0.4; charset=utf-8"
_PROBE_PATHS = ("/healthz", "/readyz")
_MIN_OVERDUE_SECONDS = 120.0  # Long, because a restart would not help a refresh that is only slow.
_MAX_FITS = 4  # One runs, and the others wait for it.
_SVG_POLICY = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}


class Server:
    """Holds the latest publication and answers requests from it."""

    def __init__(
        self,
        config: Config,
        url: str,
        record_activity: Callable[[web.Request, bool], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.url = url
        self._clock = clock
        self._waiting_since: float | None = None
        self._config = config
        self._record_activity = record_activity
        # Separate executors, so that a scrape never queues behind a report, nor a report behind
        # a curve fit.
        self._scrape_executor = ThreadPoolExecutor(1, "scrape")
        self._report_executor = ThreadPoolExecutor(1, "view")
        self._fit_executor = ThreadPoolExecutor(_MAX_FITS, "fit")
        self._fits_in_progress = 0
        self._metrics = Metrics()
        self._exposition = self._render_metrics(None)
        self._page = LazyBody(render_document, "text/html; charset=utf-8", self._scrape_executor)
        self._page_headers = {"Content-Security-Policy": content_security_policy(live=True)}
        self._cache: ResponseCache | None = None

    @property
    def latest(self) -> Publication | None:
        return self._cache.publication if self._cache else None

    def publish(self, publication: Publication) -> None:
        """Serve `publication` from now on.

        The metrics are rendered here, so that a scrape only has to send bytes.
        """
        self._exposition = self._render_metrics(publication)
        quantile_count = len(self._config.quantiles)
        point = ReportPoint.from_report(
            publication.report, publication.time, quantile_count, sequential=True
        )
        history = append_point(self._cache.history if self._cache else (), point)
        self._cache = ResponseCache(publication, history, self._config, self._report_executor)
        self.expect_report()

    def expect_report(self) -> None:
        """Start the wait for the next publication. `/healthz` fails if that is long overdue."""
        self._waiting_since = self._clock()

    def close(self) -> None:
        for executor in (self._scrape_executor, self._report_executor, self._fit_executor):
            executor.shutdown(wait=False, cancel_futures=True)

    def application(self) -> web.Application:
        application = web.Application()
        application.router.add_route("*", "/{path:.*}", self._handle)
        return application

    def _render_metrics(self, publication: Publication | None) -> LazyBody:
        text = self._metrics.render(publication)
        return LazyBody(lambda: text, _EXPOSITION_CONTENT_TYPE, self._scrape_executor)

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        self._record_activity(request, True)
        on_progress = partial(self._record_activity, request, False)
        try:
            return await send(
                request, self._check_access(request) or await self._get(request), on_progress
            )
        except RequestError as error:
            return await send(request, error.reply, on_progress)
        finally:
            on_progress()

    def _check_access(self, request: web.Request) -> Reply | None:
        """Return an error reply if the method is not allowed or the token is missing or wrong."""
        if request.method not in ("GET", "HEAD"):
            allowed = {"Allow": "GET, HEAD"}
            return Reply(b"this server is read-only\n", HTTPStatus.METHOD_NOT_ALLOWED, allowed)
        token, given = self._config.http_token, request.headers.get("Authorization", "")
        if token is None or request.path in _PROBE_PATHS or has_bearer_token(given, token):
            return None
        challenge = {"WWW-Authenticate": 'Bearer realm="streamq"'}
        if request.path == "/":
            # The page itself holds no data. The browser shows it, and it prompts for the token.
            return Reply(self._page, HTTPStatus.UNAUTHORIZED, challenge | self._page_headers)
        return Reply(b"send Authorization: Bearer TOKEN\n", HTTPStatus.UNAUTHORIZED, challenge)

    async def _get(self, request: web.Request) -> Reply:
        query = dict(request.query)
        match request.path:
            case "/":
                return Reply(self._page, headers=self._page_headers)
            case "/metrics":
                return Reply(self._exposition)
            case "/healthz":
                return self._health()
            case "/readyz" if self._cache:
                return Reply(b"ok\n")
            case "/readyz":
                return Reply(b"restoring state\n", HTTPStatus.SERVICE_UNAVAILABLE)
            case "/api/v1/report":
                return Reply(self._require_cache().report)
            case "/api/v1/hlog":
                snapshot = self._require_cache().publication.snapshot
                make = partial(series_hlog, snapshot, self._config, query)
                return Reply(LazyBody(make, TEXT, self._report_executor))
            case "/api/v1/explain":
                return await self._explain(query)
            # The remaining paths are internal to the page, and may change with it.
            case "/page/overview":
                cache = self._require_cache()
                return Reply(cache.overview, headers={"Report-Age": f"{cache.age:.1f}"})
            case "/page/catalogue":
                return Reply(self._require_cache().catalogue)
            case "/page/series":
                return Reply(self._require_cache().all_series)
            case "/page/slice":
                return Reply(self._require_cache().slice(query))
        raise RequestError(HTTPStatus.NOT_FOUND, "no such path. Try /, /metrics or /api/v1/report.")

    def _health(self) -> Reply:
        waited = 0 if self._waiting_since is None else self._clock() - self._waiting_since
        if waited > self._config.interval + max(self._config.max_lag, _MIN_OVERDUE_SECONDS):
            return Reply(f"no report for {waited:.0f} s\n".encode(), HTTPStatus.SERVICE_UNAVAILABLE)
        return Reply(b"ok\n")

    def _require_cache(self) -> ResponseCache:
        if self._cache is None:
            raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, "restoring state. Try again.")
        return self._cache

    async def _explain(self, query: dict[str, str]) -> Reply:
        fit = partial(respond, self._require_cache().publication.snapshot, self._config, query)
        if self._fits_in_progress >= _MAX_FITS:
            raise RequestError(HTTPStatus.SERVICE_UNAVAILABLE, "busy with other fits. Try again.")
        self._fits_in_progress += 1
        try:
            status, content_type, body = await asyncio.get_running_loop().run_in_executor(
                self._fit_executor, fit
            )
        finally:
            self._fits_in_progress -= 1
        return Reply(body, status, {"Content-Type": content_type, **_SVG_POLICY})
