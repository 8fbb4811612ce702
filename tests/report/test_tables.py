"""What the terminal shows of the cases that a plain row would hide."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest

import streamq
from streamq.config import Config
from streamq.export.terminal.report_tables import report_tables
from streamq.export.terminal.tables import show
from tests.support.events import traffic
from tests.support.outcomes import STARTED, alert, decision, failure_rates


def shown(capsys, users, values, **settings):
    data = {"user_id": users, "value": values, "arm": np.where(users % 2, "canary", "control")}
    show(report_tables(streamq.analyze(data, quantiles=[0.5]), Config(**settings)))
    return " ".join(capsys.readouterr().out.split())


def test_a_control_of_zero_shows_the_interval_of_the_effect(capsys):
    users = np.arange(1000)
    text = shown(capsys, users, 7.0 * (users % 2))
    assert "+7.00 - +7.00 to +7.00 <0.001 - regression" in text
    assert "Heavy users" not in text


def test_a_bot_is_shown(capsys):
    users = np.r_[np.arange(600), [1001] * 100]
    assert "default value canary 25.0%" in shown(capsys, users, np.arange(700.0))


def test_estimated_user_counts_are_marked(capsys):
    users = np.arange(40_000) % 10_000
    data = {"user_id": users, "value": users + 1.0, "ts": np.full(len(users), 1_700_000_040)}
    report = streamq.analyze(data, quantiles=[0.5], windows=["5m"])
    show(report_tables(report, Config()))
    rows = [line.split() for line in capsys.readouterr().out.splitlines()]
    estimate = next(window.users for window in report.windows if window.window == "5m")
    assert [row[-1] for row in rows if "40,000" in row[2:]] == ["10,000", f"~{estimate:,}"]
    assert any(row[:3] == ["Counts", "marked", "~"] for row in rows)
    assert "~" not in shown(capsys, users, users + 1.0)


@pytest.mark.parametrize(
    ("canary", "failure", "noted"), [(50, [], True), (95, [], False), (50, ["status>=500"], False)]
)
def test_a_large_improvement_is_doubted_unless_failures_are_counted(capsys, canary, failure, noted):
    users = np.arange(2000)
    text = shown(capsys, users, np.where(users % 2, canary, 100) + users / 2000, failure=failure)
    assert "improvement" in text
    assert text.count("improvement No failure condition is set") == noted


def test_decisions_come_first_and_then_active_alerts_and_failure_rates(capsys):
    report = streamq.analyze(pl.DataFrame(traffic(100)))
    long_reason = "It needs more users, " * 9 + "[bold]\x1b"
    decisions = decision("roll_back"), decision("wait", "b", long_reason, active=False)
    alerts = alert(ended=STARTED + 1), alert("sample_ratio_mismatch", None, "The split is off.")
    rates = failure_rates(report)
    report = replace(report, decisions=decisions, alerts=alerts, failure_rates=rates)
    show(report_tables(report, Config()))
    lines = [" ".join(line.split()) for line in capsys.readouterr().out.splitlines()]
    assert [line for line in lines if line.strip("─")][:16] == [
        "Decisions",
        "roll back: canary against control in shop",
        "P95 is 31% slower.",
        "wait: b against control in shop (no recent events, so this run may be over)",
        long_reason.replace("\x1b", r"\x1b"),
        "Active alerts",
        "sample ratio mismatch: ms in shop",
        "The split is off.",
        "Failure rates: value",
        "arm rate SE 95% interval failed events",
        "canary 4.00% 0.60% 2.90% to 5.40% 40 1,000",
        "control 1.00% 0.30% 0.500% to 1.80% 10 1,000",
        "Failure rates against the control: value",
        "arm effect in points 95% interval sequential verdict",
        "canary +3.00 +1.70 to +4.40 +0.800 to +5.20 regression",
        "Quantiles: value",
    ]
