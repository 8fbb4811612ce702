"""Adds rows to reservoir samples, merges samples, and gathers their values."""

import numpy as np

from streamq._kernels.decorators import kernel, kernel_with_gil
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Floats


@kernel
def offer_rows(offers: TypedList[tuple[Floats, int, int, Floats, Floats]]) -> list[Floats]:
    """The new sample for each (sample, size, rows seen, new rows, a uniform draw per new row).

    Once a sample is full, the i-th row seen replaces a random one with probability size / i.
    """
    samples = []
    for old, size, seen, rows, draws in offers.items:
        kept = min(size, seen + len(rows))
        chosen = np.full(kept + 1, -1)  # The extra slot absorbs the rows that are not kept.
        for row in range(len(rows)):
            slot = seen + row if seen + row < size else int(draws[row] * (seen + row + 1))
            chosen[np.uint64(min(slot, kept))] = row
        sample = np.empty((kept, old.shape[1]))
        for column in range(old.shape[1]):
            for slot in range(kept):
                row = chosen[slot]
                sample[slot, column] = old[slot, column] if row < 0 else rows[row, column]
        samples.append(sample)
    return samples


@kernel_with_gil
def draw_merged(
    samples: TypedList[tuple[int, Floats]], size: int, rng: np.random.Generator
) -> Floats:
    """Draw `size` rows without replacement from all that some samples have seen.

    Each of `samples` is the number of rows seen and the rows kept. The number to take from each is
    hypergeometric, and is found by drawing events and rejecting those already drawn. That many of
    its kept rows are then picked at random.
    """
    parts = samples.items
    ends, firsts = np.zeros(len(parts) + 1, np.int64), np.zeros(len(parts) + 1, np.int64)
    for part in range(len(parts)):
        ends[part + 1] = ends[part] + parts[part][0]
        firsts[part + 1] = firsts[part] + len(parts[part][1])
    shares, drawn = np.zeros(len(parts), np.int64), 0
    while drawn < size:
        event = int(rng.random() * ends[-1])
        part = 0
        for i in range(1, len(parts)):
            part += ends[i] <= event
        if event - ends[part] >= shares[part]:
            shares[part] += 1
            drawn += 1
    merged, used = np.empty((size, parts[0][1].shape[1])), np.zeros(firsts[-1], np.bool_)
    for part in range(len(parts)):
        sample, stop = parts[part][1], drawn - shares[part]
        while drawn > stop:
            row = int(rng.random() * len(sample))
            if not used[firsts[part] + row]:
                used[firsts[part] + row], drawn = True, drawn - 1
                for column in range(sample.shape[1]):
                    merged[drawn, column] = sample[row, column]
    return merged


@kernel
def first_columns(tables: TypedList[Floats], longest: int) -> Floats:
    """The first column of each table as a row of the result, padded with infinity."""
    rows = np.full((len(tables.items), longest), np.inf)
    for row, table in enumerate(tables.items):
        for i in range(len(table)):
            rows[row, i] = table[i, 0]
    return rows
