"""Data that is thin or degenerate must give no NaN, no crash and no false certainty."""

import json
from dataclasses import asdict
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq.report.model import VERDICTS
from tests.support.snapshots import clustered, report, view

pytestmark = pytest.mark.filterwarnings("error")

VALUE = st.sampled_from([0, 1e-9, 10, 11, 1.7e13]) | st.floats(0, 1e4)
VIEW = st.builds(
    lambda events, copies, size: view(
        [user + 100 * copy for user, _ in events for copy in range(copies)],
        [value for _, value in events for _ in range(copies)],
        reservoir_size=size,
    ),
    st.lists(st.tuples(st.integers(0, 20), VALUE), max_size=20),
    st.sampled_from([1, 200]),
    st.sampled_from([0, 2000]),
)


def ordered(*numbers):
    known = [number for number in numbers if number is not None]
    return all(a <= b + 1e-12 * (1 + abs(b)) for a, b in pairwise(known))


def outcomes(judged):
    json.dumps(judged.to_dict(), allow_nan=False)
    return {r.status for r in judged.results} | {c.verdict for c in judged.comparisons}


@given(VIEW, VIEW, st.sampled_from([0.5, 0.05, 1e-7]))
def test_any_report_is_strict_json_with_nested_intervals(control, arm, alpha):
    arms = {"control": control, "b": {"all": arm, "5m": arm, "baseline": control}}
    judged = report(arms, alpha=alpha, quantiles=[1e-20, 0.1, 0.5, 0.999], objectives="p50<10")
    assert outcomes(judged) <= {"ok", *VERDICTS}
    for r in judged.results:
        assert ordered(0, r.lower, r.estimate, r.upper)
        assert (r.status == "ok") == (None not in (r.lower, r.upper)) == (r.events_needed is None)
        assert r.status == "ok" or r.events_needed > 0
    for c in judged.comparisons + judged.baselines:
        assert ordered(c.effect_lower, c.effect, c.effect_upper)
        assert ordered(-1, c.sequential_lower, c.lift_lower, c.lift)
        assert ordered(c.lift, c.lift_upper, c.sequential_upper)
        assert ordered(0, c.p_value, 1)
    for o in judged.objectives:
        assert ordered(0, o.share_over, 1)


def test_no_events():
    assert report({}).to_dict()["results"] == []


def test_all_values_equal():
    same = view(np.repeat(np.arange(500), 100), np.full(50_000, 7.3))
    judged = report({"control": same, "b": same})
    median, _, p999 = judged.results[:3]
    assert (median.lower, median.estimate, median.upper, median.se) == (7.3, 7.3, 7.3, 0)
    assert p999.upper is None, "500 users cannot rule out one slow user in 1,000"
    assert [c.verdict for c in judged.comparisons] == ["safe", "safe", "insufficient_data"]
    assert {c.p_value for c in judged.comparisons} == {1}


@pytest.mark.parametrize("users", [1, 2])
def test_a_user_or_two_with_5000_events_each(users):
    rng, user = np.random.default_rng(0), np.repeat(np.arange(users), 5000)
    arms = {n: view(user, rng.normal(mu, 5, len(user))) for n, mu in (("control", 100), ("b", 200))}
    judged = report(arms)
    assert outcomes(judged) == {"insufficient_data"}
    assert {(r.lower, r.upper) for r in judged.results} == {(None, None)}
    assert judged.results[0].estimate == pytest.approx(200, abs=1)
    assert judged.results[0].se is None
    assert min(c.p_value for c in judged.comparisons) > 0.4


def test_one_bot_is_visible_and_raises_no_alarm():
    users, values = clustered(1, 2000)
    slow = np.random.default_rng(0).normal(900, 50, 30_000)
    with_bot = view(np.append(users, np.full(30_000, 10**9)), np.append(values, slow))
    judged = report({"control": view(*clustered(0, 2000)), "b": with_bot})
    assert judged.windows[0].heaviest_share == pytest.approx(30_000 / (30_000 + len(users)))
    assert "regression" not in outcomes(judged)


def test_an_arm_that_has_gone_quiet():
    busy = view(*clustered(0, 2000))
    judged = report({"control": {"all": busy, "5m": busy}, "b": {"all": busy, "5m": view()}})
    assert "regression" not in outcomes(judged)
    quiet = [r for r in judged.results if (r.arm, r.window) == ("b", "5m")]
    assert {(r.events, r.estimate, r.status) for r in quiet} == {(0, None, "insufficient_data")}
    assert [r.events_needed for r in quiet] == [6, 72, 3700]
    assert [(c.p_value, c.verdict) for c in judged.comparisons if c.window == "5m"] == [
        (None, "insufficient_data")
    ] * 3


def test_alpha_near_1e_minus_7():
    arms = {"control": view(*clustered(0, 3000)), "b": view(*clustered(1, 3000, scale=1.5))}
    strict, usual = report(arms, alpha=1e-7).comparisons, report(arms).comparisons
    assert [c.verdict for c in strict] == ["regression", "regression", "insufficient_data"]
    assert strict[0].sequential_lower < usual[0].sequential_lower
    assert strict[0].lift_lower == usual[0].lift_lower


def test_the_dictionary_has_the_documented_shape():
    judged = report({"control": view(None, [1, 2]), "b": view(None, [3])})
    plain = json.loads(json.dumps(judged.to_dict()))
    names = "experiment metric arm segment window quantile "
    result = "estimate se lower upper events users rule reservoir_estimate status"
    comparison = (
        "control effect effect_se effect_lower effect_upper lift lift_se lift_lower lift_upper "
        "p_value sequential_lower sequential_upper verdict"
    )
    assert plain["results"][0].keys() >= set((names + result).split())
    assert plain["comparisons"][0].keys() >= set((names + comparison).split())
    assert plain["events"] == {"accepted": 0, "rejected": {}, "notes": {}}
    for table in ("results", "comparisons", "windows", "experiments"):
        assert plain[table] == [asdict(record) for record in getattr(judged, table)]


def test_values_too_small_for_the_bins_read_as_zero_in_both_arms():
    arms = {"control": view(None, [1e-9] + [5e-7] * 9999), "b": view(None, [5e-7] * 10_000)}
    assert {(c.effect, c.lift) for c in report(arms).comparisons} == {(0, None)}
