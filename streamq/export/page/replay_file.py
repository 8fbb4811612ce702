"""Writes the page of `replay --html`: the last report, the windows over time, and the record."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from streamq.config import Config
from streamq.export.page.file import check_destination, write_page
from streamq.export.page.points import MAX_POINTS, ReportPoint
from streamq.report.publication import Publication
from streamq.report.record import Record

_MAX_SERIES_POINTS = 12_000
_MIN_POINTS = 8
_MAX_ENTRIES = 500


class ReplayPage:
    def __init__(self, path: str, inputs: Sequence[str], config: Config) -> None:
        self._path, self._inputs, self._config = Path(path), inputs, config
        self._points: list[ReportPoint] = []
        self._step = 0.0
        check_destination(self._path, inputs)

    def add(self, publication: Publication, span: tuple[float, float]) -> None:
        """Keep reports that are evenly spaced over `span`, and fewer if there are many series."""
        points = _MAX_SERIES_POINTS / max(len(publication.snapshot.series), 1)
        self._step = (span[1] - span[0]) / min(max(points, _MIN_POINTS), MAX_POINTS)
        due = self._points[-1].time + self._step if self._points else span[0]
        if min(due, span[1]) <= publication.time <= span[1]:
            report, count = publication.report, len(self._config.quantiles)
            self._points.append(ReportPoint.from_report(report, report.now, count, sequential=True))

    def write(self, last: Publication, record: Record) -> None:
        entries = {kind: some for kind, some in record.to_dict().items() if kind != "incidents"}
        info = {
            "step": max(math.ceil(self._step), 1),
            "replay": {kind: some[-_MAX_ENTRIES:] for kind, some in entries.items()},
            "unlisted": sum(max(len(some) - _MAX_ENTRIES, 0) for some in entries.values()),
        }
        report = replace(last.report, incidents=tuple(record.incidents))
        write_page(
            self._path, self._inputs, report, last.snapshot, self._points, info, self._config
        )
