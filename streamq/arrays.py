"""Names for the types of NumPy array that streamq uses."""

from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Hashes = NDArray[np.uint64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]


_Scalar = TypeVar("_Scalar", bound=np.generic)


def contiguous(array: NDArray[Any], dtype: type[_Scalar]) -> NDArray[_Scalar]:
    """`array` as a writable, contiguous array of `dtype`, copied only if it is not one already.

    Numba treats strided and read-only arrays as other types, and would compile again for them.
    """
    return (
        array if array.dtype == dtype and array.flags.carray else np.array(array, dtype, order="C")
    )


def ranges(starts: Ints, sizes: Ints) -> Ints:
    """The indices of several ranges, one after the other."""
    offsets = np.repeat(starts - (sizes.cumsum() - sizes), sizes)
    return np.asarray(np.arange(len(offsets)) + offsets)
