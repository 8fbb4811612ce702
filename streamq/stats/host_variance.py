"""How much the speeds of hosts add to the variance of the logarithm of a ratio of two quantiles.

Each host multiplies its values by a factor of its own, whose logarithm has the variance σ². If a
host serves the shares a and c of the two sides' events, the ratio gains σ² Σ(a - c)². That is next
to nothing where the sides share their hosts.
"""

import numpy as np

from streamq.arrays import Floats

ASSUMED_SPREAD = 0.05
"""The σ that stands in for hosts that are missing from the least number below."""
_MIN_FREEDOM = 6
_MIN_TAIL, _MIN_TAIL_EVENTS = 0.05, 10


def host_spread(counts: Floats, log_edges: Floats, p: Floats) -> tuple[Floats, Floats]:
    """σ² at each of the quantiles `p`, and its degrees of freedom.

    Args:
        counts: A row for each host of one side, and a column for each bin.
        log_edges: The logarithms of the bins' edges.
        p: The levels. One host has too few events in a far tail, so those are moved inwards.
    """
    p = np.clip(p, _MIN_TAIL, 1 - _MIN_TAIL)
    events, pooled = counts.sum(axis=1, keepdims=True), counts.sum(axis=0, keepdims=True)
    used = events * np.minimum(p, 1 - p) >= _MIN_TAIL_EVENTS
    hosts = np.maximum(used.sum(axis=0), 1)
    logs = np.where(used, _log_quantiles(counts, log_edges, p), 0)
    squares = (np.square(logs - logs.sum(axis=0) / hosts) * used).sum(axis=0)

    # Part of the spread is sampling error. Only half of that is taken off, as it is itself noisy.
    step = 0.8 * _MIN_TAIL
    low, high = (_log_quantiles(pooled, log_edges, p + sign * step)[0] for sign in (-1, 1))
    noise = ((high - low) / (2 * step)) ** 2 * p * (1 - p) * (used / events).sum(axis=0)
    squares = np.maximum(squares - noise / 2 * (hosts - 1) / hosts, 0)

    freedom = np.maximum(hosts - 1.0, _MIN_FREEDOM)
    return (squares + (freedom - hosts + 1) * ASSUMED_SPREAD**2) / freedom, freedom


@np.errstate(all="ignore")
def _log_quantiles(counts: Floats, log_edges: Floats, p: Floats) -> Floats:
    """A row for each row of `counts`, none of which is empty, and a column for each of `p`."""
    through = counts.cumsum(axis=1)
    ranks = through[:, -1:] * p
    position = (through[:, None, :] < ranks[..., None]).sum(axis=2)
    in_bin, reached = (np.take_along_axis(one, position, axis=1) for one in (counts, through))
    logs: Floats = (
        log_edges[position + 1] - (reached - ranks) / in_bin * np.diff(log_edges)[position]
    )
    return logs
