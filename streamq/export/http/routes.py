"""What each path answers. Nothing is computed on the event loop."""

import asyncio
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from http import HTTPStatus

from aiohttp import web

from streamq.analysis.conditional.from_snapshot import respond
from streamq.config import Config
from streamq.export.http.auth import bears
from streamq.export.http.hlog_route import series_hlog
from streamq.export.http.response_cache import ResponseCache
from streamq.export.http.responses import TEXT, Body, Refusal, Reply, send
from streamq.export.page.document import document, policy
from streamq.export.page.history import HistoryPoint, extended
from streamq.export.prometheus.metrics import Metrics
from streamq.report.publication import Publication

_EXPOSITION = "text/plain; version=0.0.4; charset=utf-8"
_PROBES = ("/healthz", "/readyz")
_MAX_FITS = 4  # One runs, and the others wait for it.
_PICTURE_POLICY = {"Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'"}


class Server:
    def __init__(
        self, config: Config, url: str, touch: Callable[[web.Request, bool], None]
    ) -> None:
        self.url = url
        self._config = config
        self._touch = touch
        # Apart, so that a scrape never queues behind a report, nor a report behind a fit.
        self._scrapes = ThreadPoolExecutor(1, "scrape")
        self._views = ThreadPoolExecutor(1, "view")
        self._fits = ThreadPoolExecutor(_MAX_FITS, "fit")
        self._fitting = 0
        self._metrics = Metrics()
        self._exposition = self._rendered(None)
        self._page = Body(document, "text/html; charset=utf-8", self._scrapes)
        self._page_headers = {"Content-Security-Policy": policy(live=True)}
        self._edition: ResponseCache | None = None

    @property
    def latest(self) -> Publication | None:
        return self._edition.publication if self._edition else None

    def publish(self, publication: Publication) -> None:
        """Renders the metrics now, so that a scrape only sends bytes."""
        self._exposition = self._rendered(publication)
        quantiles = len(self._config.quantiles)
        frame = HistoryPoint.of(publication.report, publication.time, quantiles, sequential=True)
        frames = extended(self._edition.frames if self._edition else (), frame)
        self._edition = ResponseCache(publication, frames, self._config, self._views)

    def close(self) -> None:
        for worker in (self._scrapes, self._views, self._fits):
            worker.shutdown(wait=False, cancel_futures=True)

    def application(self) -> web.Application:
        application = web.Application()
        application.router.add_route("*", "/{path:.*}", self._handle)
        return application

    def _rendered(self, publication: Publication | None) -> Body:
        text = self._metrics.render(publication)
        return Body(lambda: text, _EXPOSITION, self._scrapes)

    async def _handle(self, request: web.Request) -> web.StreamResponse:
        self._touch(request, True)
        progress = partial(self._touch, request, False)
        try:
            return await send(
                request, self._turn_away(request) or await self._get(request), progress
            )
        except Refusal as refusal:
            return await send(request, refusal.reply, progress)
        finally:
            progress()

    def _turn_away(self, request: web.Request) -> Reply | None:
        if request.method not in ("GET", "HEAD"):
            allowed = {"Allow": "GET, HEAD"}
            return Reply(b"this server is read-only\n", HTTPStatus.METHOD_NOT_ALLOWED, allowed)
        token, given = self._config.http_token, request.headers.get("Authorization", "")
        if token is None or request.path in _PROBES or bears(given, token):
            return None
        challenge = {"WWW-Authenticate": 'Bearer realm="streamq"'}
        if request.path == "/":  # The document holds no data. A browser shows it, and it asks.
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
                return Reply(b"ok\n")
            case "/readyz" if self._edition:
                return Reply(b"ok\n")
            case "/readyz":
                return Reply(b"restoring state\n", HTTPStatus.SERVICE_UNAVAILABLE)
            case "/api/v1/report":
                return Reply(self._ready().report)
            case "/api/v1/hlog":
                snapshot = self._ready().publication.snapshot
                make = partial(series_hlog, snapshot, self._config, query)
                return Reply(Body(make, TEXT, self._views))
            case "/api/v1/explain":
                return await self._explain(query)
            # The rest are the page's own, and change with it.
            case "/page/overview":
                edition = self._ready()
                return Reply(edition.overview, headers={"Report-Age": f"{edition.age:.1f}"})
            case "/page/catalogue":
                return Reply(self._ready().catalogue)
            case "/page/slice":
                return Reply(self._ready().slice(query))
        raise Refusal(HTTPStatus.NOT_FOUND, "no such path. Try /, /metrics or /api/v1/report.")

    def _ready(self) -> ResponseCache:
        if self._edition is None:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "restoring state. Try again.")
        return self._edition

    async def _explain(self, query: dict[str, str]) -> Reply:
        fit = partial(respond, self._ready().publication.snapshot, self._config, query)
        if self._fitting >= _MAX_FITS:
            raise Refusal(HTTPStatus.SERVICE_UNAVAILABLE, "busy with other fits. Try again.")
        self._fitting += 1
        try:
            status, kind, body = await asyncio.get_running_loop().run_in_executor(self._fits, fit)
        finally:
            self._fitting -= 1
        return Reply(body, status, {"Content-Type": kind, **_PICTURE_POLICY})
