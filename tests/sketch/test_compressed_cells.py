from collections import Counter

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq.sketch.cells import Cells
from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.minutes import Minutes

ROWS = st.lists(
    st.tuples(
        st.integers(0, 5), st.integers(0, 65_000), st.sampled_from([1, 1, 2, 127, 128, 2**35])
    ),
    min_size=1,
    max_size=30,
)


@given(ROWS)
def test_cells_come_back_as_they_were(rows):
    users, bins, counts = np.array(rows).T.copy()
    cells = Cells.of(users.astype(np.uint64), bins, counts)
    (compressed,) = CompressedCells.of_each([cells])
    (expanded,) = CompressedCells.expand_each([compressed])
    assert compressed.events == counts.sum()
    assert all(map(np.array_equal, cells.arrays, expanded.arrays))


@given(st.binary(max_size=20), st.integers(1, 3), st.integers(1, 6), st.integers(1, 9))
def test_any_bytes_are_refused_or_give_the_totals_that_they_claim(data, users, cells, events):
    ids = np.arange(users, dtype=np.uint64)
    claimed = CompressedCells(ids, np.frombuffer(data, np.uint8).copy(), cells, events)
    try:
        (expanded,) = CompressedCells.expand_each([claimed], 100)
    except ValueError:
        return
    _, bins, counts = expanded.rows()
    assert (len(bins), counts.sum()) == (cells, events)
    assert bins.max() < 100


@given(st.lists(st.sets(st.integers(0, 300), min_size=1), min_size=1, max_size=3), st.data())
def test_minutes_behave_as_a_set(sets, data):
    minutes = Minutes.union(Minutes.of(np.array(list(one))) for one in sets)
    plain = set().union(*sets)
    start, stop = (data.draw(st.integers(-5, 310)) for _ in range(2))
    expected = [minute in plain for minute in range(start, stop)]
    assert (minutes.first, minutes.last) == (min(plain), max(plain))
    assert minutes.flags(start, stop).tolist() == expected
    assert minutes.count_between(start, stop) == sum(expected)


@pytest.mark.parametrize(("ids", "rows"), [(1, 5000), (7, 5000), (300, 5000), (3, 2), (1, 1)])
def test_rows_of_few_ids_are_counted_as_a_plain_loop_would(ids, rows):
    rng = np.random.default_rng(0)
    owners, bins = rng.integers(ids, size=rows, dtype=np.uint64), rng.integers(40, 90, size=rows)
    counts = rng.integers(1, 9, size=rows)
    expected = Counter()
    for owner, b, count in zip(owners.tolist(), bins.tolist(), counts.tolist(), strict=True):
        expected[owner, b] += count
    empty, cells = Cells.of_few(owners, bins, counts, [(0, 0), (0, rows)])
    found = zip(*(column.tolist() for column in cells.rows()), strict=True)
    assert {(owner, b): count for owner, b, count in found} == expected
    assert (len(empty), len(cells)) == (0, len(expected))
