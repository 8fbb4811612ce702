"""Coverage when only some events are kept, each with its weight."""

import multiprocessing
from statistics import NormalDist

import numpy as np

import streamq
from benchmarks.calibration import tables
from benchmarks.calibration.traffic import CLUSTERED, generator

FAILURE_RATE = 0.02
TRUTH = [
    *(100 * np.exp(NormalDist().inv_cdf(p) * 0.5**0.5) for p in (0.5, 0.95, 0.999)),
    FAILURE_RATE,
]
SAMPLERS = {
    "10% of all": lambda values, _: np.full(len(values), 0.1),
    "Over 500 or failed, and 10% of the rest": lambda v, failed: np.where(
        (v > 500) | failed, 1, 0.1
    ),
    "Over 250 or failed, and 1% of the rest": lambda v, failed: np.where(
        (v > 250) | failed, 1, 0.01
    ),
    "In proportion to the value": lambda values, _: np.minimum(values / 1000, 1),
    "Under 200, and 5% of the rest": lambda values, _: np.where(values < 200, 1, 0.05),
}
"""Each gives every event's chance of being kept."""


def _covered(sampler, users, run):
    rng = generator("sampling", sampler, users, run)
    user, values = CLUSTERED.draw(rng, users)
    failed = rng.random(len(user)) < FAILURE_RATE
    chance = SAMPLERS[sampler](values, failed)
    kept = rng.random(len(user)) < chance
    columns = {"user_id": user, "value": values, "failed": failed, "weight": 1 / chance}
    data = {name: column[kept] for name, column in columns.items()}
    report = streamq.analyze(data, sample_weight="weight", failure="failed=true")
    return [
        (one.lower is None or one.lower <= truth) and (one.upper is None or truth <= one.upper)
        for one, truth in zip([*report.results, *report.failure_rates], TRUTH, strict=True)
    ]


def sampling(_, runs):
    def rows(pool):
        for sampler in SAMPLERS:
            for users in (500, 10_000):
                covered = pool.starmap(_covered, [(sampler, users, n) for n in range(runs(400))])
                shares = np.mean(covered, axis=0)
                yield [
                    sampler,
                    f"{users:,}",
                    *(f"{one:.1%}" + " (MISSED)" * int(one < 0.93) for one in shares),
                ]

    header = ["Events kept", "Users", "P50", "P95", "P999", "Failure rate"]
    with multiprocessing.get_context("spawn").Pool() as pool:
        tables.table(f"Coverage under sampling, in {runs(400)} runs", header, rows(pool))
