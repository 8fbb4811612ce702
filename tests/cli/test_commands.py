import json
import os
import subprocess
import sys

import polars as pl
import pytest
from click.testing import CliRunner

import streamq
from streamq.cli.app import app
from streamq.formatting import number
from tests.support.events import assert_counts_exactly, traffic
from tests.support.processes import ROOT, TIMEOUT

EVENTS = traffic(8000, users=4000)


def run(*arguments, stdin="", **variables):
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | variables
    command = [sys.executable, "-m", "streamq", *map(str, arguments)]
    return subprocess.run(
        command, input=stdin, capture_output=True, text=True, env=environment, timeout=TIMEOUT
    )


@pytest.fixture
def csv(tmp_path):
    pl.DataFrame(EVENTS).write_csv(tmp_path / "events.csv")
    return tmp_path / "events.csv"


def test_json_goes_to_stdout_and_rejected_lines_to_stderr():
    done = run("analyze", "-", "--json", stdin="\n".join([*map(json.dumps, EVENTS), "{oops}", ""]))
    report = json.loads(done.stdout, parse_constant=pytest.fail)
    assert_counts_exactly(report, EVENTS)
    assert {result["window"] for result in report["results"]} == {"all"}
    assert "1 rejected as malformed (line 8001)" in done.stderr


def test_the_table_shows_the_report_to_three_digits_however_narrow_the_terminal(csv):
    done = run("analyze", csv, "--quantiles", "0.95", "--fail-on", "regression", COLUMNS="30")
    assert (done.returncode, done.stderr) == (0, "")
    rows = [line.split() for line in done.stdout.splitlines()]
    for r in streamq.analyze(csv, quantiles=0.95).results:
        figures = [f"{r.estimate:.0f}", f"{r.se:.2g}", f"{r.lower:.0f}", "to", f"{r.upper:.0f}"]
        assert [r.arm, "P95", *figures, f"{r.events:,}", f"{r.users:,}"] in rows


def test_the_gate_fails_on_a_regression_and_never_passes_unjudged(csv):
    slower = pl.col("value") * pl.when(arm="canary").then(1.5).otherwise(1)
    pl.DataFrame(EVENTS).with_columns(slower).write_csv(csv)
    assert run("analyze", csv, "--fail-on", "regression").returncode == 3
    unjudged = run("analyze", csv, "--fail-on", "regression", "--control", "typo")
    assert unjudged.returncode == 1
    assert "nothing to judge" in unjudged.stderr
    others = [event | {"experiment": "other", "arm": event["arm"] + "-2"} for event in EVENTS]
    half = run(
        "analyze", "-", "--fail-on", "regression", stdin="\n".join(map(json.dumps, EVENTS + others))
    )
    assert half.returncode == 1
    assert "cannot judge value in other" in half.stderr


def test_run_follows_standard_input_to_its_end():
    lines = "".join(json.dumps(event) + "\n" for event in EVENTS[:50]) + "rubbish\n"
    done = run("run", "-", "--listen", "127.0.0.1:0", stdin=lines)
    assert done.returncode == 0
    assert done.stdout.endswith("50 events accepted, 1 rejected.\n")
    assert "Rejected line 51 as malformed" in done.stderr


@pytest.mark.parametrize(
    ("arguments", "code", "message"),
    [
        (["analyze", "-"], 2, 'no field "user_id"; found: uid, value'),
        (["analyze", "absent\x1b.csv"], 1, "absent\\x1b.csv"),
        (["analyze", "-", "--quantiles", "95"], 2, "write P95 as 0.95"),
        (["run"], 2, "Pass --brokers and --topic"),
    ],
)
def test_a_mistake_gets_one_line(arguments, code, message):
    done = run(*arguments, stdin="uid,value\n1,2\n")
    (line,) = done.stderr.splitlines()
    assert (done.returncode, done.stdout) == (code, "")
    assert message in line


@pytest.mark.parametrize(
    ("value", "shown"),
    [
        (0, "0"),
        (45.79, "45.8"),
        (999.6, "1,000"),
        (1745879039, "1,750,000,000"),
        (0.00012345, "0.000123"),
        (5, "5.00"),
        (1.234e13, "1.23e+13"),
    ],
)
def test_numbers_have_three_digits(value, shown):
    assert number(value) == shown


def test_ctrl_c_during_a_kernel_ends_without_a_traceback(monkeypatch):
    def interrupted(*_):
        inner = SystemError("returned a result with an exception set")
        inner.__cause__ = KeyboardInterrupt()
        raise SystemError("returned a result with an exception set") from inner

    monkeypatch.setattr("streamq.ingest.dictionary_encoder.encode_strings", interrupted)
    result = CliRunner().invoke(app, ["analyze", "-"], input=json.dumps(EVENTS[0]))
    assert (result.exit_code, result.stderr.split()) == (1, ["Aborted!"])
