"""Turns the weights of sampled records into whole counts of events."""

import numpy as np

from streamq._kernels.constants import MISSING_VALUE
from streamq.arrays import Bools, Floats, Hashes, Ints
from streamq.ingest.numbers import read_numbers
from streamq.ingest.text_column import Column

MAX_WEIGHT = 1e9


def read_weights(column: Column) -> tuple[Floats, Bools] | None:
    """Each record's weight, which is 1 if it is empty, and a mask of the bad ones.

    Returns None if they are all 1.
    """
    numbers, reject_codes = read_numbers(column)
    weights = np.where(reject_codes == MISSING_VALUE, 1, numbers)
    if (weights == 1).all():
        return None
    good = (weights >= 1) & (weights <= MAX_WEIGHT)
    return np.where(good, weights, 1), ~good


def rounded(weights: Floats, draws: Hashes) -> Ints:
    """Round up with a chance that equals the fraction, so that the counts are not biased.

    `draws` need only differ between records. The same ones always give the same counts.
    """
    return (weights + scrambled(draws) / 2.0**64 * (1 - 1e-6)).astype(np.int64)


def scrambled(numbers: Hashes) -> Hashes:
    """The finalizer of SplitMix64 (Steele, Lea and Flood, 2014)."""
    for shift, factor in (30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB):
        numbers = (numbers ^ numbers >> np.uint64(shift)) * np.uint64(factor)
    return numbers ^ numbers >> np.uint64(31)
