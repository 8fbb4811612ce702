"""`streamq.fit_bins`: fits a bin layout to past events (the historical bins of Yao, Li and Lu).

The edges are chosen from those of the default layout, whose bins are called fine bins here. The fit
therefore needs only a merged histogram, takes constant memory, and reveals no value more precisely
than that histogram does.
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
"""The share of a focused layout's bins that is spread evenly, in case the distribution shifts."""
_RANK_SCALE = 0.4
"""How widely bins are concentrated around a quantile, in log odds of rank."""
_VALUE_SCALE = 200
"""How widely bins are concentrated around a quantile, in fine bins (about 15% in value)."""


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
    """Fit a bin layout to past events, as `streamq bins` does.

    Args:
        data: A data frame, a mapping of column names to arrays, or one or more paths.
        count: The maximum number of bins.
        spacing: `focused` makes the bins denser around the configured quantiles, and `even` spaces
            them evenly in rank.
        low: Values under this are clipped. The default is just under the smallest value seen.
        high: Values from this one up are clipped. The default is just over the largest value seen.
        config: The path of a TOML file of settings.
        **settings: Config keys, as in `streamq.analyze`. They override those in `config`.

    Returns:
        The text of a bin file. Save it, and pass its path as the setting `bins`.

    Raises:
        ConfigError: An argument or setting is invalid, or no value is from `low` to `high`.
        StreamqError: The input cannot be read, or has no valid event.
    """
    if spacing not in ("focused", "even"):
        raise ConfigError(f'spacing must be "focused" or "even", got {spacing!r}.')
    resolved = load_config(config, {}, settings | {"no_user": True, "bins": "default"})
    histograms = histograms_by_metric(decoded.events for decoded in decode_data(data, resolved))
    focus = resolved.quantiles if spacing == "focused" else ()
    return write_bins(fit_edges(list(histograms.values()), count, focus, low, high))


def histograms_by_metric(batches: Iterable[Events]) -> dict[str, Floats]:
    """Count each metric's events in each fine bin, over all experiments and arms."""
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
    """Fit at most `count` bins, evenly spaced in rank or denser around the quantiles in `focus`.

    Each histogram has equal weight. The bounds default to just outside the values seen.
    """
    if not 1 <= count <= MAX_BINS:
        raise ConfigError(f"a layout has 1 to {MAX_BINS:,} bins, not {count:,}.")
    if not histograms:
        raise StreamqError("no events were accepted. `streamq check FILE` shows how it is read.")
    fine = np.arange(_FINE_BINS)
    starts, ends = DEFAULT_LAYOUT.lower(fine), DEFAULT_LAYOUT.lower(fine + 1)
    occupied = np.flatnonzero(sum(histograms))
    min_seen, max_seen = float(starts[occupied[0]]), float(ends[occupied[-1]])
    low, high = min_seen if low is None else low, max_seen if high is None else high
    inside = (ends > low) & (starts < high)
    if not inside[occupied].any():
        raise ConfigError(
            f"no value is from {low:g} to {high:g}; they run from {min_seen:.4g} to "
            f"{max_seen:.4g}. Change --low or --high."
        )
    weights = np.diff(
        sum(_cumulative_bin_share(histogram, focus) for histogram in histograms), prepend=0
    )
    edge_after, edge_before = _choose_edges(weights[inside], count)
    edges = np.union1d(ends[inside][edge_after], starts[inside][edge_before])
    try:
        return Edges([low, *edges[(edges > low) & (edges < high)], high])
    except ValueError as error:
        raise ConfigError(f"--low and --high: {error}.") from None


def _cumulative_bin_share(histogram: Floats, focus: Sequence[float]) -> Floats:
    """Return the share of the new bins that should lie below the end of each fine bin.

    Bins are concentrated around a quantile in two ways. Doing so in rank suits a distribution of
    any spread. Doing so in value covers a slower arm that lands in a gap where the history has no
    events.
    """
    ranks: Floats = histogram.cumsum() / histogram.sum()
    if not focus:
        return ranks
    steps = [expit((logit(ranks) - logit(p)) / _RANK_SCALE) for p in focus]
    centres = np.searchsorted(ranks, focus)
    steps += [
        expit((np.arange(_FINE_BINS) - centre) / _VALUE_SCALE) for centre in centres if centre
    ]
    shares: Floats = _EVEN_SHARE * ranks + (1 - _EVEN_SHARE) * np.mean(steps, axis=0)
    return shares


def _choose_edges(weights: Floats, count: int) -> tuple[Ints, Ints]:
    """Return the fine bins to put an edge after, and those to put one before.

    There are at most `count` - 1 edges, at evenly spaced levels of cumulative weight. A fine bin
    that contains several levels holds a heavily tied value. It gets an edge on both sides, so that
    the value is read back exactly.
    """
    cumulative = weights.cumsum()
    levels = cumulative[-1] * np.arange(1, count) / count
    bins, level_counts = np.unique(
        np.searchsorted(cumulative, levels * (1 - 1e-12)), return_counts=True
    )
    return bins, bins[level_counts > 1]


def quantile_bin(histogram: Floats, p: float, layout: Edges) -> tuple[float, float, bool]:
    """Return the edges of the bin that holds the `p` quantile, and whether it is clipped."""
    fine = np.searchsorted(histogram.cumsum(), [p * histogram.sum()])
    index = layout.index(DEFAULT_LAYOUT.lower(fine))
    return (
        float(layout.lower(index)[0]),
        float(layout.upper(index)[0]),
        bool(layout.clipped(index)[0]),
    )
