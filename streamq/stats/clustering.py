"""The cluster-robust variance of the empirical CDF, and the effective sample size it implies.

A cut is a point on the value axis. There are n events from K users, and a user has S of their N
events below the cut. The share of events below it is q = ΣS / ΣN, a ratio of two means over users,
so by the delta method its variance is V = K / (K - 1) · Σ(S - qN)² / n².
"""

import numpy as np

from streamq.arrays import Floats, Ints
from streamq.stats.summary_batch import SummaryBatch

_WIDE_BIN_SHARE = 1 / 3
_MODE_RATIO = 3
"""A coarse bin holds a narrow mode if it has this many times the events of a bin nearby."""


@np.errstate(all="ignore")
def share_under(batch: SummaryBatch, position: Ints, fraction: Floats) -> tuple[Floats, Floats]:
    """q and V, for cuts that lie `fraction` of the way through the bins at `position`.

    A coarse bin gives V only at its edges. The design effect changes slowly with the cut, so
    V / q(1 - q) is interpolated between them. An edge with no events beyond it says nothing; if
    neither has any, each user's events count as all alike.
    """
    share, variance = _share_and_variance(batch, position, fraction)
    if not batch.coarse.any():
        return share, variance
    lower, upper = (
        np.where((q > 0) & (q < 1), v / (q * (1 - q)), np.nan)
        for q, v in (
            _share_and_variance(batch, position, np.full(share.shape, e)) for e in (0.0, 1.0)
        )
    )
    lower, upper = np.where(np.isnan(lower), upper, lower), np.where(np.isnan(upper), lower, upper)
    inverse_size = np.where(
        np.isnan(lower), 1 / _effective_users(batch), lower + fraction * (upper - lower)
    )
    inside = batch.coarse & (fraction > 0) & (fraction < 1) & (batch.users > 1)
    return share, np.where(inside, share * (1 - share) * inverse_size, variance)


def _share_and_variance(
    batch: SummaryBatch, position: Ints, fraction: Floats
) -> tuple[Floats, Floats]:
    sum_s, sum_ss, sum_sn = batch.sums_under(position, fraction)
    share = sum_s / batch.events
    sum_of_squares = np.maximum(sum_ss - 2 * share * sum_sn + share**2 * batch.squares, 0)
    correction = np.where(batch.users > 1, batch.users / (batch.users - 1), np.nan)
    return share, correction * sum_of_squares / batch.events**2


@np.errstate(all="ignore")
def degrees_of_freedom(batch: SummaryBatch) -> Floats:
    """The degrees of freedom of the variance estimate V: n / max(N) - 1.

    That is K - 1 if all users have equally many events, and less otherwise, because V then depends
    mostly on the most active users. Satterthwaite's approximation would count (ΣN²)² / ΣN⁴ users,
    but a summary does not keep ΣN⁴. That count lies between ΣN² / max(N)² and Kish's n² / ΣN², and
    n / max(N) is the geometric mean of those two bounds.
    """
    return batch.events / batch.heaviest - 1


@np.errstate(all="ignore")
def clustering_at(batch: SummaryBatch, p: Floats) -> tuple[Floats, Floats]:
    """V at the `p` quantile, and the effective sample size m = q(1 - q) / V, capped at n.

    m is the least of its values at four cuts: both edges of the quantile's bin, and both edges of
    the bin that is `min_tail_share` from the nearer end (the same bin if `p` is further in).

    Bin edges are used because a cut inside a bin gives every user the same fraction of their tied
    events, which understates V. The second bin is used because a tail with few users in it also
    understates V. If ties leave none of the four cuts with half that minimum share in its smaller
    tail, m is capped at Kish's n² / ΣN², as if each user's events were perfectly correlated. So
    it is where a coarse bin holds a third of the events, as its edges are then far from the cut.

    Coarse bins cannot show how users differ within a narrow mode, so there V is known only to lie
    between two bounds. m goes by the greater. V is their geometric mean, or NaN if that could put
    a standard error out by more than a factor of two.
    """
    min_tail = min_tail_share(batch, np.minimum(p, 1 - p))
    own = batch.locate(p * batch.events)
    inner = batch.locate(np.clip(p, min_tail, 1 - min_tail) * batch.events)
    cuts = [own, *((at, np.full(p.shape, edge)) for at, _ in (own, inner) for edge in (0, 1))]
    positions, fractions = map(np.hstack, zip(*cuts, strict=True))
    shares, variances = (
        np.stack(np.hsplit(array, len(cuts))) for array in share_under(batch, positions, fractions)
    )
    share, variance = shares[1:], variances[1:]  # The four bin edges.
    tail = np.minimum(share, 1 - share)
    sizes = np.where((tail > 0) & (variance > 0), share * (1 - share) / variance, np.inf)
    reliable = (tail.max(axis=0) >= min_tail / 2) & (batch.users > 1)
    if batch.coarse.any():
        fine = batch.find(p * batch.events)
        untied = share[1] - share[0] - (fine.through - fine.before) / batch.events
        reliable &= ~(batch.coarse & (untied > _WIDE_BIN_SHARE))
    size = np.minimum(sizes.min(axis=0), np.where(reliable, batch.events, _effective_users(batch)))
    if not batch.coarse.any():
        return variances[0], size
    least, most = variances[0], np.fmax(variances[0], _variance_in_mode(batch, *own, untied))
    between = np.where(most > 16 * least, np.nan, np.sqrt(least * most))
    return between, np.where(most > least, np.minimum(size, p * (1 - p) / most), size)


def _variance_in_mode(
    batch: SummaryBatch, position: Ints, fraction: Floats, untied: Floats
) -> Floats:
    """V if each user has a steady place in the coarse bin, where that holds a narrow mode. Else 0.

    A user's c events in the bin then all fall on one side of the cut, which adds f(1 - f)Σc² / n².
    `untied` is the bin's share of the events, less those that are tied with the quantile.
    """
    zeros, last = np.zeros(fraction.shape), batch.locate(batch.events)[0]

    def share_at(nearby: Ints) -> Floats:
        start, end = (batch.sums_under(np.clip(nearby, 0, last), zeros + e)[0] for e in (0, 1))
        return np.where((nearby >= 0) & (nearby <= last), (end - start) / batch.events, 0)

    in_mode = untied > _MODE_RATIO * np.minimum(share_at(position - 2), share_at(position + 2))
    start, cut, end = (batch.sums_under(position, f)[1] for f in (zeros, fraction, zeros + 1))
    hidden = ((1 - fraction) * start + fraction * end - cut) / batch.events**2
    variance = _share_and_variance(batch, position, fraction)[1] + hidden
    return np.where(batch.coarse & in_mode, variance, 0)


def _effective_users(batch: SummaryBatch) -> Floats:
    """Kish's effective number of users, n² / ΣN². It is K if all have equally many events."""
    return batch.events**2 / batch.squares


@np.errstate(all="ignore")
def min_tail_share(batch: SummaryBatch, tail: Floats) -> Floats:
    """The smallest share of the events that a tail must hold for V to be estimated reliably there.

    It is the larger of two shares, and at most 1/2. One is that of 20 effective users. The other is
    15 times that of the most active user, since V changes a lot with whether such users fall in
    the tail; it is capped at four times `tail`, which is min(p, 1 - p).
    """
    for_heavy_users = np.minimum(15 * batch.heaviest / batch.events, 4 * tail)
    return np.minimum(np.maximum(20 / _effective_users(batch), for_heavy_users), 0.5)
