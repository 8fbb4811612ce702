import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq._kernels.constants import MAX_COUNT
from streamq.sketch import distinct_users as distinct
from streamq.sketch.bins import DEFAULT_LAYOUT, LogLinear
from streamq.sketch.cells import Cells
from streamq.sketch.summary import Summary
from streamq.sketch.user_histograms import UserHistograms, summarize
from tests.support.events import assert_summarizes, hashed

VALUES = st.sampled_from([0.0, 1e-9, 1.0, 1.0001, 10.0, 11.0, 2.0**43]) | st.floats(0, 1e4)
USERS = st.sampled_from([0, 1, 2, 2**63, 2**64 - 1]) | st.integers(0, 40)
BATCHES = st.lists(st.lists(st.tuples(USERS, VALUES), max_size=40), min_size=1, max_size=8)


def arrays(events):
    return np.array([u for u, _ in events], np.uint64), np.array([v for _, v in events], float)


def cells(events):
    users, values = arrays(events)
    return Cells.of(users, DEFAULT_LAYOUT.index(values))


def remove(histograms, cells):
    UserHistograms.remove_each([(histograms, cells)])


def summary_of(cells):
    histograms = UserHistograms()
    histograms.add(cells)
    return histograms.summary


def joined(batches):
    return [event for batch in batches for event in batch]


@given(BATCHES, st.randoms(use_true_random=False))
def test_any_order_or_batching_gives_the_summary_of_a_plain_loop(batches, random):
    histograms = UserHistograms()
    for batch in random.sample(batches, len(batches)):
        histograms.add(cells(random.sample(batch, len(batch))))
    assert_summarizes(histograms.summary, *arrays(joined(batches)))


@given(BATCHES, st.integers(2, 5))
def test_summaries_of_disjoint_users_add_up(batches, shards):
    events = joined(batches)
    parts = [[(u, v) for u, v in events if u % shards == shard] for shard in range(shards)]
    assert Summary.merge([summarize(*arrays(part)) for part in parts]) == summarize(*arrays(events))


@given(BATCHES, st.integers(1, 3))
def test_removing_a_batch_leaves_no_trace(batches, kept):
    histograms = UserHistograms()
    for i, batch in enumerate(batches):
        histograms.add(cells(batch))
        if i >= kept:
            remove(histograms, cells(batches[i - kept]))
        users, values = arrays(joined(batches[max(i + 1 - kept, 0) : i + 1]))
        assert_summarizes(histograms.summary, users, values)
        assert sorted(histograms.users()) == sorted(set(users))
        for user in np.unique(arrays(joined(batches))[0])[:, None]:
            arms = [(UserHistograms(), user), (histograms, user[:0])]
            ((crossed, _),) = UserHistograms.crossovers_of_each([arms])
            assert crossed == (user[0] in users)


@given(BATCHES)
def test_merged_and_exported_cells_hold_the_same_counts(batches):
    histograms = UserHistograms()
    histograms.add(Cells.merge(list(map(cells, batches))))
    assert_summarizes(summary_of(histograms.cells()), *arrays(joined(batches)))


@given(st.lists(VALUES))
def test_ignoring_users_is_the_same_as_a_user_for_each_event(values):
    summary = summarize(np.zeros(len(values), np.uint64), np.array(values, float))
    assert_summarizes(summary.ignoring_users(), range(len(values)), values)


def test_a_huge_count_leaves_no_rounding_error_behind():
    small = [(1, 5.0), (1, 7.0), (2, 7.0)]
    huge = Cells.of(
        np.array([1], np.uint64), DEFAULT_LAYOUT.index(np.array([6.0])), np.array([2**40 + 1])
    )
    histograms = UserHistograms()
    histograms.add(cells(small))
    histograms.add(huge)
    assert histograms.summary.events == 2**40 + 4
    remove(histograms, huge)
    assert_summarizes(histograms.summary, *arrays(small))


def test_a_count_never_spills_into_the_next_bin():
    with pytest.raises(OverflowError):
        Cells.of(np.zeros(2, np.uint64), np.zeros(2, np.int64), np.array([MAX_COUNT, 1]))


def test_memory_follows_the_users_who_are_present():
    rng, histograms, batches, sizes = np.random.default_rng(0), UserHistograms(), [], []
    for step in range(60):
        users = hashed(rng.integers(500 * step, 500 * step + 2000, 3000))
        batches.append(Cells.of(users, rng.integers(1, 200, len(users))))
        histograms.add(batches[-1])
        if step >= 5:
            remove(histograms, batches[step - 5])
        sizes.append(histograms.nbytes)
    assert max(sizes[30:]) <= 1.2 * max(sizes[:15])


def test_returning_users_do_not_grow_the_table():
    histograms, users = UserHistograms(), hashed(range(5000))
    histograms.add(Cells.of(users, np.full(5000, 5)))
    slots = len(histograms._table)
    histograms.add(Cells.of(users, np.full(5000, 5)))
    assert (len(histograms._table), histograms.summary.users) == (slots, 5000)


@pytest.mark.parametrize("gone", [400, 990])
def test_users_who_come_back_with_new_ones_all_find_room(gone):
    """A table that fills up makes a search run for ever, so the first case stops short of that."""
    histograms, users = UserHistograms(), hashed(range(1020))
    before, left, after = (Cells.of(users[:n], np.full(n, 5)) for n in (1000, gone, 1020))
    histograms.add(before)
    remove(histograms, left)
    histograms.add(after)
    assert (histograms.summary.users, histograms.summary.events) == (1020, 2020 - gone)
    assert len(histograms._table) >= 1020 / 0.75


def test_different_layouts_refuse_to_merge():
    with pytest.raises(ValueError, match=r"log-linear:1024 and log-linear:16"):
        Summary() + Summary(LogLinear(4))


@pytest.mark.parametrize(("users", "error"), [(0, 0), (4095, 0), (200_000, 0.05)])
def test_the_smallest_hashes_count_users(users, error):
    hashes = np.random.default_rng(1).integers(2**64, size=users, dtype=np.uint64)
    kept = np.empty(0, np.uint64)
    for part in np.array_split(np.tile(hashes, 2), 7):
        (kept,) = distinct.sketch_each([(kept, part)])
    assert kept.tolist() == sorted(hashes.tolist())[:4096]
    assert distinct.count(kept) == pytest.approx(users, rel=error)


@pytest.mark.parametrize("seed", range(6))
def test_a_sketch_is_the_smallest_distinct_hashes_of_any_parts(seed):
    """Parts overlap and repeat themselves. Some are sorted, as sketches are, and some are empty."""
    rng = np.random.default_rng(seed)

    def union():
        pool = rng.integers(2**64, size=rng.choice([3, 2000, 4096, 30_000]), dtype=np.uint64)
        pool[:2] = 0, 2**64 - 1
        parts = [rng.choice(pool, size) for size in rng.choice([0, 1, 700, 4096, 9000], 5)]
        return [rng.choice([np.unique, np.sort, np.copy])(part) for part in parts]

    unions = [union() for _ in range(30)]
    for parts, kept in zip(unions, distinct.sketch_each(unions), strict=True):
        assert kept.tolist() == np.unique(np.concatenate(parts))[:4096].tolist()


def test_short_histograms_stay_whole_as_they_take_each_others_room():
    histograms, users = UserHistograms(), hashed(range(3000))
    who, values = np.tile(users, 3), np.repeat([1.0, 2.0, 3.0], len(users))
    order = np.random.default_rng(0).permutation(len(who))
    for rows in np.array_split(order, 8):
        histograms.add(Cells.of(who[rows], DEFAULT_LAYOUT.index(values[rows])))
    assert_summarizes(histograms.summary, who, values)
    assert_summarizes(summary_of(histograms.cells()), who, values)


def test_after_an_update_fails_half_way_nothing_more_is_read_or_added():
    histograms, users = UserHistograms(), np.arange(1000, dtype=np.uint64)
    histograms.add(Cells.of(users[:1], np.array([5]), np.array([MAX_COUNT])))
    with pytest.raises(OverflowError):
        histograms.add(Cells.of(users, np.full(1000, 5)))
    assert histograms.summary.events == MAX_COUNT
    for use in (histograms.cells, lambda: histograms.add(cells([(1, 1.0)]))):
        with pytest.raises(RuntimeError, match="interrupted"):
            use()
