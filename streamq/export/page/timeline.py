"""Builds the charts over time for `analyze --html`.

The time range of the input is divided into equal steps, and each step gets a report of its own.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace

import numpy as np

from streamq.analysis.event_spool import EventSpool
from streamq.analysis.files import aggregate
from streamq.config import Config
from streamq.events import Events
from streamq.export.page.points import ReportPoint
from streamq.ingest.decoded import Decoded
from streamq.input_quality import InputQuality
from streamq.report.build import build_report
from streamq.report.model import Report
from streamq.state.snapshot import Snapshot

_MIN_STEPS, _MAX_STEPS = 8, 60
_EVENTS_PER_STEP = 300
_MAX_SERIES_STEPS = 12_000
"""The limit on series × steps. The run time and the size of the page grow with that product."""
_DAY_MS = 86_400_000
_STEP_WIDTHS_MS = (
    *(1, 2, 5, 10, 20, 50, 100, 200, 500),
    *(unit * n for unit in (1000, 60_000) for n in (1, 2, 5, 10, 15, 30)),
    *(3_600_000 * n for n in (1, 2, 3, 6, 12)),
    *(_DAY_MS * n for n in (1, 2, 4, 7, 14, 28, 91, 364, 3640, 36_400)),
)


@dataclass(frozen=True, slots=True)
class Timeline:
    """The history of an input, in equal steps of time.

    Attributes:
        points: A point for each step, dated at its start. Empty unless the events have distinct
            times.
        step: The length of a step, in seconds.
        outliers: The number of events left out because their times are far from all the others.
    """

    points: tuple[ReportPoint, ...] = ()
    step: float = 0.0
    outliers: int = 0


def spooled_rows(decoded: Decoded) -> tuple[Events, Events]:
    """The events and the failures as the spool keeps them: a failure has the value NaN."""
    failures = decoded.failures
    return decoded.events, replace(failures, value=np.full(len(failures), np.nan))


def build_timeline(
    spool: EventSpool, full_report: Report, full_snapshot: Snapshot, config: Config
) -> Timeline:
    """Report on each step. Only the series in `full_snapshot`, of all the events, are included."""
    if not spool.rows or not full_snapshot.series or len(set(spool.time_range())) == 1:
        return Timeline()
    first, last = spool.usual_time_range()
    series_count = len(full_snapshot.series)
    steps = min(
        spool.rows // series_count // _EVENTS_PER_STEP,
        _MAX_SERIES_STEPS // series_count,
        _MAX_STEPS,
    )
    min_width = (last - first) / max(steps, _MIN_STEPS)
    width = next((width for width in _STEP_WIDTHS_MS if width >= min_width), _STEP_WIDTHS_MS[-1])
    starts = range(first // width * width, last + 1, width)
    # Each step looks like the start of a run, so a warm-up would leave nothing of it to compare.
    unused = {"windows": (), "objectives": (), "covariates": (), "warm_up": 0.0}
    controls = {(c.experiment, c.arm): c.control for c in full_report.comparisons}
    named = {experiment: control for (experiment, _), control in controls.items()}
    config = config.model_copy(update=unused | {"controls": named | dict(config.controls)})
    points = []
    for start in starts:
        aggregated = aggregate(
            _read_known_series(spool, start, start + width, full_snapshot), config, arrival_ms=-1
        )
        report = _against(controls, build_report(aggregated.snapshot(), config))
        points.append(
            ReportPoint.from_report(report, start / 1000, len(config.quantiles), sequential=False)
        )
    outside = (0, starts[0]), (starts[-1] + width, 2**62)
    outliers = sum(
        decoded.events.overall_count() + decoded.failures.overall_count()
        for span in outside
        for decoded in _read_known_series(spool, *span, full_snapshot)
    )
    return Timeline(tuple(points), width / 1000, outliers)


def _against(controls: Mapping[tuple[str, str], str], report: Report) -> Report:
    """Keep the differences from each arm's own control. One step cannot tell the older build."""
    return replace(
        report,
        comparisons=tuple(
            c for c in report.comparisons if c.control == controls.get((c.experiment, c.arm))
        ),
        failure_rates=tuple(
            r
            if r.control == controls.get((r.experiment, r.arm))
            else replace(r, effect=None, effect_lower=None, effect_upper=None)
            for r in report.failure_rates
        ),
    )


def _read_known_series(
    spool: EventSpool, start: int, stop: int, full_snapshot: Snapshot
) -> Iterator[Decoded]:
    quality = InputQuality(resolutions=full_snapshot.quality.resolutions)
    for events in spool.between(start, stop):
        known = np.array([key in full_snapshot.series for key in events.keys])
        wanted, failed = known[events.series], np.isnan(events.value)
        failures = events.take(wanted & failed)
        failures = replace(failures, value=np.zeros(len(failures)))
        yield Decoded(events.take(wanted & ~failed), quality=quality, failures=failures)
