"""Describes a panel in words, for both the terminal tables and the SVG chart."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from streamq.analysis.conditional.model import Panel, Range
from streamq.formatting import number, percent, percentile, printable


class Difference(NamedTuple):
    """Adjacent ranges in which an arm is significantly `slower`, or significantly `faster`."""

    direction: str
    ranges: list[Range]


def caveat(panels: Sequence[Panel]) -> str:
    if not any(panel.ranges for panel in panels):
        return "The curves carry no intervals, so small bumps may be noise."
    return (
        'The curves carry no intervals. "Slower" and "faster" rest on 95% intervals for whole '
        "ranges, which allow for users and for the number of ranges, at one look."
    )


def title(panel: Panel, quantile: float) -> str:
    where = "" if panel.experiment == "default" else f" in {panel.experiment}"
    where += "".join(f", {name}={value}" for name, value in panel.segment.items())
    return printable(f"P{percentile(quantile)} of {panel.metric} by {panel.by}{where}")


def field_formatter(panel: Panel) -> Callable[[float], str]:
    """Return a formatter with the fewest digits, at least three, that tell `panel.x` apart."""
    if all(x.is_integer() and abs(x) < 1e15 for x in panel.x):
        return lambda value: f"{value:,.0f}"
    for digits in range(3, 17):
        if len({number(x, digits) for x in panel.x}) == len(panel.x):
            break
    return lambda value: number(value, digits)


def format_range(start: float, stop: float, format_field: Callable[[float], str]) -> str:
    return (
        format_field(start) if start == stop else f"{format_field(start)} to {format_field(stop)}"
    )


def find_differences(panel: Panel, arm: str) -> list[Difference]:
    directions = {"regression": "slower", "improvement": "faster"}
    runs = groupby(
        (comparison for comparison in panel.ranges if comparison.arm == arm),
        lambda comparison: comparison.verdict,
    )
    return [
        Difference(directions[verdict], list(run)) for verdict, run in runs if verdict in directions
    ]


def findings(panel: Panel) -> Iterator[str]:
    """Yield a sentence for each difference from the control, or one to say that an arm has none."""
    format_field = field_formatter(panel)
    for arm in (curve.arm for curve in panel.curves if panel.control not in (None, curve.arm)):
        differences = find_differences(panel, arm)
        for direction, ranges in differences:
            where = format_range(ranges[0].start, ranges[-1].stop, format_field)
            lifts = sorted(comparison.lift for comparison in ranges if comparison.lift is not None)
            ends = dict.fromkeys(percent(lift, signed=True) for lift in lifts[:1] + lifts[-1:])
            size = f" (lift{'s' * (len(ends) > 1)} of {' to '.join(ends)})" if lifts else ""
            yield printable(
                f"{arm} is {direction} than {panel.control} where {panel.by} is {where}{size}."
            )
        if not differences:
            too_little_data = all(
                r.verdict == "insufficient_data" for r in panel.ranges if r.arm == arm
            )
            yield printable(
                f"There is too little data to compare {arm} with {panel.control} in any range."
                if too_little_data
                else f"No range shows {arm} to be slower or faster than {panel.control}."
            )
