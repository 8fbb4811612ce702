"""Reweights a window's histogram, so that it stands for the weighted periods of its timeline."""

import numpy as np

from streamq.arrays import Floats
from streamq.input_quality import Resolution
from streamq.report.estimate_table import EMPTY_WINDOW
from streamq.report.periods import PeriodCounts
from streamq.sketch.coarse_bins import COARSE_WIDTH, coarse_bin_map
from streamq.sketch.summary import Summary
from streamq.state.snapshot import WindowSnapshot


def weighted_window(
    window: WindowSnapshot, totals: PeriodCounts, weights: Floats
) -> tuple[WindowSnapshot, Resolution]:
    """The window as Kish's effective number of independent events, and the precision lost.

    The timeline gives the weight of each coarse bin, and the window how values lie within it. That
    is a fair guess unless one coarse bin holds much of the data.
    """
    summary, bin_map = window.summary, coarse_bin_map(window.summary.layout)
    events = round(totals.size(weights, with_failures=False))
    if not (events and summary.events):
        return EMPTY_WINDOW, Resolution()
    wanted = totals.in_coarse_bins(totals.by_label(weights)[0], int(bin_map[-1]) + 1)
    coarse, counts = bin_map[summary.bins], summary.counts
    counts *= wanted[coarse] / np.bincount(coarse, counts)[coarse]
    if not (kept := counts > 0).any():
        return EMPTY_WINDOW, Resolution()
    sums = counts[kept, None] * (events / counts.sum()) * np.array([1.0, 1.0, 0.0, 1.0])
    weighted = Summary(summary.layout, summary.bins[kept], sums, events, events, float(events), 1)
    divided = np.bincount(coarse, minlength=len(wanted)) > 1
    crowding = wanted.max(where=divided, initial=0) / wanted.sum()
    return (
        WindowSnapshot(weighted, EMPTY_WINDOW.reservoir, window.low, window.high),
        Resolution(0.0, COARSE_WIDTH * crowding**2),
    )
