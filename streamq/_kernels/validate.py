"""Checks the contents of stored arrays before other kernels use them as indices.

The caller has already checked their types and shapes.
"""

from streamq._kernels.constants import COUNT_BITS, MAX_COUNT
from streamq._kernels.decorators import kernel, kernel_with_gil
from streamq._kernels.summary_sums import Bins
from streamq.arrays import Floats, Ints

_MAX_TIME = 2**53


@kernel
def cells_are_valid(starts: Ints, packed: Ints) -> bool:
    """Whether `starts` gives each user one or more cells, in rising bins with positive counts."""
    if starts[0] != 0 or starts[-1] != len(packed):
        return False
    events = 0
    for user in range(len(starts) - 1):
        if not starts[user] < starts[user + 1] <= len(packed):
            return False
        last = -1
        for cell in packed[starts[user] : starts[user + 1]]:
            events += cell & MAX_COUNT
            if cell >> COUNT_BITS <= last or not cell & MAX_COUNT or events > MAX_COUNT:
                return False
            last = cell >> COUNT_BITS
    return True


@kernel_with_gil
def bins_are_valid(bins: Bins | Ints, count: int) -> bool:
    """Whether `bins` rise, from zero or more to less than `count`."""
    last = -1
    for b in bins:
        if b <= last:
            return False
        last = b
    return last < count


@kernel_with_gil
def events_are_valid(series: Ints, time: Ints, value: Floats, keys: int, max_value: float) -> bool:
    """Whether every row has one of `keys` series, a possible time and a recordable value."""
    valid = True
    for row in range(len(series)):
        valid &= 0 <= series[row] < keys
        valid &= time[row] < _MAX_TIME
        valid &= 0 <= value[row] < max_value
    return valid
