"""Processor instructions that Numba does not offer. Only kernels can call them."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

AHEAD = 16
"""How many turns of a loop before its use a row should be prefetched."""

_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


@_intrinsic
def trailing_zeros(_: Any, word: Any) -> Any:
    """The index of the lowest set bit of a 64-bit word, or 64 if the word is zero."""

    def build(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], cgutils.false_bit)

    return types.int64(types.uint64), build


@_intrinsic
def load_word(_: Any, data: Any, at: Any) -> Any:
    """`data[at:at + 8]` as one little-endian integer. All eight bytes must exist."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        array, first = context.make_array(data)(context, builder, arguments[0]), arguments[1]
        if context.enable_boundscheck:
            for index in (first, builder.add(first, first.type(7))):
                cgutils.do_boundscheck(context, builder, index, array.nitems)
        address = builder.bitcast(builder.gep(array.data, [first]), ir.IntType(64).as_pointer())
        return builder.load(address, align=1)

    return types.uint64(data, types.intp), build


@_intrinsic
def prefetch(_: Any, array: Any, row: Any) -> Any:
    """Start to load `array[row]` into the cache. A row that does not exist does no harm."""

    def build(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        fields = context.make_array(array)(context, builder, arguments[0])
        offset = builder.mul(arguments[1], builder.extract_value(fields.strides, 0))
        address = builder.gep(builder.bitcast(fields.data, cgutils.voidptr_t), [offset])
        kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into every level of the cache, and as data.
        builder.call(function, [address, *map(cgutils.int32_t, (0, 3, 1))])

    return types.void(array, types.intp), build
