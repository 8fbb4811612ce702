"""Accuracy and coverage of private releases. Seeded and untimed.

    python -m benchmarks.privacy

The noise comes from a seeded sampler of OpenDP's distribution. Every quantile of the canary is
truly 10% over the control's, with or without the cap, except in the table about the cap.
"""

import argparse
from itertools import product

import numpy as np

from streamq.analysis.privacy.parameters import PrivacyParameters
from streamq.analysis.privacy.release import release_events
from streamq.config import Config
from tests.support.noise import seeded_noise, two_arms
from tests.support.snapshots import clustered

LIFT = 0.1
PUBLIC = {"arm": "control,canary"}


def wide(rng, users):
    """As `clustered`, but the logarithm of the values has a deviation of 1 and not 0.57."""
    user, values = clustered(rng, users)
    return user, 100 * (values / 100) ** (1 / np.hypot(0.35, 0.45))


def alike(rng, users):
    """The worst clustering that the cap allows: each user has five equal events."""
    return np.repeat(np.arange(users), 5), np.repeat(rng.lognormal(np.log(100), 0.57, users), 5)


def ten_each(rng, users):
    user = np.repeat(np.arange(users), 10)
    return user, 100 * np.exp(rng.normal(0, 0.35, users)[user] + rng.normal(0, 0.45, len(user)))


def slow_when_heavy(rng, users):
    user, values = clustered(rng, users)
    return user, values * (np.bincount(user)[user] / 8) ** 0.25


def releases(runs, users, terms, draw=clustered, lift=LIFT, **settings):
    rng = np.random.default_rng([users, round(terms.epsilon * 1000)])
    config = Config(**settings)
    for _ in range(runs):
        events = two_arms(rng, users, lift, draw)
        yield release_events([events], config, terms, seeded_noise(rng), rng)


def figures(changes):
    """A hidden quantile has no lift, so it counts in the first column alone."""
    given = [c for c in changes if c.lift is not None]
    if not given:
        return ["0%"] + ["-"] * 6
    lifts = np.array([c.lift for c in given])
    lower = np.array([-np.inf if c.lift_lower is None else c.lift_lower for c in given])
    upper = np.array([np.inf if c.lift_upper is None else c.lift_upper for c in given])
    errors = [c.lift_se for c in given if c.lift_se is not None]
    return [
        f"{len(given) / len(changes):.0%}",
        f"{lifts.mean():+.2%}",
        f"{np.mean(np.abs(lifts - LIFT) <= 0.01):.1%}",
        f"{100 * lifts.std():.2f}",
        f"{100 * np.median(errors):.2f}" if errors else "-",
        f"{np.mean((lower <= LIFT) & (upper >= LIFT)):.1%}",
        f"{100 * np.median(upper - lower):.1f}",
    ]


def heading(*cells):
    print()
    row(*cells)
    print("|---" * len(cells) + "|")


def row(*cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def accuracy(scale):
    names = "Released", "Mean lift", "Within a point", "SD", "Median SE", "Covered", "Width"
    heading("Traffic", "Users an arm", "ε", "Runs", "Quantile", *names)
    fine = {"bins": "log-linear:1024:10:1000", "quantiles": [0.5]}
    for name, draw, users, epsilon, runs, settings in [
        ("typical", clustered, 100_000, 1, 100, {}),
        ("wide", wide, 100_000, 1, 40, {"quantiles": [0.5]}),
        ("typical", clustered, 10_000, 1, 200, {"quantiles": [0.5, 0.95]}),
        ("typical, bounded bins", clustered, 10_000, 1, 200, {"bins": "log-linear:64:8:1024"}),
        ("alike, fine bins", alike, 5_000, 100, 600, fine),
    ]:
        runs = max(round(runs * scale), 2)
        reports = list(releases(runs, users, PrivacyParameters(epsilon), draw, **settings))
        for changes in zip(*(report.comparisons for report in reports), strict=True):
            quantile = f"P{100 * changes[0].quantile:g}"
            row(name, f"{users:,}", epsilon, runs, quantile, *figures(changes))


def against_the_paper(scale):
    heading("Mechanism", "ε", "Control's P50 (true 100)", "Mean lift (true +10%)", "Covered")
    settings = {"bins": "linear:100:0:500", "quantiles": [0.5]}
    for mechanism, epsilon in product(("paper", "groups"), (1, 2, 5)):
        terms = PrivacyParameters(epsilon, public=PUBLIC, mechanism=mechanism)
        reports = list(releases(max(round(30 * scale), 2), 10_000, terms, ten_each, **settings))
        median = np.mean([report.results[1].estimate for report in reports])
        cells = figures([report.comparisons[0] for report in reports])
        row(mechanism, epsilon, f"{median:.1f}", cells[1], cells[5])


def the_cap():
    heading("max_events", "Control's P50", "Control's P95")
    for cap in 1, 5, 20, 100:
        terms, settings = PrivacyParameters(10, cap), {"quantiles": [0.5, 0.95]}
        (report,) = releases(1, 100_000, terms, slow_when_heavy, **settings)
        row(cap, *(f"{result.estimate:.0f}" for result in report.results[2:]))
    _, values = slow_when_heavy(np.random.default_rng(0), 100_000)
    row("no cap, no noise", *(f"{value:.0f}" for value in np.quantile(values, [0.5, 0.95])))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of runs")
    scale = parser.parse_args().scale
    accuracy(scale)
    against_the_paper(scale)
    the_cap()


if __name__ == "__main__":
    main()
