"""The hybrid rule for a quantile of raw values: R8 for a small sample, else the nearest rank.

R8 and nearest rank are definitions 8 and 1 of Hyndman and Fan. Switching between them when the
reservoir fills is Daniel Nichter's rule, from go-metrics.
"""

from collections.abc import Sequence

import numpy as np

from streamq._kernels.reservoir_sampling import first_columns
from streamq._kernels.typed_list import typed_list
from streamq.arrays import Floats, Ints
from streamq.batching import in_batches
from streamq.sketch.reservoir import Reservoir

_VALUES_PER_BATCH = 2**18


def nearest_rank(p: Floats, n: Floats | Ints | int) -> Floats:
    """The rank ⌈pn⌉, guarded against rounding error: in floats, 0.55 × 100 is just over 55."""
    return np.ceil(p * n * (1 - 2.0**-51))


def r8(ordered: Floats, n: Ints, p: Floats) -> Floats:
    """The median-unbiased `p` quantiles of each row, whose first `n` values are a sorted sample."""
    rank = np.clip(p * (n + 1 / 3) + 1 / 3, 1, n)
    below, above = _at_rank(ordered, np.floor(rank)), _at_rank(ordered, np.ceil(rank))
    return below + (rank - np.floor(rank)) * (above - below)


def reservoir_quantiles(reservoirs: Sequence[Reservoir], p: Floats) -> Floats:
    """The hybrid rule on each reservoir's values, or NaN if it has none.

    `p` holds the quantile levels: one row shared by all reservoirs, or a row for each.
    """
    p = np.broadcast_to(p, (len(reservoirs), p.shape[-1]))
    estimates = np.full(p.shape, np.nan)
    samples = [reservoir.values for reservoir in reservoirs]
    lengths = np.array(list(map(len, samples)), np.int64)
    full = lengths == [reservoir.size for reservoir in reservoirs]
    nonempty = np.flatnonzero(lengths).tolist()
    for rows in in_batches(nonempty, [lengths.max(initial=0)] * len(nonempty), _VALUES_PER_BATCH):
        n = lengths[rows, None]
        tables = typed_list([samples[row].reshape(lengths[row], -1) for row in rows])
        ordered = first_columns(tables, n.max())
        ordered.sort(axis=1)
        nearest = _at_rank(ordered, nearest_rank(p[rows], n))
        estimates[rows] = np.where(full[rows, None], nearest, r8(ordered, n, p[rows]))
    return estimates


def _at_rank(ordered: Floats, ranks: Floats) -> Floats:
    return np.take_along_axis(ordered, ranks.astype(np.int64) - 1, axis=1)
