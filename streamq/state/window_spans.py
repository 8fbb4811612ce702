"""Which panes each rolling window holds at a given time."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

from streamq.config.state import PANE_SECONDS, StateConfig, panes_in
from streamq.state.snapshot import BASELINE


@dataclass(frozen=True, slots=True)
class WindowSpans:
    """A pane's number is its start in minutes since the epoch."""

    windows: Mapping[str, range]

    @staticmethod
    def at(now: float, config: StateConfig) -> "WindowSpans":
        """A window holds every pane that overlaps it, so it can be up to a minute too long."""
        current = int(now // PANE_SECONDS)
        windows = {name: range(current - panes_in(name), current + 1) for name in config.windows}
        if windows and config.baseline != "off":
            end = windows[config.windows[0]].start
            windows[BASELINE] = range(end - panes_in(config.baseline), end)
        return WindowSpans(windows)

    @property
    def oldest(self) -> float:
        """The first pane that any window holds, or infinity if none rolls."""
        return min((panes.start for panes in self.windows.values()), default=math.inf)
