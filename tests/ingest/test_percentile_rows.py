"""Tests that a row for each percentile is told apart from events that look a little like one."""

import random
from pathlib import Path

import pytest

from streamq.ingest.percentile_tables import PercentileTableError
from tests.support.decoding import read, values

RNG = random.Random(0)
OVER_TIME = [
    f"{1_766_188_800 + 60 * minute},{level},{typical + RNG.uniform(-8, 8):.1f}"
    for minute in range(20)
    for level, typical in [(0.5, 20), (0.9, 45), (0.99, 50)]
]


def write(folder: Path, lines: list[str]) -> Path:
    (folder / "table.csv").write_text("\n".join([*lines, ""]))
    return folder / "table.csv"


@pytest.mark.parametrize(
    "lines",
    [
        ["Percentile,value", "50%,80ms", "90%,950 ms", "99%,1.2s"],
        ["percentile;value", "50;0,5s", "90;900ms", "99;1,2s"],
        ["stat,value", "min,2", "p50,20", "p90,70", "p99,95", "max,130"],
        ["what,value", "p50,20", "p95,70", "p99,95"],
        [",value", "count,900", "mean,31", "std,9", "min,2", "25%,9", "50%,20", "75%,40", "max,99"],
        ["ts,quantile,value", *OVER_TIME],
    ],
)
def test_a_row_for_each_percentile_is_refused(tmp_path: Path, lines: list[str]) -> None:
    with pytest.raises(PercentileTableError):
        read(write(tmp_path, lines), no_user=True)


@pytest.mark.parametrize(
    "lines",
    [
        ["percentile,value", *(f"{RNG.choice([50, 95, 99])},{i}ms" for i in range(60))],
        ["percentile,value", *(f"{[50, 95, 99][i % 3]},{RNG.random()}" for i in range(60))],
        ["percentile,value", *(f"{[50, 95, 99][i % 3]},{i % 10}" for i in range(60))],
        ["product,value", *(f"p{i},{i}" for i in range(100))],
        ["discount,value", "50%,10", "75%,20", "90%,30"],
        ["tier,value", *(f"{RNG.choice(['p50', 'p99'])},{RNG.random()}" for _ in range(60))],
    ],
)
def test_events_with_such_labels_are_read(tmp_path: Path, lines: list[str]) -> None:
    assert len(values(*read(write(tmp_path, lines), no_user=True))) == len(lines) - 1
