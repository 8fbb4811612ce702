"""Tests that every command can print to a terminal or pipe that is not UTF-8."""

import io
import logging
import os
import subprocess
import sys

import polars as pl
import pytest
from rich.console import Console

import streamq
from streamq.cli.app import app, main
from streamq.demo.screen import render_screen
from tests.support.events import traffic
from tests.support.processes import ROOT, TIMEOUT

FRAME = pl.DataFrame(traffic(2000, users=1000))
LABELLED = FRAME.with_columns(
    arm=pl.col("arm").replace("canary", "試験"),
    metric=pl.lit("délai…"),
    大きさ=pl.int_range(pl.len()),
)


@pytest.fixture
def path(tmp_path):
    LABELLED.write_csv(tmp_path / "events.csv")
    return str(tmp_path / "events.csv")


@pytest.fixture(params=["ascii", "cp1252"])
def run(request, monkeypatch):
    """Return a function that runs the program with strict streams, and returns what it printed."""

    def run_main(*arguments):
        stream = io.TextIOWrapper(io.BytesIO(), request.param, write_through=True)
        log = logging.getLogger("streamq")
        level = log.level
        with monkeypatch.context() as patch:
            patch.setattr(log, "handlers", [])
            for name, value in {
                "stdout": stream,
                "stderr": stream,
                "argv": ["", *arguments],
            }.items():
                patch.setattr(sys, name, value)
            with pytest.raises(SystemExit) as ended:
                main()
        log.setLevel(level)
        return ended.value.code, stream.buffer.getvalue().decode(request.param), stream

    return run_main


@pytest.mark.parametrize(
    "arguments",
    [["analyze"], ["check"], ["aa", "--splits", "100"], ["ratio"], ["bins"]],
    ids=lambda arguments: arguments[0],
)
def test_a_command_prints_labels_that_the_stream_lacks(run, path, arguments):
    code, text, _ = run(*arguments, path)
    assert code == 0
    assert r"\u8a66\u9a13" in text or arguments[0] in ("aa", "bins")


def test_escaped_labels_keep_their_columns_in_line(run, path):
    rows = [
        line
        for line in run("analyze", path)[1].splitlines()
        if "P50" in line and "P50 of" not in line
    ]
    assert rows[0].index("P50") == rows[1].index("P50")


def test_help_and_errors(run, path):
    for command in app.list_commands(None):
        assert run(command, "--help")[0] == 0
    code, text, _ = run("analyze", path, "--user", "名")
    assert (code, r'no field "\u540d"' in text) == (2, True)


@pytest.mark.parametrize("width", [30, 100])
def test_the_demo_screen(run, width):
    stream = run("--help")[2]
    console = Console(file=stream, width=width, force_terminal=True)
    console.print(render_screen(streamq.analyze(FRAME), 60, "url", width=width, unicode=False))
    assert b"\\u" not in stream.buffer.getvalue()


def test_the_c_locale(path):
    variables = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONIOENCODING": "", "PYTHONPATH": str(ROOT)}
    command = [sys.executable, "-m", "streamq", "analyze", path]
    done = subprocess.run(command, capture_output=True, env=os.environ | variables, timeout=TIMEOUT)
    assert (done.returncode, rb"\u8a66\u9a13" in done.stdout) == (0, True)
