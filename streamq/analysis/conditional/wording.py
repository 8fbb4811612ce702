"""What a panel shows, in words. The tables and the picture share them."""

from collections.abc import Callable, Iterator, Sequence
from itertools import groupby
from typing import NamedTuple

from streamq.analysis.conditional.model import Panel, Range
from streamq.formatting import number, percent, percentile, printable


class Stretch(NamedTuple):
    """Neighbouring ranges in which an arm is shown to be `slower`, or shown to be `faster`."""

    word: str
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


def field_format(panel: Panel) -> Callable[[float], str]:
    """Writes the field's values with the fewest digits, three or more, that tell them apart."""
    if all(x.is_integer() and abs(x) < 1e15 for x in panel.x):
        return lambda value: f"{value:,.0f}"
    for digits in range(3, 17):
        if len({number(x, digits) for x in panel.x}) == len(panel.x):
            break
    return lambda value: number(value, digits)


def span(start: float, stop: float, show: Callable[[float], str]) -> str:
    return show(start) if start == stop else f"{show(start)} to {show(stop)}"


def stretches(panel: Panel, arm: str) -> list[Stretch]:
    words = {"regression": "slower", "improvement": "faster"}
    runs = groupby((one for one in panel.ranges if one.arm == arm), lambda one: one.verdict)
    return [Stretch(words[verdict], list(run)) for verdict, run in runs if verdict in words]


def findings(panel: Panel) -> Iterator[str]:
    """A sentence for each stretch in which an arm differs, or one to say that none was found."""
    show = field_format(panel)
    for arm in (curve.arm for curve in panel.curves if panel.control not in (None, curve.arm)):
        found = stretches(panel, arm)
        for word, ranges in found:
            where = span(ranges[0].start, ranges[-1].stop, show)
            lifts = sorted(one.lift for one in ranges if one.lift is not None)
            ends = dict.fromkeys(percent(lift, signed=True) for lift in lifts[:1] + lifts[-1:])
            size = f" (lift{'s' * (len(ends) > 1)} of {' to '.join(ends)})" if lifts else ""
            yield printable(
                f"{arm} is {word} than {panel.control} where {panel.by} is {where}{size}."
            )
        if not found:
            blind = all(r.verdict == "insufficient_data" for r in panel.ranges if r.arm == arm)
            yield printable(
                f"There is too little data to compare {arm} with {panel.control} in any range."
                if blind
                else f"No range shows {arm} to be slower or faster than {panel.control}."
            )
