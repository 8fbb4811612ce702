"""The arms of one metric, and how many users have been seen in more than one of them."""

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from streamq.sketch.cells import Cells
from streamq.sketch.user_histograms import UserHistograms
from streamq.state.series import Series
from streamq.state.snapshot import Overlap

MAX_ARMS = 32
"""Each new user is looked up in every other arm, so the count stops where arms are many."""


class Arms:
    def __init__(self) -> None:
        self._series: list[Series] = []
        self._crossed = 0
        self._repeats = 0  # The sum of the arms' users, less the distinct users.

    def join(self, series: Series) -> None:
        self._series.append(series)

    def leave(self, series: Series) -> None:
        self._series.remove(series)
        if self._series and self._countable:
            users = np.concatenate([s.total.histograms.cells().users for s in self._series])
            arms = np.unique_counts(users).counts
            self._crossed, self._repeats = int((arms > 1).sum()), len(users) - len(arms)

    def __len__(self) -> int:
        return len(self._series)

    @staticmethod
    def add_each(additions: Sequence[tuple["Arms | None", Series, Cells]]) -> None:
        """Add cells to the window `all` of each series, and take account of them in its arms.

        A metric's arms take turns, so that a user who is new to two of them is seen to cross.
        """
        turns: dict[int, list[tuple[Arms | None, Series, Cells]]] = defaultdict(list)
        taken: Counter[Arms] = Counter()
        for arms, series, cells in additions:
            if arms and len(arms) > 1 and arms._countable:
                taken[arms] += 1
                turns[taken[arms]].append((arms, series, cells))
            else:
                turns[0].append((None, series, cells))
        for turn in turns.values():
            if noted := [(arms, series, cells) for arms, series, cells in turn if arms]:
                questions = [(cells.users, arms._starting_with(s)) for arms, s, cells in noted]
                answers = UserHistograms.newcomers_elsewhere(questions).tolist()
                for (arms, *_), (crossed, repeats) in zip(noted, answers, strict=True):
                    arms._crossed += crossed
                    arms._repeats += repeats
            UserHistograms.add_each([(s.total.histograms, cells) for _, s, cells in turn])

    def _starting_with(self, series: Series) -> list[UserHistograms]:
        others = [other for other in self._series if other is not series]
        return [one.total.histograms for one in (series, *others)]

    def overlap(self) -> Overlap | None:
        if not self._countable:
            return None
        users = sum(series.total.histograms.summary.users for series in self._series)
        return Overlap(users - self._repeats, self._crossed)

    @property
    def _countable(self) -> bool:
        return len(self._series) <= MAX_ARMS and not any(s.folded for s in self._series)
