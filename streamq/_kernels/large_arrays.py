"""Asks Linux to back a kernel's large arrays with huge pages, as NumPy does for its own.

Numba does not ask. The first write to each 4 kB then costs a page fault, which in a virtual machine
takes longer than filling the page does.
"""

import mmap
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic

_HUGE_PAGE = 2**21
_ADVICE: int | None = getattr(mmap, "MADV_HUGEPAGE", None)

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


@_intrinsic
def in_huge_pages(_: Any, array: Any) -> Any:
    """Return a new array from `np.empty`, having asked for huge pages wherever whole ones fit."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        if _ADVICE is not None:
            fields, word = context.make_array(array)(context, builder, arguments[0]), cgutils.intp_t
            start = builder.ptrtoint(fields.data, word)
            stop = builder.add(start, builder.mul(fields.nitems, fields.itemsize))
            start = builder.and_(builder.add(start, word(_HUGE_PAGE - 1)), word(-_HUGE_PAGE))
            stop = builder.and_(stop, word(-_HUGE_PAGE))
            kind = ir.FunctionType(cgutils.int32_t, [cgutils.voidptr_t, word, cgutils.int32_t])
            madvise = cgutils.get_or_insert_function(builder.module, kind, "madvise")
            with builder.if_then(builder.icmp_unsigned("<", start, stop)):
                address = builder.inttoptr(start, cgutils.voidptr_t)
                builder.call(madvise, [address, builder.sub(stop, start), cgutils.int32_t(_ADVICE)])
        context.nrt.incref(builder, array, arguments[0])
        return arguments[0]

    return array(array), build
