"""The window `all` under continuous looking: false verdicts, power and the sample ratio check."""

import numpy as np

from benchmarks.calibration import peers
from benchmarks.calibration.one_look import OURS, cells
from benchmarks.calibration.traffic import QUANTILES, generator, growing
from streamq.config import Config
from streamq.report.experiment_health import SAMPLE_RATIO_ALPHA
from streamq.stats.effects import Effects, joint_size
from streamq.stats.rank_bounds import Z95
from streamq.stats.sequential import growing_z, sample_ratio_p_value
from streamq.stats.verdicts import judge_change

ALPHA = 0.05
OBJECTIVE = "streamq, objective"


def new_users(population, most_users, runs, looks=1000):
    """Arms grow from 200 users to `most_users`; in a 95/5 split the small one is a 19th of that."""
    large = np.arange(looks) + np.geomspace(200, most_users - looks + 1, looks).round()
    small = (large / 19).round()
    sizes = np.union1d(small[small < 200], large)
    even, uneven = np.searchsorted(sizes, large), np.searchsorted(sizes, small)
    rng = generator("new users", population.name)

    def stream():
        user, values = population.draw(rng, most_users)
        return growing(population.clusters(rng, user), values, np.searchsorted(user, sizes))

    return _false_verdicts(population, stream, runs, {"50/50": even, "95/5": uneven}, even)


def returning_users(population, users, runs, looks=1000):
    """The same users keep coming back, in no order, until all their events are in."""
    rng = generator("returning users", population.name, users)

    def stream():
        user, values = population.draw(rng, users)
        order = rng.permutation(len(user))
        stops = np.arange(looks) + np.geomspace(100, len(user) - looks + 1, looks).astype(int)
        return growing(user[order], values[order], stops)

    every = np.arange(looks)
    return _false_verdicts(population, stream, runs, {f"{users:,} returning": every}, every)


def _false_verdicts(population, stream, runs, splits, control_looks):
    """Whether the sequential interval ever leaves out the truth, as any false verdict must.

    Each quantile gets the whole of α and no margin. Each arm is the next run's control.
    """
    truth, wrong = population.truth(), {}
    previous = stream()
    for _ in range(runs):
        current, control = stream(), previous.take(control_looks)
        for split, arm_looks in splits.items():
            arm = current.take(arm_looks)
            for method, misses in _misses(arm, control, truth).items():
                wrong.setdefault((method, split), []).append(misses.any(axis=0))
        previous = current
    return [
        cell
        for (method, split), happened in wrong.items()
        for cell in cells(method, population.name, split, QUANTILES, happened)
    ]


def _misses(arm, control, truth):
    effects = Effects(arm, control)
    distance, z = np.abs(effects.effect), growing_z(arm.size, ALPHA)
    se = Effects(*map(peers.published, (arm, control))).effect_se
    return {
        OURS: _leaves_out_zero(effects),
        OBJECTIVE: (arm.lower(z) > truth) | (arm.upper(z) < truth),
        "published": distance > Z95 * se,
        "published, sequential z": distance
        > growing_z(joint_size(effects.arm.size, effects.control.size), ALPHA) * se,
        "ignoring users": _leaves_out_zero(Effects(*map(peers.ignoring_users, (arm, control)))),
    }


def _leaves_out_zero(effects):
    _, lift = effects.intervals(
        growing_z(joint_size(effects.arm.size, effects.control.size), ALPHA)
    )
    return (lift.lower > 0) | (lift.upper < 0)


def power(population, quantile, slowdown, users, runs, looks=40):
    """With the default settings: the share of runs that end as a `regression`; the same for a
    test that is told the true standard error; and the median events in both arms at the first
    such verdict, which is infinite if it mostly never came."""
    config, column = Config(), QUANTILES.index(quantile)
    sizes = np.geomspace(users / 20, users, looks).round()
    rng = generator("power", population.name, quantile)

    def stream(factor):
        user, values = population.draw(rng, users, factor)
        return growing(population.clusters(rng, user), values, np.searchsorted(user, sizes))

    caught, events, last = [], [], []
    for _ in range(runs):
        effects = Effects(stream(slowdown), stream(1.0))
        z = growing_z(
            joint_size(effects.arm.size, effects.control.size), config.alpha / len(QUANTILES)
        )
        intervals = effects.intervals(z)
        verdicts = judge_change(
            *intervals, min_effect=config.min_effect, tolerance=config.tolerance
        )
        regression = verdicts[:, column] == "regression"
        seen = (effects.arm.batch.events + effects.control.batch.events)[regression]
        caught.append(regression[-1])
        events.append(seen.min(initial=np.inf))
        last.append((np.log1p(effects.lift[-1, column]), z[-1, column]))
    logs, z = np.transpose(last)
    ideal = np.mean(logs - z * logs.std() > np.log1p(config.min_effect))
    return np.mean(caught), ideal, np.quantile(events, 0.5, method="inverted_cdf")


def mismatches(expected, actual, runs, users=100_000, looks=1000):
    """The share of runs in which the sample ratio check ever fires, for an arm's share of users."""
    step = users // looks
    arm = generator("ratio", expected, actual).binomial(step, actual, (runs, looks)).cumsum(axis=1)
    counts = np.stack([arm, step * np.arange(1, looks + 1) - arm], axis=-1)
    p_values = sample_ratio_p_value(counts, np.array([expected, 1 - expected]))
    return np.mean(p_values.min(axis=1) < SAMPLE_RATIO_ALPHA)
