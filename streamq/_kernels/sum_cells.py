"""Adds up sets of cells by id and bin, for many sums at once.

The cells are first moved next to the others of their id. Each id's are then added in a dense row,
whose occupied bins are found from a bitmap. The time is linear in the number of cells. Many single
cells of few ids are quicker to add where they lie, in a dense row for every id.
"""

import numpy as np
from numpy.typing import NDArray

from streamq._kernels.constants import BIN_BITS, COUNT_BITS, MAX_COUNT
from streamq._kernels.count_cells import OVERFLOW, CellArrays
from streamq._kernels.decorators import inline, kernel, subroutine
from streamq._kernels.hash_slots import home_slot
from streamq._kernels.typed_list import TypedList
from streamq.arrays import Hashes, Ints

BinMap = NDArray[np.int32]
"""The new number of each bin. An empty map leaves the bins as they are."""

_WORD_SHIFT = 5  # A word of the bitmap stands for 32 bins.


@kernel
def sum_cells(
    parts: TypedList[tuple[Ints, Ints]], ids: Hashes, sums: Ints, bin_map: BinMap
) -> list[CellArrays]:
    """`parts` are the `starts` and `packed` of sets of cells, and `ids` has an id for every run.

    Each row of `sums` gives the number of consecutive parts, runs and cells that make one sum. If
    a part's `starts` is empty, each of its cells is a run.
    """
    row = np.zeros(1 << BIN_BITS, np.int64)
    bitmap = np.zeros(1 << BIN_BITS - _WORD_SHIFT, np.int64)
    results, first_part, first_run = [], 0, 0
    for job in range(len(sums)):
        last_part, last_run = first_part + sums[job, 0], first_run + sums[job, 1]
        distinct, index = _number(ids[first_run:last_run])
        starts, packed = parts.items[first_part]
        if sums[job, 0] == 1 and not len(starts) and not len(bin_map):
            low, width = _span(packed)
            if len(distinct) * width <= len(packed):
                starts, packed = _add_in_grid(packed, index, len(distinct), low, width)
                results.append((distinct, starts, packed))
                first_part, first_run = last_part, last_run
                continue
        ends, cells = np.zeros(len(distinct) + 2, np.int64), np.empty(sums[job, 2], np.int64)
        run = 0
        for part in range(first_part, last_part):
            starts, packed = parts.items[part]
            for i in range(len(starts) - 1 if len(starts) else len(packed)):
                ends[index[run] + 2] += starts[i + 1] - starts[i] if len(starts) else 1
                run += 1
        for i in range(len(distinct)):
            ends[i + 2] += ends[i + 1]
        run = 0
        for part in range(first_part, last_part):
            starts, packed = parts.items[part]
            for i in range(len(starts) - 1 if len(starts) else len(packed)):
                start, stop = (starts[i], starts[i + 1]) if len(starts) else (i, i + 1)
                cursor = np.uint64(index[run] + 1)
                for j in range(start, stop):
                    cells[np.uint64(ends[cursor] + j - start)] = packed[np.uint64(j)]
                ends[cursor] += stop - start
                run += 1
        start = kept = 0
        for i in range(len(distinct)):
            stop = ends[i + 1]
            ends[i + 1] = kept = _add_up(cells, start, stop, kept, bin_map, row, bitmap)
            start = stop
        results.append((distinct, ends[:-1], cells if kept == len(cells) else cells[:kept].copy()))
        first_part, first_run = last_part, last_run
    return results


@subroutine
def _number(ids: Hashes) -> tuple[Hashes, NDArray[np.int32]]:
    """The distinct ids in order of appearance, and the position among them of each id."""
    distinct, index = np.empty(len(ids), np.uint64), np.empty(len(ids), np.int32)
    table, found = np.zeros(min(2 * len(ids) + 2, 4096), np.int32), 0
    for run in range(len(ids)):
        if run and ids[run] == ids[run - 1]:
            index[run] = index[run - 1]
            continue
        if 2 * found >= len(table):
            table = np.zeros(min(8 * len(table), 2 * len(ids) + 2), np.int32)
            for i in range(found):
                table[_slot(table, distinct, distinct[i])] = i + 1
        slot = _slot(table, distinct, ids[run])
        if not table[slot]:
            distinct[found], found = ids[run], found + 1
            table[slot] = found
        index[run] = table[slot] - 1
    return distinct[:found].copy(), index


@inline
def _slot(table: NDArray[np.int32], distinct: Hashes, id_: np.uint64) -> np.uint64:
    """The slot that holds one more than the id's position, or else the free slot for it.

    Ids often come in the order of `home_slot`, which would crowd one end of a growing table, so
    they are scrambled first.
    """
    slot = home_slot(id_ * np.uint64(0xBF58476D1CE4E5B9), len(table))
    while table[np.uint64(slot)] and distinct[np.uint64(table[np.uint64(slot)] - 1)] != id_:
        slot = slot + 1 if slot + 1 < len(table) else 0
    return np.uint64(slot)


@inline
def _add_up(
    cells: Ints, start: int, stop: int, out: int, bin_map: BinMap, row: Ints, bitmap: Ints
) -> int:
    """Write the sum of `cells[start:stop]` from `out` on. `row` and `bitmap` are left at zero."""
    low, high = len(bitmap), -1
    for i in range(start, stop):
        b = cells[np.uint64(i)] >> COUNT_BITS
        if len(bin_map):
            b = np.int64(bin_map[np.uint64(b)])
        row[np.uint64(b)] += cells[np.uint64(i)] & MAX_COUNT
        if row[np.uint64(b)] > MAX_COUNT:
            raise OverflowError(OVERFLOW)
        word = b >> _WORD_SHIFT
        bitmap[np.uint64(word)] |= 1 << (b - (word << _WORD_SHIFT))
        low, high = min(low, word), max(high, word)
    for word in range(low, high + 1):
        bits, bitmap[np.uint64(word)] = bitmap[np.uint64(word)], 0
        while bits:
            exponent = (np.float64(bits & -bits).view(np.int64) >> 52) - 1023  # Of the lowest bit.
            b = (word << _WORD_SHIFT) + exponent
            cells[np.uint64(out)], row[np.uint64(b)] = b << COUNT_BITS | row[np.uint64(b)], 0
            bits, out = bits & bits - 1, out + 1
    return out


@inline
def _span(cells: Ints) -> tuple[int, int]:
    """The lowest bin, and the number of bins from it to the highest."""
    least, most = 1 << BIN_BITS, 0
    for i in range(len(cells)):
        least, most = min(least, cells[i] >> COUNT_BITS), max(most, cells[i] >> COUNT_BITS)
    return least, max(most - least + 1, 0)


@subroutine
def _add_in_grid(
    cells: Ints, index: NDArray[np.int32], ids: int, low: int, width: int
) -> tuple[Ints, Ints]:
    """The `starts` and `packed` of the sum, where each cell belongs to the id at its `index`."""
    grid, starts, kept = np.zeros(ids * width, np.int64), np.zeros(ids + 1, np.int64), 0
    for i in range(len(cells)):
        at = np.uint64(index[i] * width + (cells[i] >> COUNT_BITS) - low)
        grid[at] += cells[i] & MAX_COUNT
        if grid[at] > MAX_COUNT:
            raise OverflowError(OVERFLOW)
    for i in range(ids):
        for b in range(width):
            if grid[i * width + b]:
                grid[kept], kept = (low + b) << COUNT_BITS | grid[i * width + b], kept + 1
        starts[i + 1] = kept
    return starts, grid[:kept].copy()
