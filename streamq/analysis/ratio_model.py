"""The report of ratio metrics and its records. A number that is unknown or unbounded is None."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field
from typing import Any


@dataclass(frozen=True, slots=True)
class _RatioRecord:
    """The labels that identify one series and one method."""

    experiment: str
    metric: str
    arm: str
    segment: Mapping[str, str] = field(hash=False)
    method: str


@dataclass(frozen=True, slots=True)
class RatioResult(_RatioRecord):
    """One method's estimate of a series' total value divided by its total denominator.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: The segment's field and value, or an empty mapping for the overall series.
        method: `delta`, `fieller`, `jackknife`, `standard`, `percentile`, `bca` or `bayesian`.
        estimate: The ratio. The methods `jackknife` and `standard` correct it for bias.
        se: The standard error, if the method gives one.
        lower: The lower end of the 95% interval, or None if it is unbounded.
        upper: The upper end of that interval, or None if it is unbounded.
        gap: A range of ratios that Fieller's method rules out when it can bound neither end.
        events: The number of events used.
        users: The number of distinct users.
    """

    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    gap: tuple[float, float] | None
    events: int
    users: int


@dataclass(frozen=True, slots=True)
class RatioComparison(_RatioRecord):
    """One method's comparison of an arm's ratio with the control's.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: The segment's field and value, or an empty mapping for the overall series.
        method: The method, as in `RatioResult`.
        control: The name of the control arm.
        lift: The arm's ratio divided by the control's, minus one.
        lift_lower: The lower end of the lift's fixed-sample 95% interval, or None if it is
            unbounded.
        lift_upper: The upper end of that interval, or None if it is unbounded.
    """

    control: str
    lift: float | None
    lift_lower: float | None
    lift_upper: float | None


@dataclass(frozen=True, slots=True)
class RatioReport:
    """The ratio of every series, by every method.

    Attributes:
        denominator: The field whose total divides the values, or None for the number of events.
        results: A record for each series and method.
        comparisons: A record for each method and each series that has a control to compare with.
        warnings: Problems with the data, as messages for people.
        rejected: The number of input events rejected, by reason.
    """

    denominator: str | None
    results: tuple[RatioResult, ...]
    comparisons: tuple[RatioComparison, ...]
    warnings: tuple[str, ...] = ()
    rejected: Mapping[str, int] = field(default_factory=dict, hash=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain containers that serialize to strict JSON."""
        return asdict(self)
