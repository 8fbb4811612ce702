"""Markdown tables of the calibration's cells."""

import math
from itertools import chain
from operator import attrgetter

from benchmarks.calibration.one_look import OURS


def table(title, header, rows):
    print(f"\n### {title}\n")
    for row in chain([header, ["---"] * len(header)], rows):
        print("| " + " | ".join(map(str, row)) + " |", flush=True)


def count(number):
    return f"{number:,.0f}" if math.isfinite(number) else "not caught"


def worst(title, cells, pick):
    """A row for each population and a column for each method; `pick` is `min` or `max`."""
    methods = list(dict.fromkeys(cell.method for cell in cells))
    rows = []
    for population in dict.fromkeys(cell.population for cell in cells):
        ours, *others = (
            pick((c for c in cells if c[:2] == (method, population)), key=attrgetter("rate"))
            for method in methods
        )
        rows.append([population, _describe(ours), *(f"{cell.rate:.1%}" for cell in others)])
    table(title, ["Population", *methods], rows)


def check(cells, *, least=0.0, most=1.0):
    """Say how streamq's cells stand against a target, and name each that is on the wrong side."""
    ours = [cell for cell in cells if cell.method.startswith(OURS)]
    target = least or most
    past = [cell for cell in ours if not least <= cell.rate <= most]
    missed = [
        cell
        for cell in past
        if abs(cell.rate - target) > 2 * math.sqrt(target * (1 - target) / cell.runs)
    ]
    print(
        f"\nTarget: at {'least' if least else 'most'} {target:.0%}. Of {len(ours)} cells, whose "
        f"mean is {sum(cell.rate for cell in ours) / len(ours):.1%}, {len(past)} are past it and "
        f"{len(missed)} by more than two Monte Carlo errors."
    )
    for cell in past:
        mark = "MISSED: " if cell in missed else ""
        print(f"- {mark}{cell.method}, {cell.population}: {_describe(cell)}")


def _describe(cell):
    where = f" (P{100 * cell.quantile:g}, {cell.users})"
    return f"{cell.rate:.1%} ± {100 * cell.error:.1f}{where}" if cell.rate else f"0 of {cell.runs}"
