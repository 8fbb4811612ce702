"""The gates in Argo's and Flagger's own code, against Prometheus and streamq's own exporter.

Staging and production run the same manifest and the same experiments, and decide the opposite.
"""

import time
from contextlib import ExitStack
from dataclasses import replace

import pytest

from streamq.report.build import build_report
from streamq.report.model import Decision
from streamq.report.publication import MonitorHealth, Publication
from tests.support.deployment import RELEASED, argo_query, flagger_query, pod_scrape, pod_target
from tests.support.gates import argo, flagger, flagger_rolls_back
from tests.support.go_tools import go_tool
from tests.support.processes import free_port
from tests.support.prometheus import VERSIONS, Prometheus
from tests.support.publications import key, monitor

DECISIONS = {
    "production": {"sound": "promote", "open": "wait", "slow": "roll_back"},
    "staging": {"sound": "roll_back", "open": "promote", "slow": "promote", "new": "promote"},
    "frozen": {"sound": "promote", "slow": "roll_back"},
}
ENDED = {"promoted": "promote", "rolled-back": "roll_back"}


def publish(served, decisions, age):
    for arm in ("control", "canary"):
        served.add(key(arm, "open"))
    snapshot = served.shard.snapshot(served.now)
    records = tuple(
        Decision(name, "canary", "control", action, "", served.now, active=name not in ENDED)
        for name, action in (decisions | ENDED).items()
    )
    report = replace(build_report(snapshot, served.config), decisions=records)
    served.server.publish(Publication(report, snapshot, MonitorHealth(0), time.time() - age, 0.0))


@pytest.fixture(scope="module", params=VERSIONS)
def prometheus(request):
    go_tool("gates")
    with ExitStack() as running:
        monitors = {namespace: running.enter_context(monitor()) for namespace in DECISIONS}
        targets = [
            pod_target("kubernetes/single.yaml", served.url.split("/")[2], "streamq-0", namespace)
            for namespace, served in monitors.items()
        ]
        del targets[-1]["labels"]["__meta_kubernetes_pod_label_app_kubernetes_io_instance"]
        server = running.enter_context(
            Prometheus(scrape=pod_scrape(*targets), version=request.param)
        )
        for namespace, served in monitors.items():
            publish(served, DECISIONS[namespace], age=100 if namespace == "frozen" else 0)
        server.wait_for_query(f"count(streamq_report_complete) == {len(monitors)}")
        yield server


def test_each_namespace_is_a_job_of_its_own(prometheus):
    jobs = {labels["job"] for labels, _ in prometheus.query("up")}
    assert jobs == {"production/streamq", "staging/streamq", "frozen/streamq"}


@pytest.mark.parametrize(
    ("namespace", "experiment", "number", "phase"),
    [
        ("production", "sound", 2, "Successful"),
        ("production", "open", 1, "Inconclusive"),
        ("production", "slow", -1, "Failed"),
        ("production", "new", 0, "Inconclusive"),
        ("production", "promoted", 0, "Inconclusive"),
        ("production", "rolled-back", 0, "Inconclusive"),
        ("staging", "sound", -1, "Failed"),
        ("staging", "slow", 2, "Successful"),
        ("frozen", "sound", 0, "Inconclusive"),
        ("frozen", "slow", 0, "Inconclusive"),
        ("absent", "slow", 0, "Inconclusive"),
    ],
)
def test_a_gate_follows_its_own_deployment(prometheus, namespace, experiment, number, phase):
    names = {"job": f"{namespace}/streamq", "experiment": experiment}
    assert argo(prometheus.address, **names) == {
        "query": argo_query(**names),
        "value": f"[{number}]",
        "phase": phase,
    }
    check = flagger(prometheus.address, **names)
    assert " ".join(check["query"].split()) == flagger_query(**names)
    assert check["value"] == number
    assert flagger_rolls_back(prometheus.address, **names) == (number == -1)


@pytest.mark.parametrize(
    ("experiment", "phase"), [("open", "Successful"), ("new", "Inconclusive"), ("slow", "Failed")]
)
def test_argo_can_let_a_waiting_canary_pass(prometheus, experiment, phase):
    assert argo(prometheus.address, experiment=experiment, **{"pass": "1"})["phase"] == phase


def test_the_released_examples_work_with_these_templates(prometheus):
    names = {"job": "production/streamq", "experiment": "sound"}
    optional = {"percentile": "99", "window": "1h", "delay": "7m"}
    assert argo(prometheus.address, RELEASED, **names, **optional)["phase"] == "Successful"
    assert flagger(prometheus.address, RELEASED, **names)["value"] == 2


def test_an_outage_of_prometheus_is_an_error_and_not_a_decision():
    nowhere = f"127.0.0.1:{free_port()}"
    assert argo(nowhere)["phase"] == "Error"
    assert "connection refused" in flagger(nowhere)["error"]
