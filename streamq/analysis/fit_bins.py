"""Fits a layout to past events: the historical bins of Yao, Li and Lu.

Edges are chosen among those of the default layout, so the fit reads a merged histogram, takes
constant memory, and publishes no value more exactly than that histogram holds it.
"""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from scipy.special import expit, logit

from streamq.analysis.analyze import Data, Path, decode_data
from streamq.arrays import Floats, Ints
from streamq.config.load import load_config
from streamq.errors import ConfigError, StreamqError
from streamq.events import Events
from streamq.sketch.bin_file import write_bins
from streamq.sketch.bins import DEFAULT_LAYOUT, bin_count
from streamq.sketch.custom_bins import MAX_BINS, Edges

_FINE_BINS = bin_count(DEFAULT_LAYOUT)
_EVEN_SHARE = 0.25
"""Of a focused layout's bins, the part that is spread evenly in case the distribution moves."""
_RANK_SCALE = 0.4
_VALUE_SCALE = 200
"""How far bins gather round a quantile: in log odds of rank, and in fine bins (about 15%)."""


def fit_bins(
    data: Data,
    *,
    count: int = 200,
    spacing: Literal["focused", "even"] = "focused",
    low: float | None = None,
    high: float | None = None,
    config: Path | None = None,
    **settings: Any,
) -> str:
    """The text of the bin file that `streamq bins` writes. Save it, and pass its path as `bins`.

    `data`, `config` and `settings` are as in `streamq.analyze`.
    """
    if spacing not in ("focused", "even"):
        raise ConfigError(f'spacing must be "focused" or "even", got {spacing!r}.')
    resolved = load_config(config, {}, settings | {"no_user": True, "bins": "default"})
    histograms = histograms_by_metric(decoded.events for decoded in decode_data(data, resolved))
    focus = resolved.quantiles if spacing == "focused" else ()
    return write_bins(fit_edges(list(histograms.values()), count, focus, low, high))


def histograms_by_metric(batches: Iterable[Events]) -> dict[str, Floats]:
    """Each metric's events in each bin of the default layout, over all experiments and arms."""
    histograms: dict[str, Floats] = defaultdict(lambda: np.zeros(_FINE_BINS))
    for batch in batches:
        for index, events in batch.split(batch.series, len(batch.keys)):
            if not (key := batch.keys[index]).segment:
                bins = DEFAULT_LAYOUT.index(events.value)
                histograms[key.metric] += np.bincount(bins, events.counts, _FINE_BINS)
    return dict(histograms)


def fit_edges(
    histograms: Sequence[Floats],
    count: int,
    focus: Sequence[float] = (),
    low: float | None = None,
    high: float | None = None,
) -> Edges:
    """At most `count` bins, evenly spaced in rank or denser round the quantiles in `focus`.

    Each histogram weighs the same. The bounds default to just outside the values seen.
    """
    if not 1 <= count <= MAX_BINS:
        raise ConfigError(f"a layout has 1 to {MAX_BINS:,} bins, not {count:,}.")
    if not histograms:
        raise StreamqError("no events were accepted. `streamq check FILE` shows how it is read.")
    fine = np.arange(_FINE_BINS)
    starts, ends = DEFAULT_LAYOUT.lower(fine), DEFAULT_LAYOUT.lower(fine + 1)
    occupied = np.flatnonzero(sum(histograms))
    least, past_greatest = float(starts[occupied[0]]), float(ends[occupied[-1]])
    low, high = least if low is None else low, past_greatest if high is None else high
    inside = (ends > low) & (starts < high)
    if not inside[occupied].any():
        raise ConfigError(
            f"no value is from {low:g} to {high:g}; they run from {least:.4g} to "
            f"{past_greatest:.4g}. Change --low or --high."
        )
    weights = np.diff(sum(_warp(histogram, focus) for histogram in histograms), prepend=0)
    closing, opening = _cuts(weights[inside], count)
    cuts = np.union1d(ends[inside][closing], starts[inside][opening])
    try:
        return Edges([low, *cuts[(cuts > low) & (cuts < high)], high])
    except ValueError as error:
        raise ConfigError(f"--low and --high: {error}.") from None


def _warp(histogram: Floats, focus: Sequence[float]) -> Floats:
    """The share of the bins that should lie under the end of each fine bin.

    Bins gather round a quantile in rank, which suits any spread, and in value, because a slower
    arm can land in a gap where the history has no events.
    """
    ranks: Floats = histogram.cumsum() / histogram.sum()
    if not focus:
        return ranks
    near = [expit((logit(ranks) - logit(p)) / _RANK_SCALE) for p in focus]
    centres = np.searchsorted(ranks, focus)
    near += [expit((np.arange(_FINE_BINS) - at) / _VALUE_SCALE) for at in centres if at]
    warped: Floats = _EVEN_SHARE * ranks + (1 - _EVEN_SHARE) * np.mean(near, axis=0)
    return warped


def _cuts(weights: Floats, count: int) -> tuple[Ints, Ints]:
    """The fine bins that an edge follows, and those that one precedes: `count` - 1 at most.

    A fine bin that holds several of the evenly spaced levels is a tie. It gets both its edges, so
    that it reads back exactly.
    """
    through = weights.cumsum()
    levels = through[-1] * np.arange(1, count) / count
    bins, held = np.unique(np.searchsorted(through, levels * (1 - 1e-12)), return_counts=True)
    return bins, bins[held > 1]


def bin_at(histogram: Floats, p: float, layout: Edges) -> tuple[float, float, bool]:
    """The edges of the bin in which the `p` quantile of `histogram` lies, and if it is clipped."""
    fine = np.searchsorted(histogram.cumsum(), [p * histogram.sum()])
    at = layout.index(DEFAULT_LAYOUT.lower(fine))
    return float(layout.lower(at)[0]), float(layout.upper(at)[0]), bool(layout.clipped(at)[0])
