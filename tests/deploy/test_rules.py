import re
from typing import get_args

import pytest

from streamq.report.model import AlertName
from tests.support.deployment import DEPLOY, RELEASED, load
from tests.support.processes import ROOT
from tests.support.prometheus import VERSIONS, promtool

(GROUP,) = load("prometheus/rules.yml")["groups"]
ALERTS = {rule["alert"]: rule for rule in GROUP["rules"] if "alert" in rule}


@pytest.mark.parametrize("version", VERSIONS)
def test_the_configuration_is_valid(version):
    file = DEPLOY / "prometheus" / "prometheus.yml"
    assert "SUCCESS" in promtool("check", "config", file, version=version)


@pytest.mark.parametrize("version", VERSIONS)
def test_the_rules_pass_their_cases(version):
    file = DEPLOY / "prometheus" / "rules.test.yml"
    assert "SUCCESS" in promtool("test", "rules", file, version=version)


def test_each_alert_of_the_product_has_one_rule_of_one_line():
    rules = [rule for rule in ALERTS.values() if "streamq_alert" in rule["expr"]]
    names = [name for rule in rules for name in re.findall(r'alert="(\w+)"', rule["expr"])]
    assert sorted(names) == sorted(get_args(AlertName))
    assert not any("\n" in rule["expr"] or "for" in rule for rule in rules)


def test_the_released_alerts_keep_their_names_and_severities():
    (group,) = load(RELEASED / "rules.yml")["groups"]
    for rule in group["rules"]:
        if "alert" in rule:
            assert ALERTS[rule["alert"]]["labels"] == rule["labels"]


def test_each_alert_has_a_case_that_fires_and_one_that_must_not():
    tests = load("prometheus/rules.test.yml")["tests"]
    cases = [case for test in tests for case in test.get("alert_rule_test", ())]
    assert {case["alertname"] for case in cases if case.get("exp_alerts")} == ALERTS.keys()
    assert {case["alertname"] for case in cases if not case.get("exp_alerts")} == ALERTS.keys()


def test_the_runbook_has_an_entry_for_each_alert():
    runbook = (ROOT / "docs" / "alerts.md").read_text()
    assert set(re.findall(r"^### (Streamq\w+)$", runbook, re.MULTILINE)) == ALERTS.keys()
    for name, rule in ALERTS.items():
        anchor = f"#{name.lower()}"
        assert rule["annotations"]["runbook"] == f"docs/alerts.md{anchor}"
        assert f"({anchor}) | {rule['labels']['severity']} | {rule.get('for', 'none')} |" in runbook
