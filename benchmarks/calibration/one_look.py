"""Coverage and false alarms at one look."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from benchmarks.calibration import peers
from benchmarks.calibration.traffic import QUANTILES, generator
from streamq.sketch.user_histograms import summarize
from streamq.stats.effects import Effects
from streamq.stats.quantiles import Quantiles, estimate_quantiles
from streamq.stats.rank_bounds import Z95
from streamq.stats.summary_batch import SummaryBatch

OURS = "streamq"


class Cell(NamedTuple):
    """How often something happened to one method in one setting."""

    method: str
    population: str
    users: str
    quantile: float
    rate: float
    runs: int

    @property
    def error(self):
        """The Monte Carlo standard error."""
        return np.sqrt(self.rate * (1 - self.rate) / self.runs)


def cells(method, population, users, quantiles, happened, runs=None):
    """`happened` has a row for each run and a column for each quantile."""
    rates = np.mean(happened, axis=0)
    return [
        Cell(method, population, users, p, rate, runs or len(happened))
        for p, rate in zip(quantiles, rates, strict=True)
    ]


@dataclass(frozen=True)
class Arms:
    """Independent arms of one size from one population."""

    population: object
    users: int
    quantiles: Quantiles
    normal: dict
    """By method, the estimates and standard errors of those that use estimate ± z·se."""

    @staticmethod
    def draw(population, users, runs, quantiles=QUANTILES, *, with_gbstats=True):
        rng = generator("one look", population.name, users)
        summaries, ends, theirs = [], [], []
        for _ in range(runs):
            user, values = population.draw(rng, users)
            clusters = population.clusters(rng, user)
            summaries.append(summarize(clusters.astype(np.uint64), values))
            ends.append((values.min(), values.max()))
            if with_gbstats:
                theirs.append(peers.gbstats(clusters, values, quantiles))
        ours = estimate_quantiles(SummaryBatch(summaries, *np.transpose(ends)), quantiles)
        normal = {"published": (ours.estimate, peers.published(ours).se)}
        if with_gbstats:
            normal["gbstats"] = tuple(np.swapaxes(theirs, 0, 1))
        return Arms(population, users, ours, normal)


def coverage(arms):
    """How often each method's 95% interval holds the true quantile."""
    ours, naive = arms.quantiles, peers.ignoring_users(arms.quantiles)
    intervals = {
        OURS: (ours.lower(), ours.upper()),
        "Korn-Graubard": peers.korn_graubard(ours),
        **{name: (x - Z95 * se, x + Z95 * se) for name, (x, se) in arms.normal.items()},
        "ignoring users": (naive.lower(), naive.upper()),
    }
    levels = ours.p[0]
    truth = arms.population.truth(levels)
    return [
        cell
        for method, (lower, upper) in intervals.items()
        for cell in cells(
            method, arms.population.name, f"{arms.users:,}", levels,
            (lower <= truth) & (truth <= upper),
        )
    ]  # fmt: skip


def false_alarms(arms, controls, pairings=10):
    """How often the effect's 95% interval leaves out zero.

    Each arm meets several controls, which costs no new data. Only disjoint pairs count as runs,
    so the Monte Carlo error is overstated.
    """
    count, others = len(arms.quantiles.p), len(controls.quantiles.p)
    rows = np.repeat(np.arange(count), pairings)
    against = (rows + np.tile(np.arange(1, pairings + 1), count)) % others
    arm, control = arms.quantiles.take(rows), controls.quantiles.take(against)
    alarms = {OURS: _apart(arm, control)}
    for name, (x, se) in arms.normal.items():
        y, control_se = (array[against] for array in controls.normal[name])
        alarms[name] = np.abs(x[rows] - y) > Z95 * np.hypot(se[rows], control_se)
    alarms["ignoring users"] = _apart(peers.ignoring_users(arm), peers.ignoring_users(control))
    users = f"{arms.users:,} v {controls.users:,}"
    runs = count // 2 if arms is controls else min(count, others)
    return [
        cell
        for method, alarm in alarms.items()
        for cell in cells(method, arms.population.name, users, arm.p[0], alarm, runs)
    ]


def _apart(arm, control):
    effect, _ = Effects(arm, control).intervals()
    return (effect.lower > 0) | (effect.upper < 0)
