import json
import math

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner
from scipy import stats

from streamq.analysis.ratio import METHODS, estimate_ratios, ratio
from streamq.cli.app import app
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from streamq.ingest.decoder import Decoder
from tests.support.payloads import requests

EVENTS = requests(users=400)


def pick(records, arm="all", method="delta"):
    (found,) = (one for one in records if (one.arm, one.method) == (arm, method))
    return found


@pytest.mark.parametrize("denominator", [None, "concurrency"])
def test_the_ratio_and_its_error_come_from_each_users_totals(denominator):
    report = ratio(EVENTS, denominator=denominator, resamples=500)
    x = pl.col(denominator).sum() if denominator else pl.len()
    users = EVENTS.filter(arm="canary").group_by("user_id").agg(y=pl.col("value").sum(), x=x)
    expected = users["y"].sum() / users["x"].sum()
    se = stats.sem(users["y"] - expected * users["x"]) / users["x"].mean()
    found = pick(report.results, "canary")
    assert (found.estimate, found.se, found.users) == pytest.approx((expected, se, 200))
    for method in METHODS:
        one = pick(report.results, "canary", method)
        assert (one.lower, one.upper) == pytest.approx((found.lower, found.upper), abs=se / 2)
        change = pick(report.comparisons, "canary", method)
        assert change.lift == pytest.approx(
            one.estimate / pick(report.results, "control", method).estimate - 1
        )
        assert 0 < change.lift_lower < change.lift < change.lift_upper


@pytest.mark.parametrize("no_user", [False, True])
def test_batching_changes_nothing(no_user):
    config = Config(no_user=no_user)
    shuffled = EVENTS.sample(fraction=1, shuffle=True, seed=0)
    batches = (Decoder(config).decode_frame(part, 0) for part in shuffled.iter_slices(80))
    found = pick(estimate_ratios(batches, config, resamples=100).results, "control")
    whole = pick(ratio(EVENTS, no_user=no_user, resamples=100).results, "control")
    assert (found.se, found.users) == pytest.approx((whole.se, whole.users))
    assert (found.users == found.events) == no_user


def test_a_zero_denominator_is_named():
    with pytest.raises(StreamqError, match='"sent" adds up to zero'):
        ratio({"user_id": [1, 2], "value": [1, 2], "sent": [0, 0]}, denominator="sent")
    sent = (pl.col("arm") == "canary").cast(int)
    report = ratio(EVENTS.with_columns(sent=sent), denominator="sent", resamples=100)
    assert pick(report.results, "control").estimate is None
    assert pick(report.comparisons, "canary").lift is None
    assert "adds up to zero" in report.warnings[0]
    json.dumps(report.to_dict(), allow_nan=False)


def test_missing_denominators_and_bad_values_are_counted():
    data = {"user_id": [1, 2, 3, 4], "value": [1, 5, 100, -1], "sent": [1, 2, None, 1]}
    report = ratio(data, denominator="sent")
    assert pick(report.results).estimate == 2
    assert report.rejected == {"negative_value": 1}
    assert "only 2 users" in report.warnings[0]
    assert "leaves out 1 " in report.warnings[1]
    with pytest.raises(StreamqError, match='"snet"'):
        ratio(data, denominator="snet")


@pytest.mark.parametrize(
    ("users", "values", "warning"),
    [([1, 1], [1, 2], "one user"), (range(50), [0] * 50, "same"), ([1, 2, 2], [0.1] * 3, "same")],
)
def test_no_spread_gives_no_false_certainty(users, values, warning):
    report = ratio({"user_id": list(users), "value": values})
    assert {(one.lower, one.upper) for one in report.results} == {(None, None)}
    assert pick(report.results).estimate == pytest.approx(np.mean(values))
    assert warning in report.warnings[0]


@pytest.mark.filterwarnings("error")
def test_tiny_sparse_inputs_always_give_strict_json():
    rng = np.random.default_rng(0)
    for _ in range(60):
        data = {
            "user_id": rng.integers(6, size=8),
            "arm": rng.choice(["control", "b"], 8),
            "value": rng.poisson(0.7, 8),
            "sent": np.r_[9, rng.integers(-1, 2, 7)],
        }
        report = ratio(data, denominator="sent", resamples=100)
        json.dumps(report.to_dict(), allow_nan=False)
        for one in report.comparisons:
            lower = -math.inf if one.lift_lower is None else one.lift_lower
            assert one.lift_upper is None or lower <= one.lift_upper


def test_a_missing_control_and_bad_settings_are_named():
    assert "no control 'old'" in ratio(EVENTS, control="old", resamples=100).warnings[0]
    with pytest.raises(ConfigError, match="resamples"):
        ratio(EVENTS, resamples=1)
    with pytest.raises(ConfigError, match="max_series"):
        ratio(EVENTS, max_series=1)


def test_the_command_prints_what_python_returns(tmp_path):
    EVENTS.write_csv(path := tmp_path / "events.csv")
    arguments = ["ratio", str(path), "--denominator", "concurrency", "--seed", "3"]
    printed = CliRunner().invoke(app, [*arguments, "--json"], catch_exceptions=False).stdout
    expected = ratio(path, denominator="concurrency", seed=3)
    assert json.loads(printed) == json.loads(json.dumps(expected.to_dict()))
    table = CliRunner().invoke(app, arguments, catch_exceptions=False).stdout
    assert "value per concurrency" in table
    assert all(table.count(method) == 2 for method in METHODS)
    assert f"{pick(expected.results, 'canary').estimate:.2f}" in table
