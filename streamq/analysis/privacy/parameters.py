"""The parameters of a private release, and the records that it returns."""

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
    """The validated parameters of a release. None of them is secret."""

    epsilon: float
    max_events: int = DEFAULT_MAX_EVENTS
    public: Mapping[str, str | Sequence[str]] = field(default_factory=dict)
    mechanism: Mechanism = "groups"

    def __post_init__(self) -> None:
        if not _is_in_range(self.epsilon, Real, 0.001, 1000):
            raise ConfigError(
                f"epsilon must be a number from 0.001 to 1000, got {self.epsilon!r}. "
                "Smaller is more private; 1 is a common choice."
            )
        if not _is_in_range(self.max_events, Integral, 1, 1000):
            raise ConfigError(
                f"max_events must be a whole number from 1 to 1000, got {self.max_events!r}."
            )
        if self.mechanism not in get_args(Mechanism):
            raise ConfigError(f'mechanism must be "groups" or "paper", got {self.mechanism!r}.')


def _is_in_range(value: Any, kind: type, low: float, high: float) -> bool:
    return isinstance(value, kind) and not isinstance(value, bool) and low <= value <= high  # type: ignore[operator]


@dataclass(frozen=True, slots=True)
class Privacy:
    """The guarantee of a release: (`epsilon`, `delta`)-differential privacy for one `unit`.

    Attributes:
        mechanism: `groups` or `paper`, as passed to `streamq.release`.
        unit: What is protected: all the events of one `user`, or a single `event`.
        epsilon: The ε that was spent.
        delta: The δ that was spent. It is zero if the labels were declared public.
        max_events: The most events kept per user in one metric. None if there is no cap.
        bins: The name of the bin layout.
        noise_scale: The scale of the noise on each histogram count. None if no series was released.
    """

    mechanism: Mechanism
    unit: Literal["user", "event"]
    epsilon: float
    delta: float
    max_events: int | None
    bins: str
    noise_scale: float | None


@dataclass(frozen=True, slots=True)
class PrivateReport(Report):
    """A `Report` that was computed under differential privacy.

    Its counts are noisy, and cover only the events kept under the cap per user. `now`, `rejected`
    and `notes` are withheld, and `failure_rates`, `decisions` and `alerts` are empty. The other
    inherited fields are as in `Report`.

    Attributes:
        privacy: The guarantee, and the parameters behind it.
    """

    privacy: Privacy = field(kw_only=True)

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain dictionaries and lists, with None for what is withheld."""
        return Report.to_dict(self) | {
            "now": None,
            "events": {"accepted": self.accepted, "rejected": None, "notes": None},
            "privacy": asdict(self.privacy),
        }
