"""The command and the Python function, with OpenDP's own noise. No bound here is near chance."""

import json
import sys
from dataclasses import fields

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from streamq.analysis.privacy.release import release
from streamq.cli.app import app
from streamq.errors import ConfigError, StreamqError
from streamq.report.model import Comparison, Report, Result
from tests.support.noise import two_arms

BINS = "log-linear:16:8:1024"


@pytest.fixture(scope="module")
def frame():
    """Two arms, 50% apart, and one user whom nothing may give away."""
    events = two_arms(np.random.default_rng(0), 10_000, lift=0.5)
    arms = np.where(events.series, "canary", "control")
    crowd = pl.DataFrame({"user_id": events.user.astype(int), "arm": arms, "value": events.value})
    odd = pl.DataFrame({"user_id": -1, "arm": "telltale", "value": [987654.0] * 999 + [-1.0]})
    return pl.concat([crowd, odd], how="vertical_relaxed").with_columns(ts=1_766_188_800_123)


@pytest.fixture(scope="module")
def path(frame, tmp_path_factory):
    frame.write_csv(path := tmp_path_factory.mktemp("private") / "events.csv")
    return path


def analyze(path, flags):
    arguments = ["analyze", str(path), "--bins", BINS, *flags.split()]
    return CliRunner().invoke(app, arguments, catch_exceptions=False)


def test_the_report_keeps_its_shape_and_shows_nothing_of_one_user(path, caplog):
    caplog.set_level("DEBUG", "streamq")
    output = analyze(path, "--epsilon 1 --json").output
    report = json.loads(output[output.index("{") :])
    assert report.keys() == {*Report().to_dict(), "privacy"}
    assert list(report["results"][0]) == [field.name for field in fields(Result)]
    assert list(report["comparisons"][0]) == [field.name for field in fields(Comparison)]
    assert report["now"] is report["events"]["rejected"] is report["events"]["notes"] is None
    assert {result["reservoir_estimate"] for result in report["results"]} == {None}
    assert report["privacy"] == {
        "mechanism": "groups",
        "unit": "user",
        "epsilon": 1,
        "delta": 1e-10,
        "max_events": 5,
        "bins": BINS,
        "noise_scale": pytest.approx(2 * 5 / (0.9 * 0.95)),
    }
    assert "telltale" not in output
    assert caplog.messages == report["warnings"]


def test_the_tables_say_what_was_spent_and_the_gate_works(path):
    outcome = analyze(path, "--epsilon 2 --public arm=control,canary --fail-on regression")
    assert outcome.exit_code == 3
    assert "Spent epsilon 2 and delta 0 for each user." in outcome.stdout
    assert "rejected" not in outcome.stdout
    assert "sequential" not in outcome.stdout


def test_two_releases_differ_and_both_are_near_the_truth(frame):
    one, other = (release(frame, epsilon=2, bins=BINS, quantiles=0.5) for _ in range(2))
    assert one.comparisons[0].lift != other.comparisons[0].lift
    for report in one, other:
        assert report.comparisons[0].lift == pytest.approx(0.5, abs=0.1)


def test_declared_series_are_listed_whether_or_not_they_have_events(frame):
    public = {"arm": ["control", "absent"], "os": "mac"}
    data = frame.with_columns(os=pl.lit("linux"))
    report = release(data, epsilon=1, public=public, segments="os", bins=BINS, quantiles=0.5)
    assert [(r.arm, r.segment) for r in report.results] == [
        (arm, segment) for segment in ({}, {"os": "mac"}) for arm in ("absent", "control")
    ]
    assert "too few users to tell from none" in report.warnings[0]


@pytest.mark.parametrize("kept", ["user_id<3", "user_id<-5"])
def test_too_little_data_is_said_so(path, kept, caplog):
    with pytest.raises(StreamqError, match="too little data"):
        analyze(path, f"--epsilon 1 --filter {kept}")
    assert "No series has the 232 or so users" in caplog.text


@pytest.mark.parametrize(
    ("flags", "complaint"),
    [
        *((f"--epsilon {bad}", "epsilon must be") for bad in ("0", "-1", "nan", "inf", "1e-300")),
        ("--epsilon 1 --max-events 0", "max_events must be"),
        ("--max-events 3", "needs --epsilon"),
        ("--public arm=a", "needs --epsilon"),
        ("--epsilon 1 --no-user", "needs their ids"),
        ("--epsilon 1 --public control", "LABEL=LIST"),
        ("--epsilon 1 --public os=mac", '"os" is not one of'),
        ("--epsilon 1 --public arm=", "list the values of arm"),
        ("--epsilon 1 --public arm=a --segments os", "list the values of os"),
        ("--epsilon 1 --mechanism paper", "Declare them"),
        ("--epsilon 1 --mechanism paper --bins default", "at most 2,100 bins"),
        ("--epsilon 1 --check bootstrap", "--epsilon"),
    ],
)
def test_bad_flags_get_a_clear_message(path, flags, complaint):
    with pytest.raises(ConfigError, match=complaint):
        analyze(path, flags)


def test_the_missing_extra_is_named(frame, monkeypatch):
    monkeypatch.setitem(sys.modules, "opendp.prelude", None)
    with pytest.raises(StreamqError, match=r"streamq\[privacy\]"):
        release(frame, epsilon=1)


@pytest.mark.parametrize("mechanism", ["groups", "paper"])
def test_failures_hosts_and_builds_are_not_released(frame, mechanism):
    odd = pl.col("arm") == "telltale"
    name = pl.when(odd).then(pl.lit("telltale")).otherwise(pl.lit("usual"))
    data = frame.gather_every(20).with_columns(
        arm=pl.col("arm").replace("telltale", "canary"), status=200 + 300 * odd, pod=name, v=name
    )
    settings = {"failure": "status>=500", "host": "pod", "build": "v", "bins": "linear:20:0:400"}
    public = {"arm": "control,canary"}
    report = release(data, epsilon=1, public=public, mechanism=mechanism, **settings)
    assert report.comparisons
    assert report.failure_rates == report.decisions == report.alerts == ()
    assert "telltale" not in json.dumps(report.to_dict())
    assert sum("has no failure rates" in warning for warning in report.warnings) == 1
