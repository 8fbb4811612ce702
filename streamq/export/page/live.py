"""Builds the JSON that the live page fetches: the overview, catalogue, series and slices."""

from collections.abc import Sequence
from dataclasses import asdict
from functools import cached_property
from typing import Any
from zlib import crc32

from streamq.config import Config
from streamq.config.state import PANE_SECONDS
from streamq.export.page.all_series import all_series
from streamq.export.page.overview import overview
from streamq.export.page.points import SPAN_SECONDS, ReportPoint
from streamq.export.page.slices import ArmGroup, Slices
from streamq.export.page.stored_charts import RANGES
from streamq.report.publication import Publication
from streamq.state.history import History

_YOUNG_SECONDS = 3000
_MISSED_SECONDS = 180


class LivePage:
    """The page's data for one publication.

    Everything is computed on demand, so a monitor that nobody watches pays only for its history.
    """

    def __init__(
        self, publication: Publication, history: Sequence[ReportPoint], config: Config
    ) -> None:
        self._publication = publication
        self._history = history
        self._config = config

    def overview(self) -> dict[str, Any]:
        publication, config = self._publication, self._config
        example = {config.user: "u42", config.arm: config.control, config.value[0]: 182.4}
        if config.no_user:
            example.pop(config.user)
        return overview(publication.report, config, monitored=True) | {
            "health": asdict(publication.health) | {"series": len(publication.snapshot.series)},
            "source": {
                "topics": config.topic,
                "example": None if config.format == "otlp" else example,
                "otlp": config.otlp_listen,
            },
            "catalogue": self._catalogue_version,
        }

    def catalogue(self) -> dict[str, Any]:
        """List the arm groups and windows that the reader can choose from."""
        windows = self._slices.windows
        return {
            "version": self._catalogue_version,
            "subjects": self._arm_groups,
            "windows": windows,
            "ranges": ["live", *RANGES],
        }

    def all_series(self) -> dict[str, Any]:
        report, snapshot = self._publication.report, self._publication.snapshot
        return all_series(report, snapshot, self._config, self._slices.windows[0])

    def slice(
        self, experiment: str, metric: str, segment: str, arm: str, window: str, span: str
    ) -> dict[str, Any] | None:
        group = self._slices.find(experiment, metric, segment, arm)
        if group is None or window not in self._slices.windows:
            return None
        span = span or self._default_range(group)
        return self._slices.slice(group, window, window, span if span in RANGES else "")

    def _default_range(self, group: ArmGroup) -> str:
        """The reports are finer than the history, and have the lifts' sequential intervals.

        So they are shown for an experiment or a new series, unless they lack some of the last hour.
        """
        snapshot = self._publication.snapshot
        keys = [key for key in self._slices.keys_of(group) if key in snapshot.histories]
        history = History.merge(snapshot.histories[key] for key in keys).histograms(snapshot.now)
        began = max(float(history.edges[0] * PANE_SECONDS), snapshot.now - SPAN_SECONDS)
        lacking = bool(self._history) and self._history[0].time > began + _MISSED_SECONDS
        return (
            "1h"
            if lacking or (len(keys) == 1 and snapshot.now - began > _YOUNG_SECONDS)
            else "live"
        )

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
