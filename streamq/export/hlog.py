"""Writes histograms as an HdrHistogram log, which that project's tools can read.

HdrHistogram holds integers, so values are multiplied by a power of ten that keeps three digits of
the least of them. The log states that factor in a `ValueScale` comment. The `hdrh` package encodes
each histogram. The lines around them are written here, because its log writer drops tags.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple
from urllib.parse import quote

import numpy as np

from streamq.arrays import Floats
from streamq.config.state import PANE_SECONDS, StateConfig
from streamq.errors import StreamqError
from streamq.events import SeriesKey
from streamq.sketch.bins import DEFAULT_LAYOUT
from streamq.sketch.hdr_conversion import SCALES, bin_values, fits_integers, to_hdr
from streamq.sketch.summary import Summary
from streamq.state.snapshot import ALL, Snapshot
from streamq.state.window_spans import WindowSpans

SCALE_COMMENT = "#[ValueScale: "


class LogInterval(NamedTuple):
    """A histogram from `start` to `end`, in epoch seconds. A tag has no space or comma."""

    summary: Summary
    start: float
    end: float
    tag: str = ""


def window_interval(
    snapshot: Snapshot, config: StateConfig, key: SeriesKey, window: str
) -> LogInterval:
    """The window `all` has no known start, so its interval has no length."""
    start = end = snapshot.now
    if window != ALL:
        panes = WindowSpans.at(end, config).windows[window]
        start, end = panes.start * PANE_SECONDS, min(panes.stop * PANE_SECONDS, end)
    return LogInterval(snapshot.series[key][window].summary, start, end)


def tagged_intervals(snapshot: Snapshot, config: StateConfig) -> list[LogInterval]:
    """Every window of every series."""
    return [
        window_interval(snapshot, config, key, window)._replace(tag=_tag(key, window))
        for key in sorted(snapshot.series)
        for window in snapshot.series[key]
    ]


def _tag(key: SeriesKey, window: str) -> str:
    """Labels are percent-encoded, so that no two series share a tag."""
    segment = [_joined("=", pair) for pair in key.segment]
    return "/".join([_joined("/", [key.experiment, key.metric, key.arm]), *segment, window])


def _joined(separator: str, labels: Iterable[str]) -> str:
    return separator.join(quote(label, safe="", errors="surrogatepass") for label in labels)


def write_hlog(intervals: Sequence[LogInterval], scale: int | None = None) -> str:
    """A log of one or more intervals, all at one scale, in the order of their starts.

    Give `scale` to fix the factor, so that several logs share a unit. Raises `StreamqError` rather
    than let rounding move a value by more than 0.05%.
    """
    intervals = sorted(intervals, key=lambda interval: interval.start)
    values = [_checked_values(interval.summary) for interval in intervals]
    scale, base = _scale(np.concatenate(values), scale), intervals[0].start
    lines = [
        "#[Histogram log format version 1.3]",
        f"#[StartTime: {base:.3f} (seconds since epoch)]",
        f"#[BaseTime: {base:.3f} (seconds since epoch)]",
        f"{SCALE_COMMENT}{scale} (divide by this for the series' own unit)]",
        '"StartTimestamp","Interval_Length","Interval_Max","Interval_Compressed_Histogram"',
    ]
    for (summary, start, end, tag), own in zip(intervals, values, strict=True):
        encoded = to_hdr(own * scale, summary.counts).encode().decode()
        label = f"Tag={tag}," if tag else ""
        times = f"{start - base:.3f},{end - start:.3f}"
        lines.append(f"{label}{times},{own.max(initial=0):.3f},{encoded}")
    return "\n".join(lines) + "\n"


def _scale(values: Floats, given: int | None) -> int:
    for scale in [given] if given else SCALES:
        if fits_integers(values * scale):
            return scale
    problem = (
        "an HdrHistogram's whole numbers cannot hold values from "
        f"{values[values > 0].min():.3g} to {values.max():.3g} to three digits."
    )
    if given:
        raise StreamqError(f"at a scale of {given:,}, {problem} Choose another scale.")
    raise StreamqError(f"{problem} Export fewer series, or use another unit.")


def _checked_values(summary: Summary) -> Floats:
    """The value of each occupied bin. Raises `StreamqError` unless they have three digits."""
    bins = summary.bins.astype(np.int64)
    if summary.layout.clipped(bins).any():
        raise StreamqError(
            "some values lie outside the range of the bins, so a log cannot hold them. "
            "Use --bins default."
        )
    if summary.layout != DEFAULT_LAYOUT:
        raise StreamqError(
            f"an HdrHistogram log claims three digits, which the bins {summary.layout.name} do "
            "not keep. Use --bins default."
        )
    return bin_values(summary)
