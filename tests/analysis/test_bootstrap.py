import json
import math
from fractions import Fraction

import numpy as np
import polars as pl
import pytest
from scipy import stats

from streamq.analysis.bootstrap import bootstrap
from streamq.export.terminal.bootstrap_tables import bootstrap_tables
from streamq.export.terminal.tables import show
from streamq.sketch.bins import DEFAULT_LAYOUT
from streamq.sketch.cells import Cells
from streamq.stats.cluster_bootstrap import MAX_UNITS, resample_quantiles
from tests.support.payloads import requests

EVENTS = requests(users=1000, user_sigma=0.6)


def pick(checks, arm, quantile, statistic="quantile"):
    (found,) = (c for c in checks if (c.arm, c.quantile, c.statistic) == (arm, quantile, statistic))
    return found


def test_each_draw_is_the_quantile_of_the_resampled_users_raw_events():
    data = np.random.default_rng(0)
    users, values = data.integers(30, size=400).astype(np.uint64), data.lognormal(3, 1, 400)
    cells = Cells.of(users, DEFAULT_LAYOUT.index(values))
    levels = [0.01, 0.55, 0.999]
    draws = resample_quantiles(cells, DEFAULT_LAYOUT, levels, 40, np.random.default_rng(1))
    rng = np.random.default_rng(1)
    user_of_unit = np.argsort(rng.permutation(30))
    for resample in range(40):
        drawn = user_of_unit[rng.integers(30, size=30)]
        events = np.sort(np.concatenate([values[users == user] for user in drawn]))
        for level, (value, floor, ceiling) in zip(levels, draws, strict=True):
            exact = events[math.ceil(Fraction(str(level)) * len(events)) - 1]
            assert floor[resample] <= exact < ceiling[resample]
            assert floor[resample] < value[resample] < ceiling[resample]


def test_the_lift_agrees_with_scipys_bootstrap_of_the_raw_events():
    canary, control = (
        [group["value"].to_numpy() for group in EVENTS.filter(arm=arm).partition_by("user_id")]
        for arm in ("canary", "control")
    )

    def lift(ours, theirs):
        one = np.median(np.concatenate([canary[user] for user in ours]))
        return one / np.median(np.concatenate([control[user] for user in theirs])) - 1

    everyone = np.arange(500)
    expected = stats.bootstrap(
        (everyone, everyone), lift, n_resamples=2000, method="percentile", rng=0
    )
    found = pick(bootstrap(EVENTS), "canary", 0.5, "lift")
    assert found.bootstrap_se == pytest.approx(expected.standard_error, rel=0.07)
    interval = found.bootstrap_lower, found.bootstrap_upper
    assert interval == pytest.approx(expected.confidence_interval, abs=0.012)


def test_it_sees_the_clustering_that_the_delta_method_does():
    clustered, independent = (
        pick(bootstrap(EVENTS, no_user=no_user), "control", 0.5) for no_user in (False, True)
    )
    assert clustered.bootstrap_se == pytest.approx(clustered.se, rel=0.25)
    assert independent.bootstrap_se == pytest.approx(independent.se, rel=0.25)
    assert clustered.bootstrap_se > 1.7 * independent.bootstrap_se


def test_grouping_many_users_keeps_the_spread():
    events = requests(users=3 * MAX_UNITS, per_user=4, user_sigma=0.6).drop("arm")
    (check,) = bootstrap(events, quantiles=0.9, resamples=500)
    assert check.bootstrap_se == pytest.approx(check.se, rel=0.15)


def test_the_seed_decides_the_result_and_the_order_of_events_does_not():
    def interval(events, seed):
        found = pick(bootstrap(events, seed=seed, resamples=200), "canary", 0.95, "lift")
        return found.bootstrap_se, found.bootstrap_lower, found.bootstrap_upper

    assert interval(EVENTS, 1) == interval(EVENTS.reverse(), 1) != interval(EVENTS, 2)


@pytest.mark.filterwarnings("error")
def test_thin_data_gives_no_false_certainty():
    tail = pick(bootstrap(EVENTS.head(1000), resamples=100), "control", 0.999)
    assert (tail.upper, tail.bootstrap_upper) == (None, None)
    for check in bootstrap({"user_id": [7] * 500, "value": range(500)}, resamples=100):
        assert (check.bootstrap_se, check.bootstrap_lower, check.bootstrap_upper) == (None,) * 3
    zero = EVENTS.with_columns(value=pl.col("value") * (pl.col("arm") == "canary"))
    checks = bootstrap(zero, resamples=100)
    assert pick(checks, "canary", 0.5, "lift").bootstrap_lower is None
    json.dumps([check.to_dict() for check in checks], allow_nan=False)


def test_the_table_has_a_row_for_each_quantile_and_lift(capsys):
    checks = bootstrap(EVENTS, quantiles="0.5,0.95", resamples=200)
    show(bootstrap_tables(checks))
    rows = [line for line in capsys.readouterr().out.splitlines() if " to " in line]
    lift = pick(checks, "canary", 0.95, "lift")
    assert len(rows) == 6
    assert f"{lift.bootstrap_lower:+.1%} to {lift.bootstrap_upper:+.1%}" in rows[-1]
