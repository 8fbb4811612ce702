"""Caches the response bodies of one publication. Each is rendered when it is first requested."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from http import HTTPStatus
from typing import Any

from streamq.config import Config
from streamq.export.http.responses import JSON, LazyBody, RequestError, json_bytes
from streamq.export.page.live import LivePage
from streamq.export.page.points import ReportPoint
from streamq.report.publication import Publication

_MAX_CACHED_SLICES = 64
_SLICE_PARAMETERS = "experiment", "metric", "segment", "arm", "window", "range"


class ResponseCache:
    """The JSON responses for one publication.

    The bodies must not refer back to the cache. Without a reference cycle, it is freed as soon as
    the next publication replaces it.
    """

    def __init__(
        self,
        publication: Publication,
        history: tuple[ReportPoint, ...],
        config: Config,
        executor: Executor,
    ) -> None:
        self.publication = publication
        self.history = history
        self._created_at = time.monotonic()
        self._executor = executor
        self._page = LivePage(publication, history, config)
        self._slices: dict[tuple[str, ...], LazyBody] = {}
        self.report = self._json_body(publication.report.to_dict)
        self.overview = self._json_body(self._page.overview)
        self.catalogue = self._json_body(self._page.catalogue)
        self.all_series = self._json_body(self._page.all_series)

    @property
    def age(self) -> float:
        return time.monotonic() - self._created_at

    def slice(self, query: Mapping[str, str]) -> LazyBody:
        page = self._page
        key = tuple(query.get(name, "") for name in _SLICE_PARAMETERS)

        def build() -> dict[str, Any]:
            if found := page.slice(*key):
                return found
            raise RequestError(HTTPStatus.NOT_FOUND, "there is no such slice.")

        if key not in self._slices and len(self._slices) >= _MAX_CACHED_SLICES:
            del self._slices[next(iter(self._slices))]
        return self._slices.setdefault(key, self._json_body(build))

    def _json_body(self, build: Callable[[], Mapping[str, object]]) -> LazyBody:
        return LazyBody(lambda: json_bytes(build()), JSON, self._executor)
