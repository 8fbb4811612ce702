import json
import subprocess
import sys

import pytest
from click.testing import CliRunner

import streamq
from streamq.cli.commands.analyze import command
from streamq.errors import ConfigError
from tests.support.processes import ROOT, TIMEOUT

END = 1_766_188_830
EVENTS = (
    "user_id,value,ts,metric,city\n"
    f"a,7,{END - 1800},GET /a,Омск\n"
    f"b,9,{END},GET /a,Тула\n"
    f'c,0.25,{END},"x,y",\n'
)


def analyze(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)))


@pytest.fixture
def events(tmp_path):
    (path := tmp_path / "events.csv").write_text(EVENTS, "utf-8")
    return path


def test_a_log_holds_every_series_and_window_under_its_own_tag(events, tmp_path):
    log = tmp_path / "out.hlog"
    for _ in range(2):  # An earlier export is replaced.
        done = analyze(events, "--hlog", log, "--segments", "city", "--windows", "5m", "--json")
        assert json.loads(done.stdout)["results"]
    found = streamq.analyze(log, no_user=True, quantiles=0.5).results
    get, omsk, tula = (
        "default/GET%20%2Fa/all",
        "%D0%9E%D0%BC%D1%81%D0%BA",
        "%D0%A2%D1%83%D0%BB%D0%B0",
    )
    expected = {
        f"{get}/all": (2, 7),
        f"{get}/5m": (1, 9),
        f"{get}/baseline": (1, 7),
        f"{get}/city={omsk}/all": (1, 7),
        f"{get}/city={omsk}/baseline": (1, 7),
        f"{get}/city={tula}/all": (1, 9),
        f"{get}/city={tula}/5m": (1, 9),
        "default/x%2Cy/all/all": (1, 0.25),
        "default/x%2Cy/all/5m": (1, 0.25),
    }
    assert {r.metric: (r.events, r.estimate) for r in found} == {
        tag: (count, pytest.approx(median, rel=2e-3)) for tag, (count, median) in expected.items()
    }
    text = log.read_text()
    assert text.count("ValueScale") == 1
    for window in ("baseline,0.000,3600.000", "5m,3600.000,330.000", "all,3930.000,0.000"):
        assert f"Tag={get}/{window}," in text


def test_a_log_never_replaces_data(events, tmp_path):
    log, link = tmp_path / "out.hlog", tmp_path / "link.hlog"
    analyze(events, "--hlog", log)
    link.symlink_to(log)
    before = log.read_bytes()
    for arguments, message in [
        ([log, "--no-user", "--hlog", link], "it is an input"),
        ([log, "--no-user", "--hlog", events], "not an earlier export"),
        ([events, "--hlog", log, "--epsilon", 1], "--epsilon rules them out"),
        ([events, "--hlog", log, "--html", link], "the same file"),
        ([events, "--hlog", tmp_path / "absent" / "x"], "does not exist"),
        ([events, "--hlog", "-"], "standard output"),
    ]:
        error = analyze(*arguments).exception
        assert isinstance(error, ConfigError)
        assert message in str(error)
    with log.open() as stdin:
        piped = [sys.executable, "-m", "streamq", "analyze", "-", "--no-user", "--hlog", log]
        done = subprocess.run(piped, stdin=stdin, cwd=ROOT, capture_output=True, timeout=TIMEOUT)
    assert b"it is an input" in done.stderr
    assert (log.read_bytes(), events.read_text("utf-8")) == (before, EVENTS)


def test_a_log_refuses_values_that_the_bins_clipped(events, tmp_path):
    done = analyze(events, "--hlog", tmp_path / "out.hlog", "--bins", "linear:10:0:8")
    assert "outside the range of the bins" in str(done.exception)


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("", "the input has no records."),
        ("skip,1\n", "the filter dropped 1."),
        ("a,-1\n", "1 rejected, as negative_value."),
        ("a,-1\na,5kg\na,6kg\n", "3 rejected, most often as not_a_number."),
    ],
)
def test_it_says_why_nothing_was_accepted(events, rows, cause):
    events.write_text(f"user_id,value\n{rows}")
    error = analyze(events, "--filter", "user_id!=skip").exception
    assert f"no events were accepted: {cause}" in str(error)
