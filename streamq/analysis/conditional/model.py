"""The records of an explanation. A number that is unknown or unbounded is None."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from streamq.report.model import Verdict


@dataclass(frozen=True, slots=True)
class Curve:
    """One arm's fitted quantile as a function of a field. It has no confidence interval.

    Attributes:
        arm: The name of the arm.
        events: The number of events that it was fitted to, which may be a sample of the arm's.
        grid_points: The grid size N with the lowest held-out loss. With one point, the curve is
            flat.
        estimates: The quantile at each of the panel's `x`. None outside the range of the arm's
            data.
    """

    arm: str
    events: int
    grid_points: int
    estimates: tuple[float | None, ...]


@dataclass(frozen=True, slots=True)
class Range:
    """An arm against the control, among the events whose field is from `start` to `stop`.

    Attributes:
        arm: The name of the arm.
        start: The smallest value of the field in the range.
        stop: The largest value of the field in the range.
        events: The number of the arm's events in the range.
        estimate: The arm's quantile, after adjusting every value to the field's median in the
            range.
        control_estimate: The control's quantile, adjusted in the same way.
        lift: `estimate` divided by `control_estimate`, minus one.
        lift_lower: The lower end of the lift's fixed-sample interval. The intervals of all the
            ranges in a panel hold together with 95% confidence.
        lift_upper: The upper end of that interval.
        verdict: `regression`, `improvement`, `safe`, `undecided` or `insufficient_data`.
    """

    arm: str
    start: float
    stop: float
    events: int
    estimate: float | None
    control_estimate: float | None
    lift: float | None
    lift_lower: float | None
    lift_upper: float | None
    verdict: Verdict


@dataclass(frozen=True, slots=True)
class Panel:
    """How the quantile of one metric changes with one field.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        segment: The segment's field and value, or an empty mapping for the overall series.
        by: The name of the field.
        control: The name of the control arm, or None if it has no curve.
        x: Values of the field in ascending order, from its 2nd percentile to its 98th.
        curves: A curve for each arm, with the control first.
        ranges: The comparisons of each other arm with the control.
    """

    experiment: str
    metric: str
    segment: Mapping[str, str] = field(hash=False)
    by: str
    control: str | None
    x: tuple[float, ...]
    curves: tuple[Curve, ...]
    ranges: tuple[Range, ...]
