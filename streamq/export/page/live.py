"""Builds the JSON that the live page fetches: the overview, the catalogue and the slices."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any
from zlib import crc32

from streamq.config import Config
from streamq.export.page.history import HistoryPoint
from streamq.export.page.overview import overview
from streamq.export.page.slices import ArmGroup, Slices
from streamq.report.publication import Publication


class LivePage:
    """The page's data for one publication.

    Everything is computed on demand, so a monitor that nobody watches pays only for its history.
    """

    def __init__(
        self, publication: Publication, history: Sequence[HistoryPoint], config: Config
    ) -> None:
        self._publication = publication
        self._history = history
        self._config = config

    def overview(self) -> dict[str, Any]:
        publication, config = self._publication, self._config
        example = {config.user: "u42", config.arm: config.control, config.value[0]: 182.4}
        if config.no_user:
            example.pop(config.user)
        return overview(publication.report, config) | {
            "health": asdict(publication.health) | {"series": len(publication.snapshot.series)},
            "source": {"topics": config.topic, "example": example},
            "catalogue": self._catalogue_version,
        }

    def catalogue(self) -> dict[str, Any]:
        """List the arm groups and windows that the reader can choose from."""
        windows = self._slices.windows
        return {
            "version": self._catalogue_version,
            "subjects": self._arm_groups,
            "windows": windows,
        }

    def slice(
        self, experiment: str, metric: str, segment: str, arm: str, window: str
    ) -> dict[str, Any] | None:
        group = self._slices.find(experiment, metric, segment, arm)
        if group is None or window not in self._slices.windows:
            return None
        return self._slices.slice(group, window, history_window=window)

    @cached_property
    def _slices(self) -> Slices:
        publication = self._publication
        return Slices(publication.report, publication.snapshot, self._history, self._config)

    @cached_property
    def _arm_groups(self) -> list[ArmGroup]:
        return self._slices.arm_groups()

    @cached_property
    def _catalogue_version(self) -> str:
        """A checksum of the catalogue. The page refetches the catalogue when it changes."""
        return f"{crc32(ascii((self._arm_groups, self._slices.windows)).encode()):08x}"
