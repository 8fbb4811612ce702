"""What fewer bins cost: Tables 2 and 3 and Figure 2 of Yao, Li and Lu. Seeded and untimed.

    python -m benchmarks.bins --data DIR [--figure docs/images/bins-error.png]

A third of the users are the history that bins are fitted to. The rest are dealt into two arms,
again and again, and one arm's values are raised by 10%. The baseline is that paper's Algorithm 1
on the raw events.
"""

import argparse
from itertools import islice
from pathlib import Path

import numpy as np
from scipy.special import ndtr, ndtri
from scipy.stats import kstest

from benchmarks.calibration.peers import published
from benchmarks.calibration.tables import table
from benchmarks.calibration.traffic import read_flights, read_pings
from streamq.analysis.fit_bins import fit_edges
from streamq.sketch.bins import DEFAULT_LAYOUT, LogLinear, bin_count
from streamq.sketch.cells import Cells
from streamq.sketch.custom_bins import bounded, linear
from streamq.sketch.user_histograms import summarize
from streamq.stats.aa_splits import split_users
from streamq.stats.effects import Effects
from streamq.stats.quantiles import estimate_quantiles
from streamq.stats.summary_batch import SummaryBatch
from tests.support.snapshots import clustered

QUANTILES = np.array([0.5, 0.95, 0.99])
NAMES = ["P50", "P95", "P99"]
COUNTS = (20, 50, 100, 200, 500, 1000)
PAPER = np.array([[0.021, 0.048, 0.004], [0.042, 0.007, 0.076]])
"""Its errors with 1,000 bins, in the effect and in the standard error."""
Z = ndtri(0.975)


def full_data(users, values):
    """Each quantile's nearest-rank estimate and clustered standard error."""
    n, ordered, totals = len(values), np.sort(values), np.bincount(users)
    k, reach = np.count_nonzero(totals), np.sqrt(QUANTILES * (1 - QUANTILES) / n)
    lower, estimates, upper = (
        ordered[np.ceil((QUANTILES + side * Z * reach) * n - 1e-9).astype(int) - 1]
        for side in (-1, 0, 1)
    )
    under = np.array([np.bincount(users, values <= estimate) for estimate in estimates])
    residuals = under - under.sum(axis=1, keepdims=True) / n * totals
    deviation = np.sqrt(k / (k - 1) * (residuals**2).sum(axis=1)) / n
    return estimates, deviation / reach * (upper - lower) / (2 * Z)


def effects_of(pairs):
    arms = (estimate_quantiles(SummaryBatch(arm), QUANTILES) for arm in zip(*pairs, strict=True))
    return Effects(*map(published, arms))


class Population:
    def __init__(self, name, users, values, deals):
        rng = np.random.default_rng(0)
        self.name, size = name, users.max() + 1
        past = (rng.permutation(size) % 3 == 0)[users]
        self.users, self.values = users[~past], values[~past]
        fine = np.bincount(DEFAULT_LAYOUT.index(values[past]), minlength=bin_count(DEFAULT_LAYOUT))
        self.history = [fine.astype(float)]
        self.bounds = values[past].min(), 2 * np.quantile(values[past], 0.999)
        self.raised = [(rng.permutation(size) % 2 == 0)[self.users] for _ in range(deals)]
        arms = np.array([[full_data(*arm) for arm in pair] for pair in self.pairs()])
        (arm, arm_se), (control, control_se) = arms.transpose(1, 2, 0, 3)
        self.baseline = np.stack([arm - control, np.hypot(arm_se, control_se)])

    def pairs(self):
        for up in self.raised:
            yield (self.users[up], self.values[up] * 1.1), (self.users[~up], self.values[~up])

    def fitted(self, count, focus=()):
        return fit_edges(self.history, count, focus, *self.bounds)

    def errors(self, layout):
        """By deal and quantile: the relative errors of the effect and its SE, and a width."""
        effects = effects_of(
            [summarize(users.astype(np.uint64), values, layout) for users, values in pair]
            for pair in self.pairs()
        )
        errors = np.abs(np.stack([effects.effect, effects.effect_se]) / self.baseline - 1)
        interval, _ = effects.intervals()
        return np.stack([*errors, interval.upper - interval.lower])


def accuracy(population):
    """The paper's Table 2, as medians over the deals."""
    layouts = {f"{count:,} even": population.fitted(count) for count in COUNTS}
    layouts |= {f"{count} focused": population.fitted(count, [*QUANTILES]) for count in (50, 200)}
    effect, se = np.median(population.baseline, axis=1)
    rows = [["Baseline", *(f"{figure:.3g}" for figure in np.column_stack([effect, se]).flat), ""]]
    for name, layout in (layouts | {"default": DEFAULT_LAYOUT}).items():
        errors = np.median(population.errors(layout), axis=1)
        rows.append([name, *(f"{error:.1%}" for error in errors[:2].T.flat), f"{errors[2, 0]:.3g}"])
    header = [f"{name} {what}" for name in NAMES for what in ("effect", "SE")]
    table(f"Median errors on {population.name}", ["Bins", *header, "P50 interval's width"], rows)


def against_the_paper(populations):
    rows = [["The paper, 1,000 bins", *(f"{target:.1%}" for target in PAPER.flat)]]
    for population in populations:
        name, errors = population.name, population.errors(DEFAULT_LAYOUT)[:2]
        medians, worst = np.median(errors, axis=1), errors.max(axis=1)
        figures = zip(medians.flat, worst.flat, PAPER.flat, strict=True)
        rows.append([name, *(f"{m:.2%} ({w:.2%}){' MISSED' * int(m > t)}" for m, w, t in figures)])
    header = ["Data", *(f"{name} {what}" for what in ("effect", "SE") for name in NAMES)]
    table("The default layout's median (worst) error", header, rows)


def aa_rows(population, splits):
    """The paper's Table 3, for its own interval and then for streamq's."""
    layout = population.fitted(1000)
    cells = Cells.of(population.users.astype(np.uint64), layout.index(population.values))
    halves = split_users(cells, layout, np.random.default_rng(0))
    p_values = []
    for _ in range(splits // 100):
        effects = effects_of(islice(halves, 100))
        p_values.append([2 * ndtr(-np.abs(effects.effect / effects.effect_se)), effects.p_value()])
    for name, methods in zip(NAMES, np.hstack(p_values).transpose(2, 0, 1), strict=True):
        row = [population.name, name]
        for p in methods:
            uniform = kstest(p, "uniform").pvalue
            row += [f"{uniform:.1g}", f"{np.mean(p >= 0.05):.1%}", f"{np.mean(p >= 0.01):.1%}"]
        yield row


def figure(population, path):
    """The paper's Figure 2."""
    from matplotlib.figure import Figure

    families = {
        "linear": [linear(count, *population.bounds) for count in COUNTS],
        "log-linear": [bounded(LogLinear(bits), *population.bounds) for bits in range(1, 8)],
        "fitted, even": [population.fitted(count) for count in COUNTS],
        "fitted, focused": [population.fitted(count, [*QUANTILES]) for count in COUNTS],
    }
    drawing = Figure(figsize=(9, 3.6), layout="constrained")
    panels = dict(zip((0, 2), drawing.subplots(1, 2, sharey=True), strict=True))
    for (name, layouts), marker in zip(families.items(), "os^D", strict=True):
        counts = [len(layout.edges) - 1 for layout in layouts]
        errors = np.array([np.median(population.errors(one)[0], axis=0) for one in layouts])
        for column, panel in panels.items():
            panel.loglog(counts, 100 * errors[:, column], marker=marker, label=name)
    for column, panel in panels.items():
        panel.set(title=f"{NAMES[column]} of {population.name}", xlabel="bins")
        panel.set_xticks(COUNTS, map(str, COUNTS))
        panel.yaxis.set_major_formatter("{x:g}%")
        panel.grid(alpha=0.3)
    panels[0].set_ylabel("median error of the effect")
    panels[0].legend(frameon=False)
    drawing.savefig(path, dpi=110, metadata={"Software": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--data", type=Path, help="the folder with ripe-atlas-ping.csv.gz")
    parser.add_argument("--figure", type=Path, help="a picture to write; needs matplotlib")
    parser.add_argument("--splits", type=int, default=4000, help="of the A/A test")
    arguments = parser.parse_args()
    real = [Population("pings", *read_pings(arguments.data), 40)] if arguments.data else []
    real += [Population("flights", *flights, 20)] if (flights := read_flights()) else []
    populations = [*real, Population("simulated", *clustered(0, 190_000), 20)]
    for population in real or populations:
        accuracy(population)
    against_the_paper(populations)
    measures = "KS p", "95% cover", "99% cover"
    header = [f"{method}: {what}" for method in ("± z·SE", "streamq") for what in measures]
    rows = [row for population in real for row in aa_rows(population, arguments.splits)]
    table("A/A tests with 1,000 even bins", ["Data", "Quantile", *header], rows)
    if arguments.figure:
        figure(populations[0], arguments.figure)


if __name__ == "__main__":
    main()
