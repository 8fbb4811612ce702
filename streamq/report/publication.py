"""What the report loop hands to the outputs after each refresh."""

from dataclasses import dataclass

from streamq.report.model import Report
from streamq.state.snapshot import Snapshot


@dataclass(frozen=True, slots=True)
class MonitorHealth:
    """The state of the monitor itself. A field is None if it is unknown or not in use."""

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
    webhook_failures: int = 0
    """Changes of decision that were never delivered."""


@dataclass(frozen=True, slots=True)
class Publication:
    """A report, the snapshot that it was built from, and the monitor's health at the time."""

    report: Report
    snapshot: Snapshot
    health: MonitorHealth
    time: float
    refresh_seconds: float


def incomplete_reason(lag_seconds: float | None, limit: float) -> str | None:
    """Return the reason to mark a snapshot as incomplete because of lag, if there is one.

    The reason is that the lag is not known yet, or that it is over `limit` seconds.
    """
    if lag_seconds is None:
        return "still catching up with the input"
    return f"{lag_seconds:,.0f} s behind the input" if lag_seconds > limit else None
