"""A file's own time, cut into equal steps, each counted and reported on by itself."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from streamq.analysis.files import count
from streamq.config import Config
from streamq.export.page.event_spool import EventSpool
from streamq.export.page.history import HistoryPoint
from streamq.ingest.decoded import Decoded
from streamq.report.build import build_report
from streamq.state.snapshot import Snapshot

_FEWEST_STEPS, _MOST_STEPS = 8, 60
_EVENTS_A_STEP = 300
_REPORTED_SERIES = 12_000  # Series times steps, which is what the time and the file's size follow.
_STRAY = 0.002  # The share of the events at each end that may have times far from the rest.
_DAY = 86_400_000
_WIDTHS = (
    *(1, 2, 5, 10, 20, 50, 100, 200, 500),
    *(unit * n for unit in (1000, 60_000) for n in (1, 2, 5, 10, 15, 30)),
    *(3_600_000 * n for n in (1, 2, 3, 6, 12)),
    *(_DAY * n for n in (1, 2, 4, 7, 14, 28, 91, 364, 3640, 36_400)),
)


@dataclass(frozen=True, slots=True)
class Timeline:
    frames: tuple[HistoryPoint, ...] = ()
    """Each is dated at the start of its step. There are none unless there are distinct times."""
    step: float = 0.0
    """Seconds."""
    strays: int = 0
    """The events that were left out because their times are far from all the others."""


def build_timeline(spool: EventSpool, whole: Snapshot, config: Config) -> Timeline:
    """`whole` is the snapshot of all the events, which decides the series."""
    if not spool.rows or not whole.series or len(set(spool.ends())) == 1:
        return Timeline()
    first, last = _span(spool)
    series = len(whole.series)
    steps = min(spool.rows // series // _EVENTS_A_STEP, _REPORTED_SERIES // series, _MOST_STEPS)
    least = (last - first) / max(steps, _FEWEST_STEPS)
    width = next((width for width in _WIDTHS if width >= least), _WIDTHS[-1])
    starts = range(first // width * width, last + 1, width)
    config = config.model_copy(update={"windows": (), "objectives": (), "covariates": ()})
    frames = []
    for start in starts:
        counted = count(_admitted(spool, start, start + width, whole), config, arrival_ms=-1)
        report = build_report(counted.snapshot(), config)
        frames.append(
            HistoryPoint.of(report, start / 1000, len(config.quantiles), sequential=False)
        )
    outside = (0, starts[0]), (starts[-1] + width, 2**62)
    strays = sum(_events(part) for span in outside for part in _admitted(spool, *span, whole))
    return Timeline(tuple(frames), width / 1000, strays)


def _span(spool: EventSpool) -> tuple[int, int]:
    """The first and last times, unless a few events from a bad clock would squeeze the rest."""
    first, last = spool.ends()
    early, late = spool.times_at((_STRAY, 1 - _STRAY))
    if not (reach := 3 * (late - early)):
        return first, last
    return (first if early - first <= reach else early, last if last - late <= reach else late)


def _admitted(spool: EventSpool, start: int, stop: int, whole: Snapshot) -> Iterator[Decoded]:
    for events in spool.between(start, stop):
        known = np.array([key in whole.series for key in events.keys])
        yield Decoded(events if known.all() else events.take(known[events.series]))


def _events(decoded: Decoded) -> int:
    events = decoded.events
    overall = np.array([not key.segment for key in events.keys])[events.series]
    return int((overall if events.counts is None else events.counts[overall]).sum())
