"""The gates' own queries in promtool, for cases that a short live run cannot reach."""

import json
import re

import pytest

from streamq.config.section import seconds
from streamq.report.model import DECISIONS
from tests.support.deployment import argo_query, flagger_query, load
from tests.support.prometheus import VERSIONS, promtool

JOB = "production/streamq"
ACTIVE_SECONDS = 120
"""For how long after an arm's last event its decision is active."""


def replica(
    decision, *, verdict="undecided", active=1, started=120, complete=1, made="-5+60x10", **given
):
    """Ten minutes of scrapes, a minute apart. Each finds a report that is five seconds old."""
    arm = {"experiment": "checkout", "arm": given.pop("arm", "canary")}
    decided = arm | {"control": given.pop("control", "control")}

    def series(name, values, **labels):
        labels |= {"job": JOB, "instance": "a"} | given
        pairs = ", ".join(f'{key}="{value}"' for key, value in labels.items())
        return {"series": f"streamq_{name}{{{pairs}}}", "values": values}

    return [
        *(series("decision", f"{d == decision:d}x10", decision=d, **decided) for d in DECISIONS),
        series("decision_active", f"{active}x10", **decided),
        series("decision_started_timestamp_seconds", f"{started}x10", **decided),
        *(
            series("verdict", f"{word == verdict:d}x10", verdict=word, **arm)
            for word in {verdict, "undecided", "safe"}
        ),
        series("report_complete", f"{complete}x10"),
        series("report_timestamp_seconds", made),
    ]


def other_arm(decision):
    return [each for each in replica(decision, arm="other") if "arm=" in each["series"]]


CASES = {
    "no streamq": ([], 0),
    "promote": (replica("promote"), 2),
    "wait": (replica("wait"), 1),
    "wait with too little data": (replica("wait", verdict="insufficient_data"), 0),
    "wait with a wrong split": (replica("wait", verdict="invalid"), 0),
    "roll back": (replica("roll_back"), -1),
    "roll back with no quantiles": (replica("roll_back", verdict="insufficient_data"), -1),
    "the control is a build": (replica("promote", control="v1"), 2),
    "a stale pass": (replica("promote", made="-5+60x8 505 505"), 0),
    "a stale failure": (replica("roll_back", made="-5+60x8 505 505"), 0),
    "an incomplete report": (replica("wait", complete=0), 0),
    "a pass left from the last rollout": (replica("promote", active=0), 0),
    "a failure left from the last rollout": (replica("roll_back", active=0), 0),
    "a replica is still on the last run": (
        replica("wait", started=540) + replica("roll_back", instance="b"),
        1,
    ),
    "only an incomplete replica is on the new run": (
        replica("wait", started=540, complete=0) + replica("promote", instance="b"),
        0,
    ),
    "another arm fails": (replica("promote") + other_arm("roll_back"), 2),
    "replicas disagree": (replica("promote") + replica("wait", instance="b"), 1),
    "an incomplete replica": (replica("promote") + replica("wait", instance="b", complete=0), 2),
    "a frozen replica": (replica("promote") + replica("roll_back", instance="b", made="0x10"), 2),
    "another deployment fails": (
        replica("promote") + replica("roll_back", job="staging/streamq", started=540),
        2,
    ),
    "only another deployment passes": (replica("promote", job="staging/streamq"), 0),
    "a job in one namespace": (replica("promote", namespace="production"), 2),
    "a job in two namespaces": (
        replica("promote", namespace="staging")
        + replica("wait", namespace="production", instance="b", complete=0),
        0,
    ),
}


def check(cases, version, folder):
    """Each case is a name, series, a query and its answer, just after and just before a scrape."""
    tests = [
        {
            "interval": "1m",
            "input_series": inputs,
            "promql_expr_test": [
                {
                    "expr": f"# {name}\n{query}",
                    "eval_time": time,
                    "exp_samples": [{"labels": "{}", "value": number}],
                }
                for time in ("10m", "10m59s")
            ],
        }
        for name, inputs, query, number in cases
    ]
    file = folder / "gates.yml"
    file.write_text(json.dumps({"tests": tests}))
    assert "SUCCESS" in promtool("test", "rules", file, version=version)


@pytest.mark.parametrize("version", VERSIONS)
@pytest.mark.parametrize("gate", [argo_query, flagger_query])
def test_a_gate_gives_one_number_whatever_the_monitor_is_doing(gate, version, tmp_path):
    query = gate()
    cases = [(name, inputs, query, number) for name, (inputs, number) in CASES.items()]
    check(cases, version, tmp_path)


def test_argo_ignores_a_run_from_before_the_minute_in_which_the_rollout_began(tmp_path):
    cases = [
        (f"{decision} since {since}", replica(decision), argo_query(since=since), number)
        for decision, since, number in [
            ("promote", "179", 2),
            ("promote", "180", 0),
            ("roll_back", "179", -1),
            ("roll_back", "180", 0),
        ]
    ]
    check(cases, 2, tmp_path)


def test_the_first_look_comes_after_the_last_rollout_has_turned_inactive():
    arguments = load("argo-rollouts/analysis-template.yaml")["spec"]["args"]
    (delay,) = (argument["value"] for argument in arguments if argument["name"] == "delay")
    flagger = load("flagger/canary.yaml")["spec"]["analysis"]
    for wait, query in [
        (delay, argo_query()),
        (flagger["interval"], flagger_query()),
        (flagger["interval"], flagger["webhooks"][0]["url"]),
    ]:
        (oldest_report,) = re.findall(r"timestamp_seconds ?< ?(\d+)", query)
        assert seconds(wait) >= ACTIVE_SECONDS + int(oldest_report)


def test_the_limits_outlast_a_slow_promotion_and_an_outage_of_prometheus():
    promotion, outage, argo_retry = seconds("75m"), seconds("30m"), seconds("10s")
    (argo,) = load("argo-rollouts/analysis-template.yaml")["spec"]["metrics"]
    assert argo["inconclusiveLimit"] * seconds(argo["interval"]) >= promotion
    assert argo["inconclusiveLimit"] < argo["count"]  # So that running out of looks pauses.
    assert argo["consecutiveErrorLimit"] * argo_retry >= outage
    flagger = load("flagger/canary.yaml")["spec"]["analysis"]
    assert flagger["threshold"] * seconds(flagger["interval"]) >= promotion + outage
