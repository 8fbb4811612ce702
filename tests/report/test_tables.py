"""What the terminal shows of the cases that a plain row would hide."""

import numpy as np

import streamq
from streamq.export.terminal.report_tables import report_tables
from streamq.export.terminal.tables import show


def shown(capsys, users, values):
    data = {"user_id": users, "value": values, "arm": np.where(users % 2, "canary", "control")}
    show(report_tables(streamq.analyze(data, quantiles=[0.5])))
    return " ".join(capsys.readouterr().out.split())


def test_a_control_of_zero_shows_the_interval_of_the_effect(capsys):
    users = np.arange(1000)
    text = shown(capsys, users, 7.0 * (users % 2))
    assert "+7.00 - +7.00 to +7.00 <0.001 - regression" in text
    assert "Heavy users" not in text


def test_a_bot_is_shown(capsys):
    users = np.r_[np.arange(600), [1001] * 100]
    assert "default value canary 25.0%" in shown(capsys, users, np.arange(700.0))
