"""The gauges that each export one field of a kind of record."""

from collections.abc import Mapping

Gauges = Mapping[str, tuple[str, str]]
"""By the metric's name after `streamq_`: the record's field, and the help text."""


def _with_errors(name: str, field: str, what: str) -> Gauges:
    prefix = "" if field in ("estimate", "rate") else f"{field}_"
    return {
        name: (field, f"The {what}."),
        f"{name}_se": (f"{prefix}se", f"Standard error of the {what}, clustered by user."),
        **_interval(name, prefix, what),
    }


def _interval(name: str, prefix: str, what: str) -> Gauges:
    return {
        f"{name}_lower": (f"{prefix}lower", f"Lower end of the 95% interval of the {what}."),
        f"{name}_upper": (f"{prefix}upper", f"Upper end of the 95% interval of the {what}."),
    }


def _sequential(name: str) -> Gauges:
    always = "end of an interval that holds under continuous looking."
    return {
        f"{name}_sequential_lower": ("sequential_lower", f"Lower {always}"),
        f"{name}_sequential_upper": ("sequential_upper", f"Upper {always}"),
    }


def _normal_range(name: str, what: str) -> Gauges:
    return {
        name: ("normal", f"The {what} that is normal at this time."),
        f"{name}_lower": ("lower", "Lower end of its normal range."),
        f"{name}_upper": ("upper", "Upper end of its normal range."),
    }


RESULTS: Gauges = {
    **_with_errors("quantile", "estimate", "estimated quantile"),
    "reservoir_quantile": ("reservoir_estimate", "The quantile of the reservoir sample alone."),
    "quantile_events_needed": ("events_needed", "Roughly how many more events would bound it."),
    "quantile_users_needed": ("users_needed", "Roughly how many more users would bound it."),
}
COMPARISONS: Gauges = {
    **_with_errors("effect", "effect", "difference from the control's quantile"),
    **_with_errors("lift", "lift", "effect as a fraction of the control's quantile"),
    **_sequential("lift"),
    "p_value": ("p_value", "The p-value of no effect, for one look."),
}
BASELINES: Gauges = {
    "baseline_quantile": ("baseline_estimate", "The quantile in the span before the window."),
    **_with_errors("baseline_lift", "lift", "change as a fraction of the baseline's quantile"),
    **_sequential("baseline_lift"),
}
NORMAL_QUANTILES = _normal_range("normal_quantile", "quantile")
NORMAL_FAILURE_RATES = _normal_range("normal_failure_rate", "failure rate")
ALERTS: Gauges = {"alert_size": ("size", "How much worse than normal the incident has been.")}
OBJECTIVES: Gauges = {
    "objective_share_over": ("share_over", "The share of events over the threshold."),
    "objective_share_over_se": ("share_over_se", "Its standard error, clustered by user."),
}
WINDOWS: Gauges = {
    "window_events": ("events", "Events in the window."),
    "window_users": ("users", "Users in the window; an estimate once they are folded."),
    "window_heaviest_user_share": ("heaviest_share", "The most active user's share of events."),
}
LOSSES: Gauges = {
    "window_rejected_events": ("rejected", "Rejected events in the window."),
    "window_loses_more": ("exceeds_control", "1 if clearly more are rejected than the control's."),
}
FAILURE_RATES: Gauges = {
    "window_failures": ("failures", "Failed events in the window."),
    **_with_errors("failure_rate", "rate", "share of events that failed"),
    "failure_effect": ("effect", "The failure rate minus the control's."),
    **_interval("failure_effect", "effect_", "difference in failure rates"),
    **_sequential("failure_effect"),
}
DECISIONS: Gauges = {
    "decision_active": ("active", "1 if the arm has had recent events."),
    "decision_started_timestamp_seconds": ("started", "When the arm's current run began."),
}
EXPERIMENTS: Gauges = {
    "sample_ratio_p_value": ("sample_ratio_p_value", "The p-value of the intended split."),
    "crossover_share": ("crossover_share", "The share of users seen in more than one arm."),
}
