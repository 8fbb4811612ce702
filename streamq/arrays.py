"""Array types, and the decorators that compile loops over them."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.typed import List
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Hashes = NDArray[np.uint64]
Bools = NDArray[np.bool_]
Bytes = NDArray[np.uint8]

_Loop = TypeVar("_Loop", bound=Callable[..., Any])
_Item = TypeVar("_Item")
_Scalar = TypeVar("_Scalar", bound=np.generic)


def kernel(loop: _Loop) -> _Loop:
    """Compile `loop` on first use. It runs without the GIL, so it never holds up the poll.

    A busy poll takes a millisecond or so to give the GIL back, after a kernel as after a NumPy
    call. So work on many series is one call, on a `listed` job for each.
    """
    return _compiled(loop, nogil=True)


def brief_kernel(loop: _Loop) -> _Loop:
    """As `kernel`, for a loop so short that it had better keep the GIL."""
    return _compiled(loop, nogil=False)


def inline(helper: _Loop) -> _Loop:
    """Compile `helper` into each kernel that calls it. It must not create an array.

    Without reference counting, which would otherwise cost more than the work on a few bytes.
    """
    options = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False}
    return cast(_Loop, numba.njit(forceinline=True, **options)(helper))


def _compiled(loop: _Loop, *, nogil: bool) -> _Loop:
    try:
        return cast(_Loop, numba.njit(nogil=nogil, cache=True)(loop))
    except RuntimeError:  # Nowhere to write the cache, as in a read-only container.
        return cast(_Loop, numba.njit(nogil=nogil)(loop))


def plain(array: NDArray[Any], dtype: type[_Scalar]) -> NDArray[_Scalar]:
    """`array`, or a copy if it is strided or read-only: to a kernel those are other types."""
    return (
        array if array.dtype == dtype and array.flags.carray else np.array(array, dtype, order="C")
    )


def in_lots(items: Sequence[_Item], sizes: Sequence[int], most: int) -> Iterator[Sequence[_Item]]:
    """Consecutive `items` whose sizes add up to `most` at most, or one that is larger alone."""
    start = total = 0
    for stop, size in enumerate(sizes):
        if total + size > most and stop > start:
            yield items[start:stop]
            start, total = stop, 0
        total += size
    if items:
        yield items[start:]


def listed(items: Sequence[_Item]) -> list[_Item]:
    """One or more items of exactly one type, in a list that a kernel can take.

    The list's own methods would be compiled anew in every process; these kernels are cached.
    """
    typed = _list_of(items[0])
    for item in items[1:]:
        _append(typed, item)
    return typed


@brief_kernel
def _list_of(item: _Item) -> list[_Item]:
    typed: list[_Item] = List()
    typed.append(item)
    return typed


@brief_kernel
def _append(typed: list[_Item], item: _Item) -> None:
    typed.append(item)
