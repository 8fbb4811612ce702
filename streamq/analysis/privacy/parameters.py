"""What a release is asked to protect, and the record of what it spent."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field
from numbers import Integral, Real
from typing import Any, Literal, get_args

from streamq.errors import ConfigError
from streamq.report.model import Report

Mechanism = Literal["groups", "paper"]

DEFAULT_MAX_EVENTS = 5


@dataclass(frozen=True, slots=True)
class PrivacyParameters:
    """The choices behind a release. All of them are public."""

    epsilon: float
    max_events: int = DEFAULT_MAX_EVENTS
    public: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    mechanism: Mechanism = "groups"

    def __post_init__(self) -> None:
        if not _within(self.epsilon, Real, 0.001, 1000):
            raise ConfigError(
                f"epsilon must be a number from 0.001 to 1000, got {self.epsilon!r}. "
                "Smaller is more private; 1 is a common choice."
            )
        if not _within(self.max_events, Integral, 1, 1000):
            raise ConfigError(
                f"max_events must be a whole number from 1 to 1000, got {self.max_events!r}."
            )
        if self.mechanism not in get_args(Mechanism):
            raise ConfigError(f'mechanism must be "groups" or "paper", got {self.mechanism!r}.')


def _within(value: Any, kind: type, least: float, most: float) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and least <= value <= most  # type: ignore[operator]


@dataclass(frozen=True, slots=True)
class Privacy:
    """What a release spent: it is (`epsilon`, `delta`)-differentially private for one `unit`."""

    mechanism: Mechanism
    unit: Literal["user", "event"]
    epsilon: float
    delta: float
    """Zero if the labels were declared public."""
    max_events: int | None
    """The most events kept of one user in one metric. None if there is no cap."""
    bins: str
    """The name of the layout."""
    noise_scale: float | None
    """Of the noise on each count of a histogram. None if no series was released."""


@dataclass(frozen=True, slots=True)
class PrivateReport(Report):
    """Counts are noisy and count capped events. `now`, `rejected` and `notes` are withheld."""

    privacy: Privacy = field(kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """The report as plain dictionaries and lists, with None for what is withheld."""
        return Report.to_dict(self) | {
            "now": None,
            "events": {"accepted": self.accepted, "rejected": None, "notes": None},
            "privacy": asdict(self.privacy),
        }
