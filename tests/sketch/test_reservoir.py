import numpy as np
import pytest
from scipy import stats

from streamq import Reservoir
from streamq.sketch.reservoir import restore_reservoir


def filled(values, size, rng):
    reservoir = Reservoir(size, rng=rng)
    reservoir.add(values)
    return reservoir


def test_batches_equal_vitters_loop_on_the_same_random_numbers():
    values, size = np.arange(3000.0), 20
    reservoir = Reservoir(size, rng=7)
    for batch in np.split(values, [3, 3, 25, 26, 900]):
        reservoir.add(batch)
    rng, expected = np.random.default_rng(7), list(values[:size])
    for seen, value in enumerate(values[size:], size + 1):
        if (slot := int(rng.random() * seen)) < size:
            expected[slot] = value
    assert reservoir.values.tolist() == expected
    assert reservoir.seen == 3000


def test_merged_reservoirs_are_uniform():
    rng, parts, size = np.random.default_rng(0), np.split(np.arange(200.0), [5, 40, 170]), 10
    picked, from_second = np.zeros(200), []
    for _ in range(4000):
        first, second, third = (filled(part, size, rng) for part in parts[:3])
        merged = first.merge(second, Reservoir(size)).merge(third)
        merged.add(parts[3])
        assert len(set(merged.values)) == size
        picked[merged.values.astype(int)] += 1
        from_second.append(np.isin(merged.values, parts[1]).sum())
    assert stats.chisquare(picked).pvalue > 0.01
    # A split in fixed proportion would pass that too; a true sample's split varies like this.
    law = stats.hypergeom(200, 35, size)
    expected = 4000 * np.array([*law.pmf(range(4)), law.sf(3)])
    assert stats.chisquare(np.bincount(np.minimum(from_second, 4)), expected).pvalue > 0.01


def test_a_merge_keeps_everything_while_it_fits_and_changes_neither_side():
    one, other = filled([1, 2], 5, 0), filled([3], 5, 0)
    assert sorted(one.merge(other).values) == [1, 2, 3]
    assert (one.values.tolist(), other.seen) == ([1, 2], 1)


def test_reservoirs_of_trillions_merge_in_proportion():
    rng = np.random.default_rng(0)
    zeros = restore_reservoir(2000, 3 * 10**12, np.zeros(2000), rng)
    ones = restore_reservoir(2000, 10**12, np.ones(2000), rng)
    assert zeros.merge(ones).values.mean() == pytest.approx(0.25, abs=0.03)


def test_rows_stay_whole():
    rows = np.arange(500.0)[:, None] * [1, -1]
    merged = filled(rows[:300], 50, 0).merge(Reservoir(50), filled(rows[300:], 50, 1))
    assert merged.values.shape == (50, 2)
    assert not merged.values.sum(axis=1).any()


def test_size_zero_keeps_no_value():
    merged = filled([1, 2], 0, 0).merge(filled([3], 0, 0))
    assert (merged.seen, len(merged.values)) == (3, 0)


def test_different_sizes_refuse_to_merge():
    with pytest.raises(ValueError, match="sizes 5 and 6"):
        Reservoir(5).merge(Reservoir(6))


@pytest.mark.parametrize("size", [np.uint8(3), np.uint64(3), 10**20])
def test_a_size_may_be_any_whole_number(size):
    merged = filled(range(300), size, 0).merge(filled(range(300), size, 1))
    assert (merged.seen, len(merged.values)) == (600, min(int(size), 600))
