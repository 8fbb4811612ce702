"""The report of ratio metrics. Whatever is unknown or unbounded is None."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True, slots=True)
class _Record:
    """Names one series and one method."""

    experiment: str
    metric: str
    arm: str
    segment: Mapping[str, str] = field(hash=False)
    method: str
    """`delta`, `fieller`, `jackknife`, `standard`, `percentile`, `bca` or `bayesian`."""


@dataclass(frozen=True, slots=True)
class RatioResult(_Record):
    """The total of the values over the total of the denominator, with a 95% interval."""

    estimate: float | None
    """The methods `jackknife` and `standard` correct it for bias."""
    se: float | None
    lower: float | None
    upper: float | None
    gap: tuple[float, float] | None
    """Ratios that Fieller's method rules out although it can bound neither end."""
    events: int
    users: int


@dataclass(frozen=True, slots=True)
class RatioComparison(_Record):
    """An arm's ratio as a fraction more than the control's, with a 95% interval for one look."""

    control: str
    lift: float | None
    lift_lower: float | None
    lift_upper: float | None


@dataclass(frozen=True, slots=True)
class RatioReport:
    """Every method's answer for every series."""

    denominator: str | None
    """The field whose total divides the values, or None for the number of events."""
    results: tuple[RatioResult, ...]
    comparisons: tuple[RatioComparison, ...]
    warnings: tuple[str, ...] = ()
    rejected: Mapping[str, int] = field(default_factory=dict, hash=False)
    """Events of the input, by the reason that they were rejected."""

    def to_dict(self) -> dict[str, Any]:
        """Plain containers that make strict JSON."""
        return asdict(self)
