"""Everything that can be served from one publication. Each body is made when first asked for."""

import time
from collections.abc import Callable, Mapping
from concurrent.futures import Executor
from http import HTTPStatus
from typing import Any

from streamq.config import Config
from streamq.export.http.responses import JSON, Body, Refusal, json_bytes
from streamq.export.page.history import HistoryPoint
from streamq.export.page.live import LivePage
from streamq.report.publication import Publication

_SLICES_KEPT = 64


class ResponseCache:
    """Its bodies refer to its parts and never to it, so it is freed as soon as it is replaced."""

    def __init__(
        self,
        publication: Publication,
        frames: tuple[HistoryPoint, ...],
        config: Config,
        worker: Executor,
    ) -> None:
        self.publication = publication
        self.frames = frames
        self._made = time.monotonic()
        self._worker = worker
        self._page = LivePage(publication, frames, config)
        self._slices: dict[tuple[str, ...], Body] = {}
        self.report = self._json(publication.report.to_dict)
        self.overview = self._json(self._page.overview)
        self.catalogue = self._json(self._page.catalogue)

    @property
    def age(self) -> float:
        return time.monotonic() - self._made

    def slice(self, query: Mapping[str, str]) -> Body:
        page = self._page
        name = tuple(query.get(k, "") for k in ("experiment", "metric", "segment", "arm", "window"))

        def make() -> dict[str, Any]:
            if found := page.slice(*name):
                return found
            raise Refusal(HTTPStatus.NOT_FOUND, "there is no such slice.")

        if name not in self._slices and len(self._slices) >= _SLICES_KEPT:
            del self._slices[next(iter(self._slices))]
        return self._slices.setdefault(name, self._json(make))

    def _json(self, make: Callable[[], Mapping[str, object]]) -> Body:
        return Body(lambda: json_bytes(make()), JSON, self._worker)
