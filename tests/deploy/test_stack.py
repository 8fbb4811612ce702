"""One run of Kafka, two replicas of the cluster manifest, Prometheus and Alertmanager."""

import json
import os
import re
import sys
import time
from contextlib import ExitStack, closing
from types import SimpleNamespace
from urllib.parse import urlencode

import numpy as np
import pytest
from confluent_kafka import Consumer, TopicPartition

from streamq.config.load import load_config
from tests.support.alertmanager import Alertmanager
from tests.support.deployment import (
    DEPLOY,
    RELEASED,
    RULES,
    argo_query,
    flagger_query,
    load,
    pod,
    pod_scrape,
    pod_target,
    start_pod,
)
from tests.support.gates import argo, flagger, flagger_rolls_back
from tests.support.processes import ROOT, Process
from tests.support.prometheus import Prometheus, promtool

JOB = "production/streamq-cluster"
MANIFEST = "kubernetes/cluster.yaml"
SETTINGS = {
    "interval": "1s",
    "checkpoint_interval": "2s",
    "shards": "2",
    "segments": "region",
    "failure": "status>=500",
    "objectives": json.dumps(
        [{"quantile": 0.95, "under": 5000, "segment": where} for where in ({}, {"region": "eu"})]
    ),
    "weights": json.dumps({name: {"control": 1, "canary": 1} for name in ("checkout", "skewed")}),
}

REGRESSION = ("StreamqArmRegression", "checkout")
MISMATCH = ("StreamqSampleRatioMismatch", "skewed")  # Raised only after two minutes.
SERIES = "experiment metric arm segment window"
RELEASED_LABELS = {
    "streamq_verdict": f"{SERIES} percentile verdict",
    "streamq_lift": f"{SERIES} percentile",
    "streamq_baseline_verdict": "experiment metric arm verdict",
    "streamq_objective_status": f"{SERIES} percentile goal threshold status",
    "streamq_window_events": SERIES,
    "streamq_sample_ratio_mismatch": "experiment",
    "streamq_rejected_events_total": "reason",
    "streamq_notes_total": "note",
    "streamq_checkpoint_failures_total": "",
    "streamq_events_total": "",
    "streamq_lag_offsets": "",
    "streamq_lag_seconds": "",
    "streamq_ready": "",
    "streamq_report_complete": "",
    "streamq_report_timestamp_seconds": "",
    "streamq_shards_missing": "",
}


def events(rng, experiment, users=(2500, 2500), *, spread=0.05, slow_tail=False, age=0):
    """An event for each user. A slow tail doubles a fifth of the canary's values."""
    for arm, count in zip(("control", "canary"), users, strict=True):
        values = rng.lognormal(np.log(100), spread, count)
        if slow_tail and arm == "canary":
            values[values > np.quantile(values, 0.8)] *= 2
        for user, value in enumerate(values.tolist()):
            yield {
                "ts": int((time.time() - age) * 1000),
                "user_id": f"{arm}-{user}",
                "experiment": experiment,
                "arm": arm,
                "metric": "latency_ms",
                "region": ("eu", "us")[user % 2],
                "value": value,
                "status": 200,
            }


def steady_traffic(rng):
    return [
        *events(rng, "sound"),
        *events(rng, "noisy", (1500, 1500), spread=1),
        *events(rng, "thin", (5, 5)),
        *events(rng, "skewed", (2500, 1200)),
        "not JSON",
    ]


@pytest.fixture(scope="module")
def alertmanager():
    config = load("alertmanager/alertmanager.yml")
    config["route"] |= {"group_wait": "1s", "group_interval": "1s"}
    with Alertmanager(config) as running:
        yield running


@pytest.fixture(scope="module")
def stack(kafka, alertmanager, tmp_path_factory):
    """Healthy traffic, and then more in which the tail of checkout's canary is slow."""
    rng = np.random.default_rng(6)
    topic = kafka.create_topic(partitions=2)
    first = [
        *events(rng, "checkout", age=900),
        *events(rng, "checkout"),
        *events(rng, "retired"),
        *events(rng, "finished", slow_tail=True, age=240),
        *(e for age in range(60, 360, 60) for e in events(rng, "sound", (500, 500), age=age)),
        *steady_traffic(rng),
    ]
    kafka.produce(topic, first)
    settings = SETTINGS | {"brokers": kafka.address, "topic": topic, "group": topic}
    with ExitStack() as running:
        replicas = [
            running.enter_context(start_pod(MANIFEST, tmp_path_factory.mktemp("pod"), **settings))
            for _ in range(2)
        ]
        for replica in replicas:
            replica.wait_for_events(len(first))
        scrape = pod_scrape(
            *(pod_target(MANIFEST, r.address, f"pod-{r.pid}", "production") for r in replicas)
        )
        prometheus = running.enter_context(
            Prometheus(rule_files=[RULES], alertmanager=alertmanager.address, scrape=scrape)
        )

        def wait_until_judged(messages):
            accepted = sum(isinstance(message, dict) for message in messages)
            whole = f"streamq_events_total == {accepted} and streamq_report_complete == 1"
            [(_, now)] = prometheus.wait_for_query(f"vector(time()) and count({whole}) == 2")
            prometheus.wait_for_query(f"timestamp(streamq:trusted) > {now + 1}")

        wait_until_judged(first)
        alerts_before = prometheus.query('ALERTS{severity="critical", experiment!=""}')
        second = [*events(rng, "checkout", slow_tail=True), *steady_traffic(rng)]
        kafka.produce(topic, second)
        wait_until_judged(first + second)
        prometheus.wait_for_query("count(streamq_checkpoint_timestamp_seconds) == 2")
        yield SimpleNamespace(
            replicas=replicas, prometheus=prometheus, scrape=scrape, alerts_before=alerts_before
        )


def pages(alertmanager, job):
    sent = alertmanager.notifications
    return [n for n in sent if n["receiver"] == "pager" and n["groupLabels"].get("job") == job]


def test_a_slowdown_in_kafka_is_one_page(stack, alertmanager):
    assert stack.alerts_before == []
    regressions = stack.prometheus.query('streamq_verdict{verdict="regression"} == 1')
    for label in ("instance", "window", "segment"):
        assert len({labels.get(label) for labels, _ in regressions}) > 1

    (page,) = alertmanager.wait_for(lambda: pages(alertmanager, JOB), "a page")
    (alert,) = page["alerts"]
    assert alert["status"] == "firing"
    assert alert["labels"] == {
        "alertname": "StreamqArmRegression",
        "severity": "critical",
        "job": JOB,
        "experiment": "checkout",
        "metric": "latency_ms",
        "arm": "canary",
    }
    assert re.match(r"P9[\d.]+ is [\d.]+% worse in the window", alert["annotations"]["description"])


def service_alerts(prometheus):
    """The alerts that fire or are pending, once every rule has been evaluated without an error."""
    prometheus.wait_for_query('ALERTS{alertname="StreamqArmRegression"}')

    def health():
        (group,) = json.loads(prometheus.get("/api/v1/rules"))["data"]["groups"]
        return {rule["health"] for rule in group["rules"]}

    prometheus.wait_for(lambda: "unknown" not in health(), "the last rule")
    assert health() == {"ok"}
    alerts = prometheus.query('ALERTS{alertname!="StreamqRejectingEvents"}')
    return {(labels["alertname"], labels.get("experiment")) for labels, _ in alerts}


def test_nothing_else_pages(stack):
    """The canary is slower than its own past too, which must not become a second page."""
    assert stack.prometheus.query('streamq_baseline_verdict{verdict="regression"} == 1')
    assert service_alerts(stack.prometheus) - {MISMATCH} == {REGRESSION}


def test_prometheus_3_scrapes_the_replicas_and_raises_the_same_alert(stack):
    with Prometheus(rule_files=[RULES], scrape=stack.scrape, version=3) as prometheus:
        idle = "StreamqNoEvents", None  # No event comes in its time, so that is soon pending.
        assert service_alerts(prometheus) - {MISMATCH, idle} == {REGRESSION}


def test_a_regression_silences_the_breach_that_it_causes(alertmanager):
    where = {"job": "routing", "experiment": "shop", "metric": "ms", "severity": "critical"}
    alertmanager.send(where | {"alertname": "StreamqArmRegression", "arm": "canary"})
    alertmanager.send(
        *(where | {"alertname": "StreamqObjectiveBreached", "arm": a} for a in ("canary", "other"))
    )

    def paged():
        alerts = [a["labels"] for page in pages(alertmanager, "routing") for a in page["alerts"]]
        return {(labels["alertname"], labels["arm"]) for labels in alerts}

    alertmanager.wait_for(lambda: len(paged()) > 1, "two alerts")
    assert paged() == {("StreamqArmRegression", "canary"), ("StreamqObjectiveBreached", "other")}


@pytest.mark.parametrize(
    ("experiment", "decision", "number", "phase"),
    [
        ("sound", "promote", 2, "Successful"),
        ("noisy", "wait", 1, "Inconclusive"),
        ("thin", "wait", 0, "Inconclusive"),
        ("skewed", "wait", 0, "Inconclusive"),
        ("finished", "roll_back", 0, "Inconclusive"),
        ("never-seen", None, 0, "Inconclusive"),
        ("checkout", "roll_back", -1, "Failed"),
    ],
)
def test_the_gates_follow_the_decision(stack, experiment, decision, number, phase):
    current = stack.prometheus.query(f'streamq_decision{{experiment="{experiment}"}} == 1')
    assert {labels["decision"] for labels, _ in current} == {decision} - {None}
    address, names = stack.prometheus.address, {"job": JOB, "experiment": experiment}
    assert argo(address, **names)["phase"] == phase
    assert flagger(address, **names)["value"] == number
    assert flagger_rolls_back(address, **names) == (number == -1)


@pytest.mark.parametrize("gate", [argo_query, flagger_query])
@pytest.mark.parametrize(
    ("experiment", "verdict", "number"),
    [
        ("sound", "safe", 2),
        ("noisy", "undecided", 1),
        ("thin", "insufficient_data", 0),
        ("skewed", "invalid", 0),
        ("retired", "safe", 0),
        ("never-seen", None, 0),
        ("checkout", "regression", -1),
    ],
)
def test_a_released_gate_gives_the_number_that_it_did(stack, gate, experiment, verdict, number):
    selector = f'experiment="{experiment}", window="5m", percentile="95", segment=""'
    current = stack.prometheus.query(f"streamq_verdict{{{selector}}} == 1")
    assert {labels["verdict"] for labels, _ in current} == {verdict} - {None}
    assert stack.prometheus.query(gate(RELEASED, job=JOB, experiment=experiment)) == [({}, number)]


def test_the_released_rules_raise_the_alerts_that_they_did(stack):
    with Prometheus(rule_files=[RELEASED / "rules.yml"], scrape=stack.scrape) as prometheus:
        prometheus.wait_for_query(f'ALERTS{{alertname="{MISMATCH[0]}"}}')
        assert {REGRESSION, MISMATCH} <= service_alerts(prometheus)


def test_all_that_the_released_files_use_is_still_exported(stack):
    (group,) = load(RELEASED / "rules.yml")["groups"]
    queries = [f"{rule['expr']} {rule.get('annotations', '')}" for rule in group["rules"]]
    text = " ".join([*queries, argo_query(RELEASED), flagger_query(RELEASED)])
    assert set(re.findall(r"\bstreamq_\w+", text)) == RELEASED_LABELS.keys()
    groupings = re.findall(r"\b(?:by|on) \((.*?)\)", text)
    matched = re.findall(r"(\w+)(?:=~|!=|=)[\"%]", text)
    used = {*re.findall(r"\w+", " ".join(groupings)), *matched}
    from_prometheus = {"job", "instance", "alertname", "alertstate"}
    assert used - from_prometheus == set(" ".join(RELEASED_LABELS.values()).split())

    for name, labels in RELEASED_LABELS.items():
        present = ", ".join(f'{label}!=""' for label in labels.split())
        assert stack.prometheus.query(f"{name}{{{present}}}"), name
    for name, matchers in re.findall(r"(streamq_\w+){(.*?)}", text, re.DOTALL):
        for label, values in re.findall(r'(verdict|status|note|reason)[!=~]+"(.*?)"', matchers):
            for value in values.split("|"):
                assert stack.prometheus.query(f'{name}{{{label}="{value}"}}'), (name, value)


def test_promtool_accepts_the_metrics(stack):
    assert promtool("check", "metrics", stdin=stack.replicas[0].get("/metrics")) == ""


def test_the_queries_in_the_reference_have_answers(stack):
    reference = (ROOT / "docs" / "reference" / "metrics.md").read_text()
    queries = re.findall(r"```promql\n(.*?)```", reference, re.DOTALL)
    assert queries
    for query in queries:
        assert stack.prometheus.query(query), query


def expand(text, variables):
    return re.sub(r"\$(\w+)", lambda match: variables[match[1]], text)


def choose_variables(prometheus, dashboard, segment):
    """Fill the pickers in order, as Grafana does. Each must offer what is chosen from it."""
    wanted = {"experiment": "checkout", "segment": segment}
    chosen = {"__rate_interval": "1m"}
    for variable in dashboard["templating"]["list"]:
        if variable["type"] != "query":
            continue
        name = variable["name"]
        selector, label = re.fullmatch(r"label_values\((.*), (\w+)\)", variable["query"]).groups()
        match = urlencode({"match[]": expand(selector, chosen)})
        options = json.loads(prometheus.get(f"/api/v1/label/{label}/values?{match}"))["data"]
        assert options, name
        value = wanted.get(name) or variable.get("current", {}).get("value", options[0])
        assert value in [*options, "$__all"], name
        everything = variable.get("allValue", f"({'|'.join(options)})")
        chosen[name] = everything if value == "$__all" else value
    return chosen


@pytest.mark.parametrize("segment", [None, "region=eu"])
@pytest.mark.parametrize("name", ["latency", "experiments", "health"])
def test_every_panel_has_data(stack, name, segment):
    dashboard = json.loads((DEPLOY / "grafana" / "dashboards" / f"{name}.json").read_text())
    variables = choose_variables(stack.prometheus, dashboard, segment)
    assert dashboard["panels"]
    if marks := dashboard.get("annotations"):  # Only a new run has happened.
        rows = [stack.prometheus.query(expand(one["expr"], variables)) for one in marks["list"]]
        assert list(map(bool, rows)) == [False, False, True]
    for panel in dashboard["panels"]:
        assert panel["targets"]
        for target in panel["targets"]:
            rows = stack.prometheus.query(expand(target["expr"], variables))
            assert rows, panel["title"]
            named = re.findall(r"{{(\w+)}}", target["legendFormat"])
            legends = {tuple(labels[label] for label in named) for labels, _ in rows}
            assert len(legends) == len(rows), f"{panel['title']} repeats a legend"


@pytest.mark.parametrize("segment", [None, "region=eu"])
def test_the_dashboards_show_the_report(stack, segment):
    def shown(name, title):
        dashboard = json.loads((DEPLOY / "grafana" / "dashboards" / f"{name}.json").read_text())
        (panel,) = (panel for panel in dashboard["panels"] if panel["title"] == title)
        variables = choose_variables(stack.prometheus, dashboard, segment)
        variables |= {"window": "all", "percentiles": "95"}
        return panel, stack.prometheus.query(expand(panel["targets"][0]["expr"], variables))

    def reported(part):
        wanted = "checkout", "all", dict([segment.split("=")] if segment else [])
        rows = stack.replicas[0].report()[part]
        return [r for r in rows if (r["experiment"], r["window"], r["segment"]) == wanted]

    _, rows = shown("latency", "P$percentiles by arm")
    estimates = {r["arm"]: r["estimate"] for r in reported("results") if r["quantile"] == 0.95}
    assert {labels["arm"]: value for labels, value in rows} == estimates

    panel, rows = shown("experiments", "Verdict")
    words = panel["fieldConfig"]["defaults"]["mappings"][0]["options"]
    verdicts = {labels["percentile"]: words[f"{code:g}"]["text"] for labels, code in rows}
    assert (verdicts["50"], verdicts["95"]) == ("Safe", "Regression")

    panel, ((labels, code),) = shown("experiments", "Decision")
    words = panel["fieldConfig"]["defaults"]["mappings"][0]["options"]
    assert (labels["arm"], words[f"{code:g}"]["text"]) == ("canary", "Roll back")


def test_the_single_manifest_answers_its_probes_and_saves_to_its_volume(kafka, tmp_path):
    manifest = "kubernetes/single.yaml"
    topic = kafka.create_topic()
    kafka.produce(topic, events(np.random.default_rng(0), "checkout", (5, 5)))
    (container,) = pod(manifest)["spec"]["containers"]
    with start_pod(manifest, tmp_path, brokers=kafka.address, topic=topic, interval="1s") as one:
        one.wait_for_events(10)
        for probe in ("startupProbe", "livenessProbe", "readinessProbe"):
            assert one.get(container[probe]["httpGet"]["path"])
        assert one.stop() == 0
    (volume,) = (m["mountPath"] for m in container["volumeMounts"] if m["name"] == "state")
    written = {path for path in tmp_path.rglob("*") if path.is_file() and path.suffix != ".toml"}
    assert written
    assert all(path.is_relative_to(f"{tmp_path}{volume}") for path in written)


def test_the_traffic_of_compose_reaches_kafka(kafka):
    topic = kafka.create_topic()
    arguments = load("compose.yaml")["services"]["traffic"]["command"]
    here = {"kafka:19092": kafka.address, "events": topic}
    command = [
        sys.executable,
        DEPLOY / "compose" / "traffic.py",
        *(here.get(a, a) for a in arguments),
    ]
    reader = Consumer({"bootstrap.servers": kafka.address, "group.id": topic})
    with closing(reader), Process(command, env=os.environ | {"PYTHONPATH": str(ROOT)}) as traffic:
        reader.assign([TopicPartition(topic, 0, 0)])
        event = json.loads(traffic.wait_for(lambda: reader.consume(1, 0.1), "an event")[0].value())
    config = load_config(DEPLOY / "compose" / "streamq.toml", {}, {})
    assert event["arm"] in config.weights[event["experiment"]]
    assert event["metric"] == config.objectives[0].metric
