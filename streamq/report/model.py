"""The report and its records.

A number that is unknown or unbounded is None, and every other number is finite. Values are in the
unit of the events. Lifts and shares are fractions.

A fixed-sample interval or p-value is valid if it is checked once. A sequential one stays valid
however often it is checked.
"""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass, field, fields
from operator import attrgetter
from typing import Any, Literal, get_args

from streamq.events import SeriesKey
from streamq.report.incident_model import Incident, NormalRange, SeriesRecord, incident_to_dict

Verdict = Literal["invalid", "regression", "improvement", "safe", "insufficient_data", "undecided"]
ObjectiveStatus = Literal["breached", "met", "insufficient_data", "undecided"]
SampleRatio = Literal["ok", "mismatch", "unchecked"]
Action = Literal["promote", "wait", "roll_back"]
Missing = Literal["users", "hosts", "time", "data"]
AlertName = Literal[
    "arm_regression", "baseline_regression", "objective_breached", "sample_ratio_mismatch"
]

VERDICTS: tuple[Verdict, ...] = get_args(Verdict)
OBJECTIVE_STATUSES: tuple[ObjectiveStatus, ...] = get_args(ObjectiveStatus)
DECISIONS: tuple[Action, ...] = get_args(Action)


@dataclass(frozen=True, slots=True)
class _WindowRecord(SeriesRecord):
    """The labels that identify one window of one series."""

    window: str


@dataclass(frozen=True, slots=True)
class Window(_WindowRecord):
    """The size of one window of one series. Empty windows are listed too.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: The segment's field and value, or an empty mapping for the overall series.
        window: `all`, or the length of a rolling window, such as `5m`.
        events: The number of events.
        users: The number of distinct users.
        heaviest_share: The share of the events that came from the most active user. None if the
            window is empty or users are not tracked.
        folded: Whether users were merged into groups to save memory, which makes `users` and
            `heaviest_share` estimates.
    """

    events: int
    users: int
    heaviest_share: float | None
    folded: bool


@dataclass(frozen=True, slots=True)
class Result(_WindowRecord):
    """One quantile of one window. A number that is unknown or unbounded is None.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: The segment's field and value, or an empty mapping for the overall series.
        window: `all`, or the length of a rolling window, such as `5m`.
        quantile: Which quantile this is, such as 0.95.
        estimate: Its estimated value. None if the window is empty or the quantile is clipped.
        se: The standard error, clustered by user. The interval is not derived from it.
        lower: The lower end of the fixed-sample 95% interval.
        upper: The upper end of that interval.
        events: The number of events in the window.
        users: The number of distinct users in the window.
        rule: How the estimate was computed: `r8` from the raw values while the reservoir holds them
            all, and otherwise `nearest_rank` from the histogram.
        reservoir_estimate: The quantile of the reservoir's sample, for comparison.
        status: `ok`, or `insufficient_data` if the interval is unbounded or the quantile is
            clipped.
        events_needed: Roughly how many more events, from new users, would bound the interval. None
            if it is already bounded or the quantile is clipped.
        clipped: Whether the quantile is outside the bounds of the bins, which then give no
            estimate.
        users_needed: Roughly how many more users would bound the interval, where more events from
            the same users would not. Otherwise None.
    """

    quantile: float
    estimate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    events: int
    users: int
    rule: Literal["r8", "nearest_rank"]
    reservoir_estimate: float | None
    status: Literal["ok", "insufficient_data"]
    events_needed: int | None
    clipped: bool = False
    users_needed: int | None = None


@dataclass(frozen=True, slots=True)
class _ChangeRecord(_WindowRecord):
    """The fields that `Comparison` and `Baseline` share. Both classes describe them."""

    quantile: float
    effect: float | None
    effect_se: float | None
    effect_lower: float | None
    effect_upper: float | None
    lift: float | None
    lift_se: float | None
    lift_lower: float | None
    lift_upper: float | None
    p_value: float | None
    sequential_lower: float | None
    sequential_upper: float | None
    verdict: Verdict


@dataclass(frozen=True, slots=True)
class Comparison(_ChangeRecord):
    """One quantile of an arm against that of its experiment's control, in the same window.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: The segment's field and value, or an empty mapping for the overall series.
        window: `all`, or the length of a rolling window, such as `5m`.
        quantile: Which quantile is compared, such as 0.95.
        effect: The arm's quantile minus the control's.
        effect_se: The standard error of the effect.
        effect_lower: The lower end of the effect's fixed-sample 95% interval.
        effect_upper: The upper end of that interval.
        lift: The effect as a fraction of the control's quantile. None if that quantile is zero.
        lift_se: The standard error of the lift.
        lift_lower: The lower end of the lift's fixed-sample 95% interval.
        lift_upper: The upper end of that interval.
        p_value: The fixed-sample p-value for the hypothesis of no effect.
        sequential_lower: The lower end of the lift's sequential interval, which stays valid however
            often it is checked.
        sequential_upper: The upper end of that interval.
        verdict: `regression`, `improvement`, `safe`, `undecided`, `insufficient_data` or `invalid`.
        control: The name of the control arm.
    """

    control: str


@dataclass(frozen=True, slots=True)
class Baseline(_ChangeRecord):
    """One quantile of a series' shortest rolling window against the period just before it.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: The segment's field and value, or an empty mapping for the overall series.
        window: The length of the rolling window, such as `5m`.
        quantile: Which quantile is compared, such as 0.95.
        effect: The window's quantile minus `baseline_estimate`.
        effect_se: The standard error of the effect.
        effect_lower: The lower end of the effect's fixed-sample 95% interval.
        effect_upper: The upper end of that interval.
        lift: The effect as a fraction of `baseline_estimate`. None if that is zero.
        lift_se: The standard error of the lift.
        lift_lower: The lower end of the lift's fixed-sample 95% interval.
        lift_upper: The upper end of that interval.
        p_value: The fixed-sample p-value for the hypothesis of no effect.
        sequential_lower: The lower end of the lift's sequential interval, which stays valid however
            often it is checked.
        sequential_upper: The upper end of that interval.
        verdict: `regression`, `improvement`, `safe`, `undecided` or `insufficient_data`.
        baseline: The length of the baseline period, such as `1h`. It ends where `window` starts.
        baseline_estimate: The quantile in the baseline period.
    """

    baseline: str
    baseline_estimate: float | None


@dataclass(frozen=True, slots=True)
class Objective(_WindowRecord):
    """Whether a quantile stays on the required side of a threshold.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: The segment's field and value, or an empty mapping for the overall series.
        window: `all`, or the length of a rolling window, such as `5m`.
        quantile: Which quantile is checked, such as 0.95.
        goal: Whether the quantile should be `under` or `over` the threshold.
        threshold: The threshold, in the unit of the events.
        estimate: The estimated value of the quantile.
        sequential_lower: The lower end of the quantile's sequential interval, which stays valid
            however often it is checked.
        sequential_upper: The upper end of that interval.
        share_over: The share of the events that exceed the threshold.
        share_over_se: The standard error of that share.
        status: `met`, `breached`, `undecided` or `insufficient_data`.
    """

    quantile: float
    goal: Literal["under", "over"]
    threshold: float
    estimate: float | None
    sequential_lower: float | None
    sequential_upper: float | None
    share_over: float | None
    share_over_se: float | None
    status: ObjectiveStatus


@dataclass(frozen=True, slots=True)
class Loss(_WindowRecord):
    """The rejected events of one window of an overall series, where their labels could be read.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: Always empty.
        window: `all`, or the length of a rolling window, such as `5m`.
        rejected: The number of events rejected.
        share: Their share of the window's accepted and rejected events.
        exceeds_control: Whether that share is so far above the control's that it could hide a
            regression in some quantile, whose verdict is then not `safe` or `improvement`.
    """

    rejected: int
    share: float
    exceeds_control: bool


@dataclass(frozen=True, slots=True)
class FailureRate(_WindowRecord):
    """The share of a window's events that failed, and how it differs from the control's.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm.
        segment: The segment's field and value, or an empty mapping for the overall series.
        window: `all`, or the length of a rolling window, such as `5m`.
        failures: The number of events that failed.
        events: The number of events, failed ones included.
        rate: The share that failed. None if the window is empty.
        se: Its standard error, clustered by user.
        lower: The lower end of its fixed-sample 95% interval.
        upper: The upper end of that interval.
        control: The name of the control arm. If the arm has none, this and the rest are None.
        effect: The arm's rate minus the control's, over the arm's current run.
        effect_lower: The lower end of the effect's fixed-sample 95% interval.
        effect_upper: The upper end of that interval.
        sequential_lower: The lower end of the effect's sequential interval, which stays valid
            however often it is checked.
        sequential_upper: The upper end of that interval.
        verdict: As for a `Comparison`, with `failure_tolerance` as the tolerance.
    """

    failures: int
    events: int
    rate: float | None
    se: float | None
    lower: float | None
    upper: float | None
    control: str | None = None
    effect: float | None = None
    effect_lower: float | None = None
    effect_upper: float | None = None
    sequential_lower: float | None = None
    sequential_upper: float | None = None
    verdict: Verdict | None = None


@dataclass(frozen=True, slots=True)
class Decision:
    """What to do with an arm, given all its metrics, segments and quantiles in its current run.

    Attributes:
        experiment: The name of the experiment.
        arm: The name of the arm.
        control: The name of the arm, or the build, that it is compared with.
        decision: `promote`, `wait` or `roll_back`.
        reason: Why, in a sentence for people.
        started: When the arm's current run began, in epoch seconds, to the minute.
        missing: What a `wait` is waiting for: `users`, `hosts`, `time` or `data`. Otherwise None.
        metric: The metric that the reason is about, or None if it is about all of them.
        active: Whether the arm has had events in the last two minutes, or longer if it is sparse.
            If not, the decision is about a run that may be over, and must not gate the next one.
    """

    experiment: str
    arm: str
    control: str
    decision: Action
    reason: str
    started: float = 0.0
    missing: Missing | None = None
    metric: str | None = None
    active: bool = True


@dataclass(frozen=True, slots=True)
class Alert:
    """Something that a person should look at.

    Attributes:
        alert: `arm_regression`, `baseline_regression`, `objective_breached` or
            `sample_ratio_mismatch`.
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm, or None for a sample ratio mismatch.
        started: When it was raised, in epoch seconds.
        ended: When it ended, or None while it lasts.
        summary: What is wrong, in sentences for people.
        size: For a `baseline_regression`, that of its `Incident`. Otherwise None.
    """

    alert: AlertName
    experiment: str
    metric: str
    arm: str | None
    started: float
    ended: float | None
    summary: str
    size: float | None = None


@dataclass(frozen=True, slots=True)
class Experiment:
    """The health of one metric of one experiment, over the window `all`.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        control: The name of the control arm, or None until that arm has been seen.
        users: The number of distinct users in each arm.
        sample_ratio: Whether `users` fits the configured weights: `ok` or `mismatch`. It is
            `unchecked` if no weights are configured, users were merged into groups, or events are
            missing.
        sample_ratio_p_value: The p-value of that check. It stays valid however often it is checked.
        crossover_share: The share of users who were seen in more than one arm.
    """

    experiment: str
    metric: str
    control: str | None
    users: Mapping[str, int] = field(hash=False)
    sample_ratio: SampleRatio
    sample_ratio_p_value: float | None
    crossover_share: float | None


@dataclass(frozen=True, slots=True)
class Report:
    """All the estimates and verdicts at one moment. `Report()` is the report of no events.

    Attributes:
        now: The time at which the rolling windows end, in epoch seconds.
        accepted: The number of events accepted.
        rejected: The number of events rejected, by reason.
        notes: Counts of irregularities that did not cause a rejection, such as a future timestamp.
        incomplete: Why events are known to be missing, or None. While it is set, no verdict is
            given.
        warnings: Problems with the data or the settings, as messages for people.
        results: Each quantile of each window.
        comparisons: Each arm against its control.
        baselines: Each series against its own recent past.
        objectives: The status of each configured objective.
        windows: The size of each window.
        experiments: The health of each metric of each experiment.
        losses: The rejected events of each series that has any.
        failure_rates: The share of events that failed in each window, if `failure` is set.
        decisions: One decision for each arm that has a control.
        alerts: The alerts that are active, and those that ended recently.
        incidents: The times in the last 15 days when a series was worse than normal. Only a
            monitor or a replay finds them.
        normal_ranges: What is normal for each series at this time, once a monitor knows.
        units: The unit of each metric that declares one.
    """

    now: float = 0.0
    accepted: int = 0
    rejected: Mapping[str, int] = field(default_factory=dict, hash=False)
    notes: Mapping[str, int] = field(default_factory=dict, hash=False)
    incomplete: str | None = None
    warnings: tuple[str, ...] = ()
    results: tuple[Result, ...] = ()
    comparisons: tuple[Comparison, ...] = ()
    baselines: tuple[Baseline, ...] = ()
    objectives: tuple[Objective, ...] = ()
    windows: tuple[Window, ...] = ()
    experiments: tuple[Experiment, ...] = ()
    losses: tuple[Loss, ...] = ()
    failure_rates: tuple[FailureRate, ...] = ()
    decisions: tuple[Decision, ...] = ()
    alerts: tuple[Alert, ...] = ()
    incidents: tuple[Incident, ...] = ()
    normal_ranges: tuple[NormalRange, ...] = ()
    units: Mapping[str, str] = field(default_factory=dict, hash=False)

    def to_dict(self) -> dict[str, Any]:
        """Return the report as plain dictionaries and lists that serialize to strict JSON."""
        return {
            "now": self.now,
            "events": {
                "accepted": self.accepted,
                "rejected": dict(self.rejected),
                "notes": dict(self.notes),
            },
            "incomplete": self.incomplete,
            "warnings": list(self.warnings),
            "results": _to_dicts(self.results),
            "comparisons": _to_dicts(self.comparisons),
            "baselines": _to_dicts(self.baselines),
            "objectives": _to_dicts(self.objectives),
            "windows": _to_dicts(self.windows),
            "experiments": _to_dicts(self.experiments, mapping_field="users"),
            "losses": _to_dicts(self.losses),
            "failure_rates": _to_dicts(self.failure_rates),
            "decisions": list(map(asdict, self.decisions)),
            "alerts": list(map(asdict, self.alerts)),
            "incidents": list(map(incident_to_dict, self.incidents)),
            "normal_ranges": _to_dicts(self.normal_ranges),
            "units": dict(self.units),
        }


def _to_dicts(
    records: Sequence[SeriesRecord | Experiment], mapping_field: str = "segment"
) -> list[Any]:
    """Convert records to dictionaries. `dataclasses.asdict` is ten times slower: it deep-copies."""
    if not records:
        return []
    names = [column.name for column in fields(records[0])]
    rows = [dict(zip(names, row, strict=True)) for row in map(attrgetter(*names), records)]
    for row in rows:
        row[mapping_field] = dict(row[mapping_field])
    return rows


def series_of(record: SeriesRecord) -> SeriesKey:
    return SeriesKey(record.experiment, record.metric, record.arm, tuple(record.segment.items()))
