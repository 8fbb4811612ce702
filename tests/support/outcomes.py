"""Decisions, alerts and failure rates made by hand, for the tests of what shows them."""

from dataclasses import replace

from streamq.report.model import Alert, Decision, FailureRate

STARTED = 1_765_999_200.0


def decision(action, arm="canary", reason="P95 is 31% slower.", **fields):
    fields = {"experiment": "shop", "control": "control", "started": STARTED} | fields
    return Decision(arm=arm, decision=action, reason=reason, **fields)


def alert(name="arm_regression", arm="canary", summary="The canary is slower.", **fields):
    fields = {"experiment": "shop", "metric": "ms", "started": STARTED, "ended": None} | fields
    return Alert(name, arm=arm, summary=summary, **fields)


def failure_rates(report, verdict="regression"):
    """One for each of the report's windows: 1% in the arm `control`, and 4% in any other."""
    rates = []
    for w in report.windows:
        labels = (w.experiment, w.metric, w.arm, w.segment, w.window)
        rate = FailureRate(*labels, 10, 1000, 0.01, 0.003, 0.005, 0.018)
        if w.arm != "control":
            rate = FailureRate(*labels, 40, 1000, 0.04, 0.006, 0.029, 0.054, "control", 0.03)
            rate = replace(rate, effect_lower=0.017, effect_upper=0.044, verdict=verdict)
            rate = replace(rate, sequential_lower=0.008, sequential_upper=0.052)
        rates.append(rate)
    return tuple(rates)
