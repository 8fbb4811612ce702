"""Counts crossovers: the users of a metric who were seen in more than one of its arms."""

from collections.abc import Iterable, Mapping

import numpy as np

from streamq.arrays import Hashes
from streamq.sketch.user_histograms import UserHistograms
from streamq.state.series import Series
from streamq.state.snapshot import Overlap

MAX_ARMS = 32
"""Each new user is looked up in every other arm, so a metric with more arms is not counted."""

_NO_USERS = np.empty(0, np.uint64)


class CrossoverCounter:
    """The count for one metric. It reads the window `all` of each arm, and changes none of them.

    It counts from scratch when it is first asked, and keeps up with each batch only after that.
    """

    def __init__(self) -> None:
        self.arms: list[Series] = []
        """The overall series of each arm."""
        self.counting = False
        """Whether it keeps up with each batch, for which the arms must be added to in turn."""
        self._crossed = 0
        self._repeats = 0  # The sum of the arms' users, minus the number of distinct users.

    @staticmethod
    def count(counters: Iterable["CrossoverCounter"], incoming: Mapping[Series, Hashes]) -> None:
        """Count the crossovers of the users who are about to be added to each series."""
        counters = [one for one in counters if one.counting and one.arms[1:] and one._countable]
        if not counters:
            return
        metrics = [
            [(arm.all.histograms, incoming.get(arm, _NO_USERS)) for arm in counter.arms]
            for counter in counters
        ]
        found = UserHistograms.crossovers_of_each(metrics).tolist()
        for counter, (crossed, repeats) in zip(counters, found, strict=True):
            counter._crossed += crossed
            counter._repeats += repeats

    def remove(self, arm: Series) -> None:
        self.arms.remove(arm)
        self.counting = False

    def overlap(self) -> Overlap | None:
        """None if the count is not known, because an arm is folded or there are too many."""
        if not self._countable:
            return None
        if not self.counting:
            self._recount()
        users = sum(arm.all.histograms.summary.users for arm in self.arms)
        return Overlap(users - self._repeats, self._crossed)

    def _recount(self) -> None:
        self._crossed, self._repeats, self.counting = 0, 0, True
        if len(self.arms) > 1:
            users = np.concatenate([arm.all.histograms.users() for arm in self.arms])
            users.sort()
            repeated = users[1:][users[1:] == users[:-1]]
            self._repeats = len(repeated)
            self._crossed = len(repeated) - int((repeated[1:] == repeated[:-1]).sum())

    @property
    def _countable(self) -> bool:
        return len(self.arms) <= MAX_ARMS and not any(arm.folded for arm in self.arms)
