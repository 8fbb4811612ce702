"""Keeps what decoding found out about a shard's input: losses, resolutions and warnings."""

import heapq
from collections import Counter, defaultdict
from collections.abc import Mapping

from streamq.events import SeriesKey
from streamq.input_quality import InputQuality, Resolution, keep_coarsest
from streamq.state.snapshot import ALL, BASELINE, QualitySnapshot
from streamq.state.window_spans import WindowSpans

_MAX_SERIES_WITH_LOSSES = 10_000
"""Rejected events can have any labels. Beyond this, those with the fewest losses are forgotten."""
_OLD = 0
"""The pane number under which losses are kept once they are too old for every rolling window."""


class QualityLog:
    """It is apart from the series, because an arm may have losses and no accepted event."""

    def __init__(self) -> None:
        self._losses: dict[SeriesKey, Counter[int]] = defaultdict(Counter)
        self._resolutions: dict[SeriesKey, Resolution] = {}
        self._warnings: Mapping[str, str] = {}
        self._last_seen: dict[SeriesKey, float] = {}

    def add(self, quality: InputQuality, spans: WindowSpans, now: float) -> None:
        oldest = spans.oldest
        for (key, pane), count in quality.losses.items():
            self._losses[key][pane if pane >= oldest else _OLD] += count
            self._last_seen[key] = now
        keep_coarsest(self._resolutions, quality.resolutions)
        self._last_seen |= dict.fromkeys(quality.resolutions, now)
        if quality.warnings is not None:
            self._warnings = quality.warnings
        if (excess := len(self._losses) - _MAX_SERIES_WITH_LOSSES) > 0:
            for key in heapq.nsmallest(excess, self._losses, lambda k: self._losses[k].total()):
                del self._losses[key]
                if key not in self._resolutions:
                    del self._last_seen[key]

    def advance(self, spans: WindowSpans) -> None:
        oldest = spans.oldest
        for panes in self._losses.values():
            for pane in [pane for pane in panes if _OLD < pane < oldest]:
                panes[_OLD] += panes.pop(pane)

    def expire(self, before: float, active: Mapping[SeriesKey, float]) -> None:
        """Forget the series that had no finding, and no event in `active`, since `before`."""
        for key, last_seen in list(self._last_seen.items()):
            if max(last_seen, active.get(key, 0)) < before:
                del self._last_seen[key]
                self._losses.pop(key, None)
                self._resolutions.pop(key, None)

    def snapshot(self, spans: WindowSpans) -> QualitySnapshot:
        rolling = {name: span for name, span in spans.windows.items() if name != BASELINE}
        losses = {
            key: {ALL: panes.total()}
            | {name: sum(panes[n] for n in panes if n in span) for name, span in rolling.items()}
            for key, panes in self._losses.items()
        }
        return QualitySnapshot(losses, dict(self._resolutions), self._warnings)

    def save(self) -> InputQuality:
        """All that `add` needs to restore it. Warnings are left out, as a restart may cure them."""
        losses = {(key, n): panes[n] for key, panes in self._losses.items() for n in panes}
        return InputQuality(losses, dict(self._resolutions))
