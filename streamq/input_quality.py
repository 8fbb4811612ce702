"""What decoding finds out about the input, which limits how far a report can be trusted."""

from collections import Counter
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from streamq.events import SeriesKey


class Resolution(NamedTuple):
    """A true value is within `absolute`, or `relative` times the value, of the value read."""

    absolute: float = 0.0
    relative: float = 0.0

    def coarsest(self, other: "Resolution") -> "Resolution":
        return Resolution(max(self.absolute, other.absolute), max(self.relative, other.relative))


@dataclass(frozen=True, slots=True)
class InputQuality:
    """The findings in one batch. Every key is that of an overall series."""

    losses: Mapping[tuple[SeriesKey, int], int] = field(default_factory=dict)
    """The rejected events whose labels could be read, by series and pane number."""
    resolutions: Mapping[SeriesKey, Resolution] = field(default_factory=dict)
    """For the series that had histograms with buckets wider than our bins."""
    warnings: Mapping[str, str] | None = None
    """All the warnings that stand after this batch, by kind. None leaves them as they were."""

    @staticmethod
    def concat(parts: Iterable["InputQuality"]) -> "InputQuality":
        """The findings in consecutive batches."""
        losses: Counter[tuple[SeriesKey, int]] = Counter()
        resolutions: dict[SeriesKey, Resolution] = {}
        warnings = None
        for part in parts:
            losses.update(part.losses)
            keep_coarsest(resolutions, part.resolutions)
            warnings = warnings if part.warnings is None else part.warnings
        return InputQuality(losses, resolutions, warnings)


def keep_coarsest(known: dict[SeriesKey, Resolution], new: Mapping[SeriesKey, Resolution]) -> None:
    for key, resolution in new.items():
        known[key] = resolution.coarsest(known.get(key, resolution))
