"""Tells when an arm stopped and came back, from the minutes in which it had no events."""

import math
from itertools import pairwise

import numpy as np

from streamq.report.traffic import Traffic
from streamq.sketch.minutes import MAX_MINUTES, Minutes

_MIN_GAP_MINUTES = 2
_LOG_CHANCE_OF_GAP = math.log(1e-7)
_LOG_CHANCE_OF_SILENCE = math.log(1e-4)
_LOOK_BACK_MINUTES = 60
_MAX_EVENTS_PER_USER_MINUTE = 30
_MAX_STRAGGLERS, _MAX_STRAGGLER_SHARE = 100, 0.01


def last_run(arm: Traffic, everyone: Minutes) -> tuple[Traffic, int]:
    """The arm's traffic up to the end of its last run, and the minute in which that began.

    A few late events, as from sticky sessions, are no new run unless they bring a new build.
    """
    starts = _starts_after_gaps(arm, everyone)
    newest_build = max((minutes.first for minutes in arm.builds.values()), default=0)
    for start, later in pairwise(starts):
        late = arm.events_since(later)
        few = late < min(_MAX_STRAGGLERS, _MAX_STRAGGLER_SHARE * (arm.events_since(start) - late))
        if few and newest_build < later:
            return arm.before(later), start
    return arm, starts[-1]


def usual_silence(minutes: Minutes, started: int) -> float:
    """For how many minutes a run that goes on may have no events. It is longer for a sparse one."""
    span = min(minutes.last + 1 - started, _LOOK_BACK_MINUTES)
    missed = span - minutes.count_between(minutes.last + 1 - span, minutes.last + 1)
    if missed <= 0:
        return _MIN_GAP_MINUTES
    return max(_LOG_CHANCE_OF_SILENCE / math.log(missed / span), _MIN_GAP_MINUTES)


def _starts_after_gaps(arm: Traffic, everyone: Minutes) -> list[int]:
    """The first minute of all, and the first after each gap that is too long to be chance.

    Only minutes in which another arm had events count, so a quiet night or an outage is no gap.
    """
    last, starts = arm.minutes.last, [arm.minutes.first]
    first = max(arm.minutes.first, last + 1 - MAX_MINUTES)
    if arm.minutes.bits.bit_count() > last - first + 1 - _MIN_GAP_MINUTES:
        return starts
    minutes = first + np.flatnonzero(everyone.flags(first, last + 1))
    seen = np.flatnonzero(arm.minutes.flags(first, last + 1)[minutes - first])
    run = 0
    for before in np.flatnonzero(np.diff(seen) > _MIN_GAP_MINUTES).tolist():
        since = max(int(seen.searchsorted(seen[before] - _LOOK_BACK_MINUTES)), run)
        span = seen.item(before) - seen.item(since) + 1
        missed = span - (before - since + 1)
        log_chance = math.log((missed + 1) / (span + 2))  # That one minute has no event.
        if not missed:
            users = arm.rate_at(minutes.item(seen[max(before - 1, since)]))
            log_chance = min(log_chance, -users / _MAX_EVENTS_PER_USER_MINUTE)
        if log_chance * (seen.item(before + 1) - seen.item(before) - 1) < _LOG_CHANCE_OF_GAP:
            run = before + 1
            starts.append(int(minutes[seen[run]]))
    return starts
