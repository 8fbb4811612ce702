"""An explanation and its records. Whatever is unknown or unbounded is None."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from streamq.report.model import Verdict


@dataclass(frozen=True, slots=True)
class Curve:
    """One arm's fitted quantile. It carries no interval."""

    arm: str
    events: int
    """How many events it was fitted to, which may be a sample of the arm's."""
    grid_points: int
    """The N that had the least held-out loss. With one point, the curve is flat."""
    estimates: tuple[float | None, ...]
    """At each of the panel's `x`; None beyond the arm's own data."""


@dataclass(frozen=True, slots=True)
class Range:
    """An arm against the control, among the events whose field is from `start` to `stop`."""

    arm: str
    start: float
    stop: float
    events: int
    estimate: float | None
    control_estimate: float | None
    """The two quantiles, with every value carried to the median of the field in the range."""
    lift: float | None
    lift_lower: float | None
    lift_upper: float | None
    """For one look, with 95% confidence in all the ranges of the panel at once."""
    verdict: Verdict


@dataclass(frozen=True, slots=True)
class Panel:
    """How the quantile of one metric changes with the field `by`."""

    experiment: str
    metric: str
    segment: Mapping[str, str] = field(hash=False)
    by: str
    control: str | None
    x: tuple[float, ...]
    """Values of the field, rising, from its 2nd percentile to its 98th."""
    curves: tuple[Curve, ...]
    ranges: tuple[Range, ...]
