"""Array types, and the decorators that compile loops over them."""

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
    """`array`, or a copy if it is strided or read-only: to a kernel those are other types."""
    return (
        array if array.dtype == dtype and array.flags.carray else np.array(array, dtype, order="C")
    )
