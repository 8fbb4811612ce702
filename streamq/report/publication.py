"""What the periodic task publishes."""

from dataclasses import dataclass

from streamq.report.model import Report
from streamq.state.snapshot import Snapshot


@dataclass(frozen=True, slots=True)
class MonitorHealth:
    """How the monitor itself is doing. None means not known, or not in use."""

    state_bytes: int
    lag_offsets: int | None = None
    lag_seconds: float | None = None
    checkpoint_time: float | None = None
    """When the stored state was last known to be current."""
    checkpoint_failures: int = 0
    damaged_checkpoints: int = 0
    shards: int = 1
    missing_shards: int = 0
    """Shards whose summary is absent or stale."""


@dataclass(frozen=True, slots=True)
class Publication:
    report: Report
    snapshot: Snapshot
    health: MonitorHealth
    time: float
    refresh_seconds: float


def lateness(lag_seconds: float | None, limit: float) -> str | None:
    """Why a snapshot this far behind its source is incomplete, or None if it is not."""
    if lag_seconds is None:
        return "still catching up with the input"
    return f"{lag_seconds:,.0f} s behind the input" if lag_seconds > limit else None
