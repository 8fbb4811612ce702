"""Recognises a table of percentiles, whose rows must not be counted as events.

The quantiles of such rows look plausible, and have nothing to do with those of the events.
"""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from streamq.config.input import InputConfig
from streamq.errors import StreamqError
from streamq.ingest.advice import find_field
from streamq.ingest.field_names import name_rank, normalize, words
from streamq.ingest.field_sample import FieldSample
from streamq.ingest.numbers import read_number
from streamq.ingest.quantities import read_quantities
from streamq.ingest.text_column import TextColumn

_EVENTS = "Give the events that it was made from, one a row, or an HdrHistogram log (.hlog)."
_HDR = "HdrHistogram's table of percentiles", "Give its interval log (.hlog), or the events."
_WRK = "wrk's summary", "It keeps no events, so give the server's access log."
_LOCUST = "Locust's summary", "Log each request from a listener for its request event instead."
_JMETER = "JMeter's summary", "Give the results file that `jmeter -l results.csv` writes."
_K6 = "k6's summary", "Give the file that `k6 run --out json=results.json` writes."
_AB = "ApacheBench's summary", "Give the file that `ab -g results.tsv` writes."
_OTHER = "a table of percentiles", _EVENTS

_TOOL_COLUMNS = [
    ({"percentile", "totalcount", "value"}, _HDR),
    ({"percentile", "1/(1percentile)"}, _HDR),
    ({"name", "95%", "requests/s"}, _LOCUST),
    ({"label", "samples", "average"}, _JMETER),
    ({"samplerlabel", "aggregatereportcount"}, _JMETER),
    ({"percentageserved", "timeinms"}, _AB),
]
_TOOL_LINES = [
    (re.compile(rb"Thread Stats\s+Avg|Latency Distribution( \(HdrHistogram.*)?$"), _WRK),
    (re.compile(rb"Value\s+Percentile\s+TotalCount"), _HDR),
    (re.compile(rb"Response time percentiles|Type\s+Name\s+(# reqs|50%)"), _LOCUST),
    (re.compile(rb"summary [+=]\s+\d+ in "), _JMETER),
    (re.compile(rb"[\w ]+\.*: avg=.* p\(9\d\)="), _K6),
    (re.compile(rb"This is ApacheBench|Percentage of the requests served"), _AB),
]
_PERCENTILE_LINE = re.compile(
    rb"(p[\d.]+|[\d.]+(%|th))(\s+in|\s*<?=|:)?\s+[\d.]+\s?[^\s,;]*$", re.I
)

_LEVEL = r"(25|50|75|9\d[\d._]*)"
_PERCENTILE_COLUMN = re.compile(
    rf"(.*[^a-z])?([pq]\(?{_LEVEL}\)?|(?<![\d.]){_LEVEL} ?(%|th|(th)?[ _]?(pct|percentile))"
    rf"|(percentiles?|pct)[ _.]?{_LEVEL}|median)([^a-z\d].*)?"
)
"""The name of a column that holds one percentile, such as `p95`, `latency_p50` or `90% Line`."""
_LEVEL_WORDS = {"percentile", "percentiles", "quantile", "pct", "pctl", "percent", "p", "q"}
_SUMMARY_WORDS = {"average", "avg", "mean", "min", "max", "count", "stddev"}
_USUAL_LEVELS = {50, 75, 90, 95, 99, 99.9}
_STATISTIC_WORDS = {"stat", "stats", "statistic", "statistics"}
_SUMMARY_LABELS = {*_SUMMARY_WORDS, "maximum", "median", "minimum", "n", "std", "stdev", "sum"}
_LEVEL_LABEL = re.compile(r"p\d[\d.]*|\d[\d.]*(%|th)")
_LABEL_NAMES = {*_STATISTIC_WORDS, "aggregate", "aggregation", "measure", "metric"}
_FEWEST_CYCLES = 5


class PercentileTableError(StreamqError):
    """The input summarises events, and does not list them."""

    def __init__(self, what: str, advice: str) -> None:
        kind = "" if "percentiles" in what else ", a table of percentiles and averages"
        super().__init__(f"this is {what}{kind}, and its rows are not events. {advice}")


def refuse_percentile_report(lines: Sequence[bytes]) -> None:
    """Raise `PercentileTableError` if these stripped lines are a load tester's printed summary."""
    for pattern, tool in _TOOL_LINES:
        if any(map(pattern.match, lines)):
            raise PercentileTableError(*tool)
    if sum(bool(_PERCENTILE_LINE.match(line)) for line in lines) >= 3:
        raise PercentileTableError(*_OTHER)


def may_be_percentile_table(header: Sequence[str], config: InputConfig) -> bool:
    """Whether it takes some rows to tell what a table with this header is."""
    return config.no_user and any(_names_levels(name) or _names_statistics(name) for name in header)


def refuse_percentile_table(sample: FieldSample, config: InputConfig) -> None:
    """Raise `PercentileTableError` if the sampled records are percentiles.

    Apart from the tables of known tools, records that have a user are always taken to be events.
    """
    names = set(map(normalize, sample))
    for columns, tool in _TOOL_COLUMNS:
        if columns <= names:
            raise PercentileTableError(*tool)
    if not config.no_user and find_field(config.user, sample):
        return
    if any(name_rank("user", name) in (0, 1, 2) for name in sample):
        return
    levels = list(filter(_names_levels, sample))
    levels += [name for name in _label_columns(sample) if _has_labels(name, sample[name])]
    percentiles = [name for name in sample if _PERCENTILE_COLUMN.fullmatch(name[:100].lower())]
    values = [field for name in config.value if (field := find_field(name, sample))]
    if len(percentiles) > 1:
        summaries = {*percentiles, *(name for name in sample if _SUMMARY_WORDS & {*words(name)})}
        likely = values or [name for name in sample if name_rank("value", name) is not None]
        if summaries.issuperset(likely):
            raise PercentileTableError(*_OTHER)
    for level in levels:
        others = [name for name in values or sample if name != level] or [level]
        candidates = [name for name in others if values or name_rank("time", name) is None]
        if any(_rises_with_level(sample[level], sample[name]) for name in candidates):
            raise PercentileTableError(*_OTHER)


def _names_levels(name: str) -> bool:
    """Whether `name` fits a column that says which percentile each row is."""
    parts = words(name)
    return bool(parts) and (parts[-1] in _LEVEL_WORDS or parts[0] in ("percentile", "quantile"))


def _names_statistics(name: str) -> bool:
    return name.lower() in _STATISTIC_WORDS


def _label_columns(sample: FieldSample) -> list[str]:
    """Return the columns that may hold labels such as `p50`. Sampling them all would be slow."""
    return [
        name
        for index, name in enumerate(sample)
        if name.lower() in _LABEL_NAMES
        or (index == 0 and name_rank("value", name) is None and name_rank("time", name) is None)
    ]


def _has_labels(name: str, texts: Sequence[str]) -> bool:
    """Whether a column says which statistic each row is, as with min, p50 and p99."""
    distinct = {text.strip().lower() for text in set(texts)} - {""}
    labels = distinct - _SUMMARY_LABELS
    if not labels or not all(map(_LEVEL_LABEL.fullmatch, labels)):
        return False
    # Ids such as p1 to p99 are mostly not usual levels, and 50% alone may be a discount.
    are_usual = 2 * sum(_level(label) in _USUAL_LEVELS for label in labels) >= len(labels)
    are_shares = all(label.endswith("%") for label in distinct)
    return are_usual and (not are_shares or _names_statistics(name))


def _rises_with_level(level_texts: Sequence[str], value_texts: Sequence[str]) -> bool:
    """Whether the rows are runs of rising percentiles, in each of which the value rises too."""
    if len(level_texts) != len(value_texts):
        return False
    parsed = [
        (_level(level), value)
        for level, value in zip(level_texts, _values(value_texts), strict=True)
        if level.strip().lower() not in _SUMMARY_LABELS
    ]
    rows = [(level, value) for level, value in parsed if level is not None and value is not None]
    if len(rows) < max(2, len(parsed) / 2):
        return False
    scale = 100 if max(level for level, _ in rows) <= 1 else 1
    rows = [(round(level * scale, 6), value) for level, value in rows]
    levels = [level for level, _ in rows]
    if len(_USUAL_LEVELS.intersection(levels)) < 2 and levels[:5] != [0, 1, 2, 3, 4]:
        return False
    # Several series may take turns, each with one row for each level.
    series = next(i for i, level in enumerate(levels) if level != levels[0])
    by_series = [row for i in range(series) for row in rows[i::series]]
    orders = by_series, by_series[::-1]
    return any(map(_are_rising_runs, orders)) or _are_rising_cycles(rows)


def _are_rising_cycles(rows: list[tuple[float, float]]) -> bool:
    """Whether the same few levels repeat in turn, and the highest has clearly the larger values.

    Percentiles that were estimated or averaged one by one may be out of order now and then.
    """
    levels, values = np.array(rows).T
    cycle = np.unique(levels)
    if (
        len(rows) < _FEWEST_CYCLES * len(cycle)
        or (levels[len(cycle) :] != levels[: -len(cycle)]).any()
    ):
        return False
    if 2 * len(_USUAL_LEVELS.intersection(cycle)) < len(cycle):
        return False
    lowest, highest = np.sort(values[levels == cycle[0]]), np.sort(values[levels == cycle[-1]])
    return bool(lowest[-1 - len(lowest) // 10] < highest[len(highest) // 10])


def _are_rising_runs(rows: list[tuple[float, float]]) -> bool:
    runs = [[rows[0]]]
    for before, row in pairwise(rows):
        if row[0] < before[0]:
            runs.append([])
        elif row[1] < before[1] or row[0] == before[0] < 100:
            return False
        runs[-1].append(row)
    # The sample may end, or when reversed begin, in the middle of a run.
    if any(len(run) < 2 for run in runs[1:-1] or [max(runs, key=len)]):
        return False
    # Sorted events with their ranks also rise, but in many small and even steps.
    levels = [level for level, _ in max(runs, key=len)]
    steps = [after - before for before, after in pairwise(levels)]
    is_uneven = max(steps) > 10 * min(steps) and max(steps) >= 5
    return len(levels) <= 30 or is_uneven or (levels[0] == 0 and min(steps) >= 1)


def _level(text: str) -> float | None:
    return _number(re.sub(r"(?i)^p|(%|th)$", "", text.strip()))


def _values(texts: Sequence[str]) -> list[float | None]:
    """Read each text as a number, or as a duration such as `150ms`."""
    values = list(map(_number, texts))
    if None in values:
        column = TextColumn.of([text.encode(errors="replace") for text in texts])
        for mark in ".,":
            read = read_quantities(replace(column, decimal_mark=mark))
            for row in np.flatnonzero(np.isfinite(read.numbers)):
                if values[row] is None:
                    values[row] = float(read.numbers[row])
    return values


def _number(text: str) -> float | None:
    number, reject_code = read_number(text.encode(errors="replace"), "," if "," in text else ".")
    return None if reject_code or number != number else number
