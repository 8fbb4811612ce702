"""Tests whether an arm loses a greater share of its events than its control does."""

import numpy as np

from streamq.arrays import Bools, Floats
from streamq.sketch.distinct_users import COUNT_ERROR
from streamq.stats.summary_batch import SummaryBatch

_CRITICAL_Z = 3.0
_MAX_HARMLESS_EXCESS = 0.01
_HARMLESS_SHARE_OF_TAIL = 0.1


@np.errstate(all="ignore")
def excess_loss(
    arm: SummaryBatch, arm_lost: Floats, control: SummaryBatch, control_lost: Floats
) -> Floats:
    """The arm's share of lost events minus the control's, or zero unless it is clearly positive.

    The users of lost events are not known. For the losses that both arms have, at the control's
    rate, the variance assumes the worst: that a user loses all of their events or none. The
    effective sample size is then n²/ΣN². The arm's own count adds a Poisson term.
    """
    offered = arm.events + arm_lost
    share, control_share = arm_lost / offered, control_lost / (control.events + control_lost)
    inverse_sizes = sum(
        np.where(one.events > 0, one.squares / one.events**2, 1 / lost)
        for one, lost in ((arm, arm_lost), (control, control_lost))
    )
    variance = control_share * (1 - control_share) * inverse_sizes + share / offered
    excess = share - control_share
    return np.where(excess > _CRITICAL_Z * np.sqrt(variance), excess, 0.0)


def could_hide_a_change(excess: Floats, p: Floats) -> Bools:
    """Whether an excess loss matters to quantile `p`, if the lost events are from its tail."""
    tail = np.minimum(p, 1 - p)
    return excess > np.minimum(_HARMLESS_SHARE_OF_TAIL * tail, _MAX_HARMLESS_EXCESS)


@np.errstate(all="ignore")
def repeat_rate(batch: SummaryBatch, users: Floats, failures: Floats) -> tuple[Floats, Floats]:
    """The events that a user has after their first, on average, and the variance of its logarithm.

    Losing events at random lowers it by about the share that is lost. Where the summary's users are
    groups, `users` is an estimate, whose error is included.
    """
    events = batch.events + failures
    variance = np.maximum(batch.squares / batch.events**2 - 1 / batch.users, 0)
    variance += np.where(users == batch.users, 0, COUNT_ERROR**2)
    return events / users - 1, variance * (events / (events - users)) ** 2
