import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from scipy.stats import norm

from streamq.analysis.conditional.range_comparisons import Observations, compare_ranges
from streamq.cli.app import app
from streamq.conditional import explain
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from tests.support.payloads import KNEE, requests

EVENTS = requests()
SVG = "{http://www.w3.org/2000/svg}"


@pytest.fixture(scope="module")
def explanation():
    return explain(EVENTS, "payload")


def words(svg):
    return " ".join(text.text for text in ElementTree.fromstring(svg).iter(SVG + "text"))


def test_the_curves_follow_the_true_quantile(explanation):
    (panel,) = explanation.panels
    x = np.array(panel.x)
    truth = (40 + 0.6 * np.sqrt(x)) * np.exp(norm.ppf(0.95) * np.hypot(0.2, 0.2))
    for curve, factor in zip(panel.curves, (1, np.where(x > KNEE, 1.5, 1)), strict=True):
        assert np.mean(np.abs(curve.estimates / (truth * factor) - 1)) < 0.04


def test_the_canary_is_slower_just_where_it_was_made_so(explanation):
    for one in explanation.panels[0].ranges:
        inside = EVENTS.filter(pl.col("payload").is_between(one.start, one.stop), arm="canary")
        assert one.events == inside.height
        if one.stop < KNEE or one.start > KNEE:
            slowed = one.start > KNEE
            assert (one.verdict == "regression") == slowed
            assert one.lift_lower < 0.5 * slowed < one.lift_upper


def test_a_different_mix_of_events_is_not_a_different_curve():
    rng = np.random.default_rng(0)
    x = {"control": rng.lognormal(0, 1, 15_000), "canary": rng.lognormal(1, 1, 15_000)}
    x["capped"] = x["control"][x["control"] < 8]
    arms = {
        arm: Observations(at, at * rng.lognormal(0, 0.1, len(at)), 1.0) for arm, at in x.items()
    }
    ranges = compare_ranges(arms, "control", "value", 0.95, Config())
    assert {one.verdict for one in ranges} <= {"safe", "undecided"}
    assert max(one.stop for one in ranges if one.arm == "capped") < 8


def test_arms_with_no_values_in_common_are_not_compared():
    apart = pl.col("concurrency") + 100 * (pl.col("arm") == "canary")
    found = explain(EVENTS.head(1000).with_columns(apart), "concurrency")
    assert not found.panels[0].ranges
    assert "too little data to compare canary" in words(found.to_svg())


@pytest.mark.parametrize("with_ids", [True, False])
def test_clustered_users_raise_few_false_alarms(with_ids):
    """Each user has one payload size and one speed, so ignoring users would alarm most times."""

    def alarms(users):
        rng, count = np.random.default_rng(0), 0
        for _ in range(20):
            arms = {}
            for arm in ("control", "canary"):
                y = np.repeat(rng.lognormal(4, 0.5, 100), 10) * rng.lognormal(0, 0.1, 1000)
                arms[arm] = Observations(np.repeat(rng.random(100), 10), y, users)
            ranges = compare_ranges(arms, "control", "value", 0.5, Config())
            count += any(one.verdict in ("regression", "improvement") for one in ranges)
        return count

    assert alarms(np.repeat(np.arange(100, dtype=np.uint64), 10) if with_ids else 10.0) <= 1
    assert with_ids or alarms(1.0) > 15


def test_the_picture_shades_the_slow_range_and_stands_alone(explanation):
    svg = explanation.to_svg()
    root = ElementTree.fromstring(svg)
    control, canary = (
        np.array([point.split(",") for point in line.get("points").split()], float)
        for line in root.iter(SVG + "polyline")
    )
    (shade,) = (rect for rect in root.iter(SVG + "rect") if rect.get("fill-opacity"))
    shaded = canary[:, 0] >= float(shade.get("x"))
    assert np.mean((control - canary)[shaded, 1]) > 10 * abs(
        np.mean((control - canary)[~shaded, 1])
    )
    assert "canary is slower than control where payload is" in words(svg)
    assert "carry no intervals" in words(svg)
    assert not re.search("href|<script|url", svg)


def test_labels_stay_text_in_the_picture():
    arm = '<script>"&\x1b'
    svg = explain(EVENTS.head(600).with_columns(arm=pl.lit(arm)), "payload").to_svg()
    assert '<script>"&\\x1b' in words(svg)


def test_a_field_with_few_values_has_a_range_for_each():
    (panel,) = explain(EVENTS.head(4000), "concurrency", higher_is_better="value").panels
    assert [(one.start, one.stop) for one in panel.ranges] == [(1, 1), (2, 2), (4, 4), (8, 8)]
    assert "regression" not in {one.verdict for one in panel.ranges}
    for one in panel.ranges:
        values = EVENTS.head(4000).filter(concurrency=one.start, arm="canary")["value"]
        exact = np.quantile(values, 0.95, method="inverted_cdf")
        assert one.estimate == pytest.approx(exact, rel=0.001)


@pytest.mark.parametrize(
    ("events", "by", "message"),
    [
        (EVENTS, "paylod", '"paylod"'),
        (EVENTS, "arm", 'no event has a number in "arm"'),
        (EVENTS.with_columns(payload=7), "payload", '"payload" is always 7'),
        (EVENTS.head(50), "payload", "P95 needs 100 events"),
        (EVENTS.head(0), "payload", "no events"),
        (EVENTS, [], "name a numeric field"),
    ],
)
def test_data_that_gives_no_curve_says_why(events, by, message):
    with pytest.raises(StreamqError, match=message):
        explain(events, by)


def test_a_bad_quantile_is_refused():
    with pytest.raises(ConfigError, match="between 0 and 1"):
        explain(EVENTS, "payload", quantile=95)


def test_gaps_and_a_tiny_arm_are_reported_and_spoil_nothing_else():
    row = pl.int_range(pl.len())
    events = EVENTS.head(1000).with_columns(
        payload=pl.when(row % 10 > 0).then("payload"),
        arm=pl.when(row < 5).then(pl.lit("tiny")).otherwise("arm"),
    )
    found = explain(events, "payload", control="old")
    assert [curve.arm for curve in found.panels[0].curves] == ["canary", "control"]
    for expected in ('no number in "payload"', "tiny' has no curve", "Name it with --control"):
        assert expected in " ".join(found.warnings)


def test_the_command_prints_tables_and_writes_the_picture(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    EVENTS.head(6000).write_csv("events.csv")

    def run(line):
        return CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout

    printed = json.loads(run("explain --by payload events.csv --json"))
    assert printed == json.loads(json.dumps(explain("events.csv", "payload").to_dict()))
    assert not (tmp_path / "explain.svg").exists()
    tables = run("explain events.csv --by payload concurrency")
    picture = words((tmp_path / "explain.svg").read_text())
    for expected in ("P95 of value by payload", "by concurrency", "canary is slower than control"):
        assert expected in tables
        assert expected in picture
    with pytest.raises(ConfigError, match="would overwrite"):
        run("explain events.csv --by payload --svg events.csv")


def test_without_the_extra_every_entry_point_gives_one_line():
    script = """
import sys
sys.modules["sklearn"] = None
from streamq import conditional
from streamq.cli.app import main
from streamq.analysis.conditional.from_snapshot import respond
from streamq.config import Config
from streamq.state.snapshot import Snapshot

for use in (lambda c: c.QuantizationQuantileEstimator, lambda c: c.explain({}, "x")):
    try:
        use(conditional)
    except ImportError as error:
        print(error)
print(respond(Snapshot(0), Config(covariates="x"), {}).body.decode())
sys.argv[1:] = ["explain", "absent.csv", "--by", "x"]
main()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    lines = (done.stdout + done.stderr).splitlines()
    assert done.returncode == 1
    assert ["streamq[conditional]" in line for line in lines] == [True] * 4


def two_arms(x, values):
    users = np.arange(len(x))
    return {"user_id": users, "arm": np.where(users % 2, "b", "control"), "x": x, "value": values}


def test_a_field_too_fine_to_interpolate_is_an_error_and_not_a_verdict():
    rng = np.random.default_rng(0)
    data = two_arms(rng.integers(10**6, size=3000) * 5e-324, rng.exponential(100, 3000))
    with pytest.raises(StreamqError, match="too close together"):
        explain(data, "x")


def test_values_of_very_different_magnitudes_do_not_overflow():
    rng = np.random.default_rng(0)
    data = two_arms(rng.random(400), rng.choice([1e-300, 1e13], 400, p=[0.7, 0.3]))
    (panel,) = explain(data, "x").panels
    assert panel.curves[0].estimates[24] == pytest.approx(1e13, rel=0.01)
