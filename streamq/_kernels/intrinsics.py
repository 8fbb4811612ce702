"""What kernels need of the processor and Numba does not offer. None can be called from Python."""

import mmap
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from streamq._kernels.decorators import subroutine
from streamq.arrays import Ints

AHEAD = 16
"""How many steps before its use a loop does well to prefetch."""

_BYTE_POINTER = ir.IntType(8).as_pointer()
_HUGE_PAGES = getattr(mmap, "MADV_HUGEPAGE", 0)
_HUGE_FROM = 4 * 2**20
_PAGE = mmap.PAGESIZE

_instruction: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


@_instruction
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start to load the element at a flat index, which may be out of range, into the cache."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        data = context.make_array(array)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(data, [arguments[1]]), _BYTE_POINTER)
        hints = [cgutils.int32_t(hint) for hint in (0, 3, 1)]  # To read, every level, data.
        kind = ir.FunctionType(ir.VoidType(), [_BYTE_POINTER, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(function, [address, *hints])

    return types.void(array, types.intp), build


@_instruction
def trailing_zeros(_: Any, word: Any) -> Any:
    """The place of a word's lowest set bit, or 64 if it has none."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), build


@_instruction
def load_word(_: Any, data: Any, at: Any) -> Any:
    """The eight bytes from `at`, unchecked. Numba's processors all put the first one lowest."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        start = context.make_array(data)(context, builder, arguments[0]).data
        address = builder.bitcast(builder.gep(start, [arguments[1]]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.uint64(data, types.intp), build


@subroutine
def allocate(count: int) -> Ints:
    """`np.empty`, on huge pages if it is large. NumPy asks for those, and Numba does not."""
    array = np.empty(count, np.int64)
    if array.nbytes >= _HUGE_FROM:
        skipped = -np.int64(array.ctypes.data) % _PAGE
        _ask_for_huge_pages(np.int64(array.ctypes.data) + skipped, array.nbytes - skipped)
    return array


@_instruction
def _ask_for_huge_pages(_: Any, address: Any, size: Any) -> Any:
    """Only Linux has them, and it is free to refuse."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> None:
        if _HUGE_PAGES:
            kind = ir.FunctionType(cgutils.int32_t, [*[cgutils.intp_t] * 2, cgutils.int32_t])
            function = cgutils.get_or_insert_function(builder.module, kind, "madvise")
            builder.call(function, [*arguments, cgutils.int32_t(_HUGE_PAGES)])

    return types.void(types.intp, types.intp), build
