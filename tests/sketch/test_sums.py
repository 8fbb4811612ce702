"""A summary's sums are the same numbers in whichever type holds them."""

import numpy as np
import pytest

from streamq.sketch.cells import Cells
from streamq.sketch.user_histograms import UserHistograms
from streamq.stats.summary_batch import SummaryBatch

BINS = np.array([7, 8, 300])
# A user with n events in each of the three bins has ΣcN = 3n² in each.
TYPES = {
    1: np.uint16,
    147: np.uint16,
    148: np.uint32,
    37_837: np.uint32,
    37_838: np.float64,
    10**7: np.float64,
}


def cells(n, user=1):
    return Cells.of(np.full(3, user, np.uint64), BINS, np.full(3, n))


def summary(n):
    histograms = UserHistograms()
    histograms.add(cells(n))
    return histograms.summary


def rows(*counts):
    return sum(np.array([[n, n * n, i * n * n, 3 * n * n] for i in range(3)]) for n in counts)


@pytest.mark.parametrize(("n", "dtype"), TYPES.items())
def test_sums_take_the_narrowest_type_that_holds_them(n, dtype):
    assert summary(n).sums.dtype == dtype
    assert summary(n).sums.tolist() == rows(n).tolist()


@pytest.mark.parametrize(("n", "dtype"), [(2**8, np.uint32), (2**16, np.float64)])
def test_a_sum_of_exactly_a_types_limit_takes_the_next(n, dtype):
    histograms = UserHistograms()
    histograms.add(Cells.of(np.ones(1, np.uint64), BINS[:1], np.array([n])))
    assert histograms.summary.sums.dtype == dtype
    assert histograms.summary.sums.tolist() == [[n, n * n, 0, n * n]]


@pytest.mark.parametrize("a", TYPES)
@pytest.mark.parametrize("b", TYPES)
def test_sums_widen_add_and_narrow_again_without_loss(a, b):
    histograms = UserHistograms()
    histograms.add(cells(a))
    histograms.add(cells(b, user=2))
    assert histograms.summary.sums.tolist() == rows(a, b).tolist()
    assert summary(a) + summary(b) == histograms.summary
    UserHistograms.remove_each([(histograms, cells(b, user=2))])
    assert histograms.summary == summary(a)
    assert histograms.summary.sums.dtype == TYPES[a]


def test_one_stack_reads_every_type():
    n = np.array(list(TYPES), float)[:, None]
    batch = SummaryBatch(list(map(summary, TYPES)))
    found = batch.find(2.5 * n)
    assert np.hstack([found.before, found.through]).tolist() == (n * [2, 3]).tolist()
    sums = batch.sums_under(found.position, np.full(n.shape, 0.5))
    assert sums.tolist() == np.array([2.5 * n, (2.5 * n) ** 2, 2.5 * n * 3 * n]).tolist()
