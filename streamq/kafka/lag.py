"""Measures lag in time without trusting any event's timestamp.

The ends of the partitions are noted now and then. Once every one of them has been read past, all
that was written before that moment is known to be counted.
"""

from collections import deque

from streamq.kafka.positions import Position, Positions

_MAX_MARKS = 600


class LagTracker:
    def __init__(self) -> None:
        self._marks: deque[tuple[float, Positions]] = deque()
        self._reached: float | None = None

    def mark(self, time: float, ends: Positions) -> None:
        if self._marks and time <= self._marks[-1][0]:
            return
        if len(self._marks) == _MAX_MARKS:
            self._marks = deque(list(self._marks)[::2])
        self._marks.append((time, ends))

    def reached(self, places: Positions) -> float | None:
        """The time of the newest mark that `places` have passed, or None if there is none yet."""
        if self._marks and not lag(places, self._marks[-1][1]):
            # This also clears marks that can never be reached, such as those of a deleted topic.
            self._marks = deque([self._marks[-1]])
        while self._marks and not lag(places, self._marks[0][1]):
            self._reached = self._marks.popleft()[0]
        return self._reached


def lag(places: Positions, ends: Positions) -> int:
    """How many offsets lie between `places` and `ends`."""

    def unread(place: Position | None, end: Position) -> int:
        return max(end.offset - (place.offset if place and place.same_topic(end) else 0), 0)

    return sum(unread(places.get(partition), end) for partition, end in ends.items())
