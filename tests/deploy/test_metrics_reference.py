"""The metrics reference, and every file that names a metric, against what is really exported."""

import re
from dataclasses import replace
from typing import get_args

import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamq import Cause, Incident, NormalRange
from streamq.config import Config
from streamq.events import SeriesKey
from streamq.export.prometheus.metrics import Metrics
from streamq.report.build import build_report
from streamq.report.model import DECISIONS, OBJECTIVE_STATUSES, VERDICTS, AlertName
from streamq.report.publication import MonitorHealth, Publication
from streamq.state.snapshot import ALL, BASELINE, Overlap, QualitySnapshot
from tests.support.deployment import DEPLOY
from tests.support.outcomes import alert, decision, failure_rates
from tests.support.processes import ROOT
from tests.support.snapshots import clustered, snapshot, view

REFERENCE = (ROOT / "docs" / "reference" / "metrics.md").read_text()
LABELS, CAUSE = ("shop", "ms", "canary", {}), Cause("worse", "pod", "web-1")
NAME = re.compile(r"\bstreamq_\w+")


@pytest.fixture(scope="module")
def exported():
    """The labels of each metric, from a publication in which every number is known somewhere."""
    arms = {
        arm: dict.fromkeys((ALL, "5m", BASELINE), view(*clustered(seed, 300)))
        for seed, arm in enumerate(("control", "canary"))
    }
    quality = QualitySnapshot({SeriesKey("shop", "ms", "canary"): {ALL: 1}})
    state = snapshot(arms, overlaps={("shop", "ms"): Overlap(600, 0)}, quality=quality)
    config = Config(objectives="p95<300", weights={"shop": {"control": 1, "canary": 1}})
    health = MonitorHealth(**dict.fromkeys(MonitorHealth.__dataclass_fields__, 1))
    report = build_report(state, config)
    report = replace(
        report,
        decisions=(decision("wait"),),
        alerts=(replace(alert(), size=1),),
        incidents=(
            Incident(*LABELS, "regression", 0, 0, None, None, 0.5, 2, 1, 1, causes=(CAUSE,)),
        ),
        normal_ranges=tuple(NormalRange(*LABELS, quantile, 2, 1, 3) for quantile in (0.5, None)),
        failure_rates=failure_rates(report),
    )
    text = Metrics().render(Publication(report, state, health, 1, 1)).decode()
    return {
        sample.name: set(sample.labels)
        for family in text_string_to_metric_families(text)
        for sample in family.samples
        if not sample.name.startswith("process_")
    }


def test_the_reference_lists_exactly_the_metrics_and_their_labels(exported):
    documented = {}
    for names, labels in re.findall(r"^\| (`streamq_.*?) \| (.*?) \|", REFERENCE, re.MULTILINE):
        spelt_out = labels.replace("series", "experiment, metric, arm, window").split(", ")
        documented |= dict.fromkeys(NAME.findall(names), set(spelt_out) - {"none"})
    assert documented == exported


@pytest.mark.parametrize(
    ("label", "values"),
    [
        ("verdict", VERDICTS),
        ("status", OBJECTIVE_STATUSES),
        ("decision", DECISIONS),
        ("alert", get_args(AlertName)),
    ],
)
def test_the_reference_lists_each_state(label, values):
    (cell,) = re.findall(rf"^\| `{label}` \| (.*) \|", REFERENCE, re.MULTILINE)
    assert tuple(re.findall(r"`(\w+)`", cell)) == values


def test_the_deployment_names_only_metrics_that_exist(exported):
    files = [*DEPLOY.rglob("*.y*ml"), *DEPLOY.rglob("*.json")]
    files += (ROOT / "docs").rglob("*.md")
    named = {name for file in files for name in NAME.findall(file.read_text())}
    assert "streamq_verdict" in named
    assert named <= exported.keys()
