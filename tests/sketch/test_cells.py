"""Cells, and the counts in a window, against a Counter of (user, bin)."""

from collections import Counter
from unittest.mock import patch

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from streamq._kernels.constants import COUNT_BITS
from streamq.sketch.cells import Cells
from streamq.sketch.user_histograms import UserHistograms

USERS = st.sampled_from([0, 1, 2**63, 2**64 - 1]) | st.integers(0, 9)
BINS = st.sampled_from([0, 2**17 - 1]) | st.integers(1, 12)
# A window's cell widens at 2^15 events and fills a second word at 2^32. From 2^40 or so, a count
# no longer fits in a sort key.
COUNTS = st.sampled_from([1, 2, 2**14, 2**15 - 1, 2**15, 2**32 - 1, 2**32])
PARTS = st.lists(st.lists(st.tuples(USERS, BINS, COUNTS), max_size=25), min_size=1, max_size=5)


def arrays(rows):
    return [np.array([row[i] for row in rows], t) for i, t in enumerate([np.uint64, int, int])]


def counter(rows):
    counts = Counter()
    for user, b, count in rows:
        counts[user, b] += count
    return counts


def held(cells):
    assert len(set(cells.users.tolist())) == len(cells.users)
    for own in np.split(cells.packed, cells.starts[1:-1]):
        assert (np.diff(own >> COUNT_BITS) > 0).all()
    return {(user, b): n for user, b, n in zip(*(a.tolist() for a in cells.rows()), strict=True)}


@given(PARTS, st.booleans(), st.sampled_from([1, 20, 1000]))
def test_ranges_of_rows_are_counted_apart_even_where_they_overlap(parts, weighted, lot):
    rows = [(user, b, count if weighted else 1) for part in parts for user, b, count in part]
    users, bins, counts = arrays(rows)
    ends = np.cumsum([0, *map(len, parts)]).tolist()
    ranges = [(start, stop) for start in ends for stop in ends if start <= stop]
    with patch("streamq.sketch.cells._BATCH_ROWS", lot):
        made = Cells.of_each(users, bins, counts if weighted else None, ranges)
    assert list(map(held, made)) == [counter(rows[start:stop]) for start, stop in ranges]


@given(st.lists(PARTS, max_size=4), st.sampled_from([1, 2**45]))
def test_groups_of_cells_are_merged_apart(groups, largest):
    groups = [[*parts, [(77, 5, largest)]] for parts in groups]
    merged = Cells.merge_each([[Cells.of(*arrays(rows)) for rows in parts] for parts in groups])
    assert list(map(held, merged)) == [sum(map(counter, parts), Counter()) for parts in groups]


@given(PARTS)
def test_a_window_keeps_counts_of_any_size_as_they_grow_and_shrink(parts):
    window, expected = UserHistograms(), Counter()
    for sign, rows in [*((1, rows) for rows in parts * 2), *((-1, rows) for rows in parts * 2)]:
        change = UserHistograms.add_each if sign > 0 else UserHistograms.remove_each
        change([(window, Cells.of(*arrays(rows)))])
        expected = expected + counter(rows) if sign > 0 else expected - counter(rows)
        assert held(window.cells()) == expected
        by_user = counter((user, 0, count) for (user, _), count in expected.items())
        summary = window.summary
        assert (summary.events, summary.users) == (expected.total(), len(by_user))
        assert summary.heaviest == max(by_user.values(), default=0)
        by_bin = counter((0, b, count) for (_, b), count in sorted(expected.items()))
        found = zip(summary.bins.tolist(), summary.counts.tolist(), strict=True)
        assert {(0, b): count for b, count in found} == by_bin
