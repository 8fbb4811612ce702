"""What clustering by user does to the share of events under a cut through the histogram.

A user has S of their N events under the cut. The share is q = ΣS / ΣN, a ratio of two means over
K users, so by the delta method its variance is V = K / (K - 1) · Σ(S - qN)² / n².
"""

import numpy as np

from streamq.arrays import Floats, Ints
from streamq.stats.summary_batch import SummaryBatch


@np.errstate(all="ignore")
def share_under(batch: SummaryBatch, position: Ints, fraction: Floats) -> tuple[Floats, Floats]:
    """q and V, for cuts that lie `fraction` of the way through the bins at `position`."""
    s, ss, sn = batch.sums_under(position, fraction)
    share = s / batch.events
    residuals = np.maximum(ss - 2 * share * sn + share**2 * batch.squares, 0)
    correction = np.where(batch.users > 1, batch.users / (batch.users - 1), np.nan)
    return share, correction * residuals / batch.events**2


@np.errstate(all="ignore")
def degrees_of_freedom(batch: SummaryBatch) -> Floats:
    """Of V, which rests mostly on the heaviest users: K - 1 only if all are equally active.

    Satterthwaite's count of users, (ΣN²)² / ΣN⁴, needs a sum that a summary lacks. It lies between
    ΣN² / max(N)² and Kish's count, whose geometric mean is n / max(N).
    """
    return batch.events / batch.heaviest - 1


@np.errstate(all="ignore")
def clustering_at(batch: SummaryBatch, p: Floats) -> tuple[Floats, Floats]:
    """V at the `p` quantile, and m, the number of independent events that would do as well.

    m is q(1 - q) / V, measured at bin edges, because a cut through a bin of ties splits every
    user's events evenly and hides their clustering. A thin tail hides its clustering too, so m is
    also measured further in, and the least is kept. Where ties leave no edge with a thick enough
    tail, each user's events are taken to be all alike.
    """
    thick = _thick_tail(batch, np.minimum(p, 1 - p))
    own = batch.find(p * batch.events)
    inner = batch.find(np.clip(p, thick, 1 - thick) * batch.events)
    at_quantile = (p * batch.events - own.before) / (own.through - own.before)
    cuts = [(own.position, at_quantile)]
    cuts += [(found.position, np.full(p.shape, edge)) for found in (own, inner) for edge in (0, 1)]
    positions, fractions = map(np.hstack, zip(*cuts, strict=True))
    shares, variances = (
        np.stack(np.hsplit(array, len(cuts))) for array in share_under(batch, positions, fractions)
    )
    share, variance = shares[1:], variances[1:]
    tail = np.minimum(share, 1 - share)
    sizes = np.where((tail > 0) & (variance > 0), share * (1 - share) / variance, np.inf)
    measured = (tail.max(axis=0) >= thick / 2) & (batch.users > 1)
    most = np.where(measured, batch.events, _effective_users(batch))
    return variances[0], np.minimum(sizes.min(axis=0), most)


def _effective_users(batch: SummaryBatch) -> Floats:
    """Kish's n² / ΣN²: the number of equally active users that these users are worth."""
    return batch.events**2 / batch.squares


def _thick_tail(batch: SummaryBatch, tail: Floats) -> Floats:
    """The least share of the events in which a tail can be trusted to show its clustering.

    It has 20 effective users' worth of events. Whether the heaviest users happen to be in a tail
    sways its variance, so it also has 15 times the heaviest one's, up to four times `tail`.
    """
    for_heavy_users = np.minimum(15 * batch.heaviest / batch.events, 4 * tail)
    return np.minimum(np.maximum(20 / _effective_users(batch), for_heavy_users), 0.5)
