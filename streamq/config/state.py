"""Settings for the state that a shard keeps: windows, size limits and checkpoints."""

from pathlib import Path
from typing import Annotated

from pydantic import AfterValidator, ByteSize, Field, field_validator

from streamq.config.section import CommaSeparated, Duration, Section, seconds
from streamq.sketch.reservoir import DEFAULT_SIZE

PANE_SECONDS = 60
PANE_MS = PANE_SECONDS * 1000


def panes_in(span: str) -> int:
    """Return the number of panes in a window such as `5m`."""
    panes, remainder = divmod(seconds(span), PANE_SECONDS)
    if remainder or not panes:
        raise ValueError(f"a window is a whole number of minutes, such as 5m or 1h; got {span!r}")
    return int(panes)


def _check_baseline(span: str) -> str:
    if span != "off":
        panes_in(span)
    return span


class StateConfig(Section):
    windows: Annotated[tuple[str, ...], CommaSeparated] = ("5m", "1h")
    """The rolling windows, shortest first. The window `all` is always kept."""
    baseline: Annotated[str, AfterValidator(_check_baseline)] = "1h"
    """The shortest window is compared with a period of this length just before it, unless `off`."""
    reservoir_size: int = Field(DEFAULT_SIZE, ge=0, le=1_000_000)
    max_series: int = Field(10_000, ge=1)
    retention: Duration = 14 * 86400.0
    """A series that gets no event for this long is dropped."""
    memory_budget: ByteSize = Field(ByteSize(2 * 10**9), gt=0)
    """The size of the state at which series start to fold their users into groups."""
    checkpoints: bool = True
    checkpoint_interval: Duration = 30.0
    state_dir: Path | None = None
    """By default, a directory named after the group in the user's state directory."""

    @field_validator("windows")
    @classmethod
    def _sort_windows(cls, spans: tuple[str, ...]) -> tuple[str, ...]:
        return tuple(sorted(dict.fromkeys(span for span in spans if span != "all"), key=panes_in))
