"""Remembers when each host was first seen with each build, to tell which events warm it up."""

import heapq
from collections.abc import Mapping, Sequence

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.events import Origin

_MAX_HOSTS = 50_000

SeenTimes = Mapping[Origin, tuple[int, int]]
"""The times of the first and the last event of each origin, in epoch milliseconds."""


class HostWarmUp:
    """A shard may see a host's first event later than the cluster, so its warm-up ends later."""

    def __init__(self, seconds: float) -> None:
        self._milliseconds = round(seconds * 1000)
        self.seen: SeenTimes = {}
        """It is replaced and never changed, so a checkpoint can hold it."""

    def judged(self, origins: Sequence[Origin], origin: Ints | None, time: Ints) -> Bools | None:
        """Note these events, and return which of them come after their host's warm-up.

        None means all of them.
        """
        if origin is None or not self._milliseconds:
            return None
        first, last = np.full(len(origins), time.max()), np.full(len(origins), -1)
        np.minimum.at(first, origin, time)
        np.maximum.at(last, origin, time)
        seen, ready = dict(self.seen), np.full(len(origins), -1)
        for i in np.flatnonzero(last >= 0).tolist():
            if origins[i].host:
                times = (*seen.get(origins[i], ()), first.item(i), last.item(i))
                seen[origins[i]], ready[i] = (
                    (min(times), max(times)),
                    min(times) + self._milliseconds,
                )
        if len(seen) > _MAX_HOSTS:
            seen = dict(heapq.nlargest(_MAX_HOSTS, seen.items(), lambda item: item[1][1]))
        self.seen, judged = seen, time >= ready[origin]
        return None if judged.all() else judged

    def expire(self, before: float) -> None:
        """Forget the hosts that have had no event since that many epoch seconds."""
        self.seen = {host: times for host, times in self.seen.items() if times[1] >= before * 1000}
