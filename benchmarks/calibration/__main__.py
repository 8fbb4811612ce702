"""Run the calibration and print it as Markdown. It is seeded.

python -m benchmarks.calibration [--data DIR] [--scale 0.1] [--only PART] [--cells FILE]
"""

import argparse
import csv
import importlib.util
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.calibration import looks, rolling, tables, traffic
from benchmarks.calibration.incidents import false_pages, incidents
from benchmarks.calibration.one_look import Arms, Cell, coverage, false_alarms
from benchmarks.calibration.real_incidents import real_incidents
from benchmarks.calibration.rollouts import rollouts
from benchmarks.calibration.sampling import sampling
from benchmarks.calibration.standard_errors import standard_errors

ARMS = {200: 2000, 2_000: 1500, 3_800: 600, 10_000: 600, 50_000: 400}
"""Users an arm, and how many such arms are drawn."""
UNEVEN = {200: 3_800, 2_000: 50_000}
"""The small arm's users and its control's: 95/5, and a little more uneven than that."""


def one_look(populations, runs):
    with_gbstats = importlib.util.find_spec("gbstats") is not None
    covered, alarms = [], []
    for population in populations:
        arms = {
            users: Arms.draw(population, users, runs(count), with_gbstats=with_gbstats)
            for users, count in ARMS.items()
            if users <= population.most_users
        }
        for users, drawn in arms.items():
            covered += coverage(drawn)
            alarms += false_alarms(drawn, drawn)
            if UNEVEN.get(users) in arms:
                alarms += false_alarms(drawn, arms[UNEVEN[users]])
    tables.worst("Coverage of the 95% interval: the worst cell", covered, min)
    tables.check([c for c in covered if c.population != traffic.HEAVY.name], least=0.93)
    tables.check([c for c in covered if c.population == traffic.HEAVY.name], least=0.90)
    tables.worst("False alarms at one look: the worst cell", alarms, max)
    tables.check(alarms, most=0.05)
    return {"coverage": covered, "false alarms": alarms}


def published(_, runs):
    covered = []
    for users, events in ((50, 1_000), (200, 10_000)):
        population = traffic.Normal(f"{users} users, {events:,} events", events)
        covered += coverage(Arms.draw(population, users, runs(6000), [0.75], with_gbstats=False))
    tables.worst("Coverage at P75 in the two published simulations", covered, min)
    tables.check(covered, least=0.93)
    return {"published coverage": covered}


def continuous(populations, runs):
    wrong = []
    for population in populations:
        wrong += looks.new_users(population, population.most_users, runs(80))
    for name, user_sd, users in (("independent", 0, 50), ("clustered", 0.5, 200)):
        panel = traffic.Simulated(f"{name}, returning", user_sd, events_each=100_000 / users)
        wrong += looks.returning_users(panel, users, runs(80))
    tables.worst("Runs with any false verdict in 1,000 looks: the worst cell", wrong, max)
    tables.check(wrong, most=0.05)
    return {"false verdicts": wrong}


def power(_, runs):
    rows = []
    for population in traffic.SIMULATED:
        rows.append([population.name])
        for case in ((0.95, 1.25, 2_000), (0.999, 1.4, 30_000)):
            caught, ideal, events = looks.power(population, *case, runs(100))
            rows[-1] += [f"{caught:.0%} ({ideal:.0%})", tables.count(events)]
    header = ["Population", "P95 +25%, 2,000 users", "Events", "P999 +40%, 30,000 users", "Events"]
    tables.table(
        f"Power (and the ideal), with median events until detection, in {runs(100)} runs",
        header,
        rows,
    )


def sample_ratio(_, runs):
    rows = [
        [
            f"{expected:.1%}",
            f"{actual:.1%}",
            f"{looks.mismatches(expected, actual, runs(5000)):.2%}",
        ]
        for expected, actual in ((0.5, 0.5), (0.05, 0.05), (0.5, 0.49), (0.05, 0.045))
    ]
    header = ["Intended share", "True share", "Runs with a mismatch"]
    tables.table(f"Sample ratio over 1,000 looks to 100,000 users, {runs(5000)} runs", header, rows)


def week(_, runs):
    seconds = runs(7 * rolling.DAY)
    counts = rolling.drifting(traffic.CLUSTERED, seconds, interval=60)
    verdicts = ("regression", "improvement", "safe", "undecided", "insufficient_data")
    rows = [
        [window, *(f"{counts[window, verdict]:,}" for verdict in verdicts)]
        for window in ("baseline", "5m", "1h", "all")
    ]
    tables.table(f"Verdicts in {seconds / rolling.DAY:g} drifting days", ["", *verdicts], rows)


def doubling(_, runs):
    rows = []
    for events_each in (6, 30):
        population = replace(traffic.CLUSTERED, events_each=events_each)
        for name, canary in (("baseline", False), ("control", True)):
            delays = rolling.seconds_to_catch(population, runs(40), canary=canary)
            median, longest = map(tables.count, (np.median(delays), delays.max()))
            rows.append([events_each, name, median, longest, f"{np.mean(delays <= 120):.0%}"])
    header = ["Events a user", "Against", "Median seconds", "Longest", "Within two minutes"]
    tables.table(f"Catching a doubled P95, in {runs(40)} runs", header, rows)


PARTS = {
    part.__name__: part
    for part in (
        one_look,
        published,
        standard_errors,
        continuous,
        power,
        sampling,
        sample_ratio,
        week,
        doubling,
        rollouts,
        incidents,
        false_pages,
    )
}


def main(arguments=None):
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, metavar="DIR", help="the folder of real data sets")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the number of runs")
    parts = PARTS | {"real_incidents": lambda *_: real_incidents(options.data)}
    parser.add_argument("--only", choices=parts, action="append", help="run just this part")
    parser.add_argument("--cells", type=Path, metavar="FILE", help="write every cell as CSV")
    options = parser.parse_args(arguments)
    populations = [*traffic.SIMULATED, *traffic.real(options.data)]
    measured = {}
    for name in options.only or parts:
        print(f"Running {name}...", file=sys.stderr)
        measured |= parts[name](populations, lambda n: max(round(n * options.scale), 12)) or {}
    if options.cells:
        with options.cells.open("w", newline="") as file:
            rows = ([measure, *cell] for measure, cells in measured.items() for cell in cells)
            csv.writer(file).writerows([["measure", *Cell._fields], *rows])


if __name__ == "__main__":
    main()
