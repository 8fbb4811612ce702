"""Decisions on simulated rollouts, through the real state. The calibration repeats them."""

from dataclasses import replace

import numpy as np
import pytest

import streamq
from benchmarks.calibration.rollout_traffic import ON_HOSTS, Rollout
from streamq.config import Config
from streamq.report.build import build_report
from streamq.service.batch_queue import move_to_shard
from streamq.state.shard import Shard
from streamq.state.snapshot import Snapshot
from tests.support.snapshots import clustered, report, view

BEGAN = 1_700_000_060
WIDE = {"tolerance": 0.15}


def at_the_end(rollout, seed=0, shards=1):
    fields = {"host": "host"} if rollout.host_sd else {}
    fields |= {"build": "build"} if rollout.builds else {}
    config = Config(failure="status>=500", **fields, **rollout.settings)
    batch, now = rollout.draw(np.random.default_rng(seed), BEGAN), BEGAN + 60 * rollout.minutes
    snapshots = []
    for number in range(shards):
        shard = Shard(config, np.random.default_rng(0))
        own = {
            name: (rows := getattr(batch, name)).take(rows.user % shards == number)
            for name in ("events", "failures")
        }
        move_to_shard([replace(batch, **own)], shard, now)
        snapshots.append(shard.snapshot(now))
    return build_report(Snapshot.merge(snapshots), config)


def verdicts(judged):
    return {one.verdict for one in judged.comparisons}


def in_all(records, quantile=0.5):
    return next(r for r in records if r.window == "all" and r.quantile == quantile)


def again(first_slowdown, slowdown, gap, **more):
    return Rollout(
        15,
        before=30,
        share=lambda t: 0.2 * ((t >= 0) | (t < -gap)),
        slowdown=lambda t: np.where(t < 0, first_slowdown, slowdown),
        users_move=True,
        settings=WIDE,
        **more,
    )


def rolling(**more):
    return Rollout(20, share=lambda t: np.clip(t / 3, 0, 1), users_move=True, builds="arms", **more)


def cold(minutes, **settings):
    return Rollout(minutes, slowdown=lambda t: 1 + 2 * (t < 2), users_move=True, settings=settings)


@pytest.mark.parametrize(
    ("rollout", "decision", "missing", "words"),
    [
        (Rollout(15, settings=WIDE), "promote", None, "at most 15.0% worse than in control"),
        (Rollout(3), "wait", "time", "At this rate it needs about"),
        (Rollout(10, slowdown=1.25), "roll_back", None, "higher than in control (at least"),
        (Rollout(10, more_failures=0.02), "roll_back", None, "The failure rate of ms is"),
        (Rollout(3, more_failures=1), "roll_back", None, "100 points higher"),
        (Rollout(15, lost="random", settings=WIDE), "wait", "data", "events may be lost"),
        (
            Rollout(4, lost="slowest", settings={"failure_tolerance": 0.05}),
            "wait",
            "time",
            "if its slowest events were lost",
        ),
        (Rollout(5, lost="rejected"), "wait", "data", "are rejected"),
        (Rollout(3, panel=5, slowdown=2), "roll_back", None, "higher"),
        (Rollout(9, population=ON_HOSTS, canary_hosts=1, host_sd=0.08), "wait", "hosts", "Hosts"),
        (Rollout(15, population=ON_HOSTS, host_sd=0.08), "promote", None, "at most 5.0%"),
        (again(2, 1, gap=3), "promote", None, "Only its run since 2023-11-14 22:14 UTC"),
        (again(1, 1.3, gap=3), "roll_back", None, "Only its run since"),
        (again(2, 1, gap=0, builds="second"), "promote", None, "Only its run since"),
        (rolling(settings=WIDE), "promote", None, "than in 1.0"),
        (rolling(slowdown=1.25), "roll_back", None, "than in 1.0"),
        (cold(1, warm_up="2m"), "wait", "time", "is warming up"),
        (cold(20, warm_up="2m", **WIDE), "promote", None, "nothing has regressed."),
        (cold(4), "roll_back", None, "higher"),
        (cold(20, **WIDE), "promote", None, "Its slow start, until 2023-11-14 22:1"),
        (
            Rollout(30, slowdown=lambda t: 1 + 2 * (abs(t - 16) < 1)),
            *("wait", "time", "It has recovered"),
        ),
    ],
)
def test_the_decision_and_its_reason(rollout, decision, missing, words):
    (found,) = at_the_end(rollout).decisions
    assert (found.decision, found.missing, found.active) == (decision, missing, True), found.reason
    assert words in found.reason


@pytest.mark.parametrize("rollout", [Rollout(10, more_failures=0.5), Rollout(10, lost="slowest")])
def test_an_arm_that_sheds_requests_is_not_called_safe(rollout):
    assert not verdicts(at_the_end(rollout)) & {"safe", "improvement"}


@pytest.mark.parametrize(
    ("step", "raw_ratio", "width"),
    [(20, 1.5, 0.04), (20.5, 1.5, 0.04), (21, 1.5, 0.04), (38.5, 1.3, 0.07), (39.5, 1.2, 0.07)],
)
def test_a_ramp_is_set_against_the_control_at_the_same_times(step, raw_ratio, width):
    """Everything is twice as slow while the canary has half the traffic."""
    rng, count = np.random.default_rng(0), 200_000
    minute = rng.uniform(0, 40, count)
    canary = rng.random(count) < np.where(minute < step, 0.02, 0.5)
    values = rng.lognormal(5, 0.3, count) * np.where(minute < step, 1, 2) * np.where(canary, 1.1, 1)
    columns = {"user_id": np.arange(count), "ts": BEGAN + 40 + 60 * minute, "value": values}
    judged = streamq.analyze(columns | {"arm": np.where(canary, "canary", "control")})
    arm, control = (r.estimate for r in judged.results if r.quantile == 0.5)
    assert arm / control > raw_ratio
    for quantile in (0.5, 0.95):
        change = in_all(judged.comparisons, quantile)
        assert change.lift_lower < 0.1 < change.lift_upper < change.lift_lower + width


def test_the_hosts_widen_the_interval_by_their_spread():
    rollout = Rollout(20, population=ON_HOSTS, canary_hosts=1, host_sd=0.08)
    errors = [in_all(at_the_end(rollout, seed).comparisons) for seed in range(6)]
    assert np.mean([one.lift_se / (1 + one.lift) for one in errors]) == pytest.approx(
        0.082, rel=0.2
    )


def test_the_standard_error_for_shared_users_is_the_spread_over_repeats():
    changes = [in_all(at_the_end(Rollout(2, 0, panel=12), seed).comparisons) for seed in range(40)]
    spread = np.std([one.lift for one in changes])
    assert spread < 0.03
    assert np.mean([one.lift_se for one in changes]) == pytest.approx(spread, rel=0.4)


def test_shards_come_to_the_decision_of_one_process():
    rollout = again(2, 1.3, gap=5, host_sd=0.03, canary_hosts=3)
    single, merged = at_the_end(rollout), at_the_end(rollout, shards=3)
    assert merged.decisions == single.decisions
    for ours, theirs in zip(merged.failure_rates, single.failure_rates, strict=True):
        assert (ours.failures, ours.effect) == pytest.approx((theirs.failures, theirs.effect))


def test_failure_rates_have_the_clustered_standard_error():
    rng = np.random.default_rng(0)
    users = rng.integers(3000, size=60_000)
    failed = rng.random(len(users)) < rng.beta(0.1, 2, 3000)[users]
    columns = {"user_id": users, "value": rng.random(len(users)), "status": 200 + 300 * failed}
    (rate,) = streamq.analyze(columns, failure="status>=500").failure_rates
    residuals = np.bincount(users, failed - failed.mean())
    assert (rate.failures, rate.events, rate.verdict) == (failed.sum(), len(users), None)
    assert rate.se == pytest.approx(np.linalg.norm(residuals) / len(users), rel=0.25)
    assert rate.lower < rate.rate == failed.mean() < rate.upper


def test_one_look_decides_on_less_data_and_says_that_failures_are_unseen():
    arms = {"control": view(*clustered(0, 2000)), "b": view(*clustered(1, 2000))}
    (sequential,), (once,) = (report(arms, one_look=flag).decisions for flag in (False, True))
    assert (sequential.decision, sequential.missing) == ("wait", "users")
    assert once.decision == "promote"
    assert "No failure condition is set" in once.reason


def test_a_promotion_needs_its_own_quantiles_even_if_they_are_not_shown():
    users, values = clustered(1, 5000)
    arms = {"control": view(*clustered(0, 5000)), "b": view(users, values + (values > 150) * 100)}
    judged = report(arms, quantiles=[0.25])
    assert [(c.quantile, c.verdict) for c in judged.comparisons] == [(0.25, "safe")]
    assert judged.decisions[0].reason.startswith("P95 of ms is")


def test_a_metric_that_the_arm_lacks_holds_it_back():
    rng, count = np.random.default_rng(0), 40_000
    arms = rng.choice(["control", "canary"], count)
    metrics = np.where((arms == "control") & (rng.random(count) < 0.1), "pay", "browse")
    columns = {"arm": arms, "metric": metrics, "value": rng.lognormal(5, 0.1, count)}
    (decision,) = streamq.analyze(columns, no_user=True).decisions
    assert (decision.decision, decision.missing, decision.metric) == ("wait", "data", "pay")


def test_each_build_is_compared_with_the_one_that_it_replaced():
    rng, count = np.random.default_rng(0), 90_000
    minute = rng.uniform(0, 90, count)
    number = np.clip((minute + rng.uniform(-2, 2, count)) // 30, 0, 2).astype(int)
    columns = {
        "ts": BEGAN + 60 * minute,
        "version": np.array(["f3a", "09c", "b71"])[number],
        "value": rng.lognormal(5, 0.2, count) * np.array([1, 1, 1.3])[number],
    }
    judged = streamq.analyze(columns, no_user=True, build="version")
    assert [(d.arm, d.control, d.decision, d.active) for d in judged.decisions] == [
        ("09c", "f3a", "promote", False),
        ("b71", "09c", "roll_back", True),
    ]


def test_a_night_without_traffic_and_sparse_events_start_no_new_run():
    rng = np.random.default_rng(0)
    seconds = np.concatenate([day * 86_400 + rng.uniform(0, 36_000, 1000) for day in range(5)])
    arms = rng.choice(["control", "canary"], len(seconds), p=[0.8, 0.2])
    columns = {"ts": BEGAN + seconds, "arm": arms, "value": rng.random(len(seconds))}
    (decision,) = streamq.analyze(columns, no_user=True).decisions
    assert decision.started == (BEGAN + seconds[arms == "canary"].min()) // 60 * 60
