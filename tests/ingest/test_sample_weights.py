"""Weights undo the bias of sampling, whether from a field or from OTLP's trace state."""

import numpy as np
import pytest
from hdrh.histogram import HdrHistogram

import streamq
from streamq.ingest.otlp.sampling import sample_weights
from streamq.ingest.text_column import TextColumn


@pytest.mark.parametrize(
    ("state", "weight"),
    [
        ("ot=th:8", 2),
        ("ot=th:0", 1),
        ("a=b, ot=rv:0123456789abcd;th:c ,c=d", 4),
        ("ot=th:e666;rv:ffffffffffffff", 65536 / 0x199A),
        ("", 1),
        ("not=th:8", 1),
        ("ot=width:8", 1),
        ("ot=th:8g", 1),
        ("ot=rv:1,x=a;th:8", 1),
    ],
)
def test_the_threshold_of_a_trace_state(state, weight):
    states = TextColumn.of([state.encode(), b"\xff"])
    assert sample_weights(states).tolist() == [pytest.approx(weight), 1]


def sampled(rng, users=3000):
    """Keeps the slow and the failed events, and 15% of the rest."""
    user = np.repeat(np.arange(users), rng.geometric(1 / 6, users))
    value = 100 * np.exp(rng.normal(0, 0.5, users)[user] + rng.normal(0, 0.5, len(user)))
    failed = rng.random(len(user)) < 0.02
    chance = np.where((value > 500) | failed, 1, 0.15)
    kept = rng.random(len(user)) < chance
    columns = {"user_id": user, "value": value, "failed": failed, "w": 1 / chance}
    return {name: column[kept] for name, column in columns.items()}


def test_intervals_cover_the_truth_under_tail_sampling():
    rng, truth = np.random.default_rng(0), [100, 100 * np.exp(1.6449 * 0.5**0.5), 0.02]
    covered = []
    for _ in range(200):
        report = streamq.analyze(data := sampled(rng), sample_weight="w", failure="failed=true")
        records = *report.results[:2], report.failure_rates[0]
        covered.append([one.lower <= t <= one.upper for one, t in zip(records, truth, strict=True)])
    assert np.mean(covered, axis=0).min() >= 0.93
    assert report.accepted == len(data["w"])
    assert report.failure_rates[0].events == pytest.approx(data["w"].sum(), rel=0.01)
    assert streamq.analyze(data).results[1].estimate > 1.5 * truth[1], "unweighted, it is far out"


def test_the_failure_rate_allows_for_heavy_failures_that_were_all_dropped():
    """Of 3,000 events, 500 are slow and sampled at 5%. So were 20 of the 50 failures."""
    values = np.sort(np.random.default_rng(0).lognormal(4, 1, 3000))
    kept = np.r_[:2500, 2500:3000:20]
    data = {"user_id": kept, "value": values[kept], "w": np.where(kept < 2500, 1, 20)}
    data["failed"] = (kept % 84 == 0) & (kept < 2500)
    (rate,) = streamq.analyze(data, sample_weight="w", failure="failed=true").failure_rates
    assert (rate.failures, rate.events) == (30, 3000)
    assert rate.upper > 50 / 3000


def test_with_no_users_a_weight_does_not_pass_for_more_events():
    values = np.random.default_rng(0).lognormal(4, 1, 5000)
    plain, weighted = (
        streamq.analyze({"value": values, "w": np.full(5000, w)}, no_user=True, **more).results[0]
        for w, more in [(1, {}), (100, {"sample_weight": "w"})]
    )
    assert weighted.events == 500_000
    assert weighted.upper - weighted.lower == pytest.approx(plain.upper - plain.lower, rel=0.2)


def test_failures_are_weighted_too_and_a_bad_weight_is_rejected():
    data = {
        "user_id": [1] * 7,
        "value": [1, 2] + [1] * 5,
        "w": ["3", "10", "", "0.5", "x", "nan", "1e12"],
    }
    report = streamq.analyze(data, sample_weight="w", failure="value=2")
    assert (report.accepted, report.rejected) == (3, {"bad_weight": 4})
    assert (report.failure_rates[0].failures, report.failure_rates[0].events) == (10, 14)


@pytest.mark.parametrize("weight", [1, 100])
def test_sampling_does_not_hide_that_an_arm_loses_its_slowest_events(weight):
    """A twelfth of the canary's requests time out, and are logged as -1."""
    rng, count = np.random.default_rng(0), 100_000
    user = rng.integers(0, count // 2, count)
    is_canary, values = user % 2 == 1, rng.lognormal(4, 0.4, count)
    values[is_canary & (rng.random(count) < 0.08)] = -1
    arm = np.where(is_canary, "canary", "control")
    data = {"user_id": user, "value": values, "arm": arm, "w": np.full(count, weight)}
    report = streamq.analyze(data, sample_weight="w")
    assert report.decisions[0].decision == "wait"
    assert report.losses[0].share == pytest.approx(0.08, abs=0.005)


def test_a_weight_that_makes_a_histogram_too_large_costs_only_its_record():
    histogram = HdrHistogram(1, 1000, 3)
    histogram.record_value(5, 100_000)
    data = {"user_id": [1, 2], "value": [histogram.encode().decode()] * 2, "w": [1e9, 2]}
    report = streamq.analyze(data, sample_weight="w")
    assert (report.results[0].events, report.rejected) == (200_000, {"bad_weight": 1})
