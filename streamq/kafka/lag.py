"""Measures consumer lag, in offsets and in time, without trusting any event's timestamp.

To measure it in time, the partitions' end offsets are recorded periodically. Once the consumer has
reached all the end offsets recorded at some moment, it has read everything written before then.
"""

from collections import deque

from streamq.kafka.positions import Position, Positions

_MAX_HISTORY = 600


class LagTracker:
    """Keeps a history of end offsets, to tell up to what time a consumer has read everything."""

    def __init__(self) -> None:
        self._history: deque[tuple[float, Positions]] = deque()
        self._reached_time: float | None = None

    def record_ends(self, time: float, ends: Positions) -> None:
        """Record that the partitions had the end offsets `ends` at `time`.

        When the history is full, every second entry is dropped.
        """
        if self._history and time <= self._history[-1][0]:
            return
        if len(self._history) == _MAX_HISTORY:
            self._history = deque(list(self._history)[::2])
        self._history.append((time, ends))

    def caught_up_as_of(self, positions: Positions) -> float | None:
        """Return the latest time whose end offsets have been reached, or None if none have."""
        if self._history and not lag(positions, self._history[-1][1]):
            # The newest end offsets are reached, so drop all older ones. This also clears any that
            # can never be reached, such as those of a deleted topic.
            self._history = deque([self._history[-1]])
        while self._history and not lag(positions, self._history[0][1]):
            self._reached_time = self._history.popleft()[0]
        return self._reached_time


def lag(positions: Positions, ends: Positions) -> int:
    """Return the total number of offsets between `positions` and `ends`.

    A partition with no position, or whose topic was recreated, counts from offset 0.
    """

    def unread(position: Position | None, end: Position) -> int:
        return max(
            end.offset - (position.offset if position and position.same_topic(end) else 0), 0
        )

    return sum(unread(positions.get(partition), end) for partition, end in ends.items())
