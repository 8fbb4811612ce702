"""What the live page fetches."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any
from zlib import crc32

from streamq.config import Config
from streamq.export.page.history import HistoryPoint
from streamq.export.page.overview import overview
from streamq.export.page.slices import Slices, Subject
from streamq.report.publication import Publication


class LivePage:
    """Making one costs nothing, so a monitor that no one watches pays only for its history."""

    def __init__(
        self, publication: Publication, frames: Sequence[HistoryPoint], config: Config
    ) -> None:
        self._publication = publication
        self._frames = frames
        self._config = config

    def overview(self) -> dict[str, Any]:
        publication, config = self._publication, self._config
        example = {config.user: "u42", config.arm: config.control, config.value[0]: 182.4}
        if config.no_user:
            example.pop(config.user)
        return overview(publication.report, config) | {
            "health": asdict(publication.health) | {"series": len(publication.snapshot.series)},
            "source": {"topics": config.topic, "example": example},
            "catalogue": self._version,
        }

    def catalogue(self) -> dict[str, Any]:
        windows = self._slices.windows
        return {"version": self._version, "subjects": self._subjects, "windows": windows}

    def slice(
        self, experiment: str, metric: str, segment: str, arm: str, window: str
    ) -> dict[str, Any] | None:
        subject = self._slices.find(experiment, metric, segment, arm)
        if subject is None or window not in self._slices.windows:
            return None
        return self._slices.slice(subject, window, history_of=window)

    @cached_property
    def _slices(self) -> Slices:
        publication = self._publication
        return Slices(publication.report, publication.snapshot, self._frames, self._config)

    @cached_property
    def _subjects(self) -> list[Subject]:
        return self._slices.subjects()

    @cached_property
    def _version(self) -> str:
        """Changes with the catalogue, which the page fetches again only then."""
        return f"{crc32(ascii((self._subjects, self._slices.windows)).encode()):08x}"
