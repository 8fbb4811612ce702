"""A list that can be passed to a kernel, so that one call can work on many series.

After each kernel or NumPy call, it takes about a millisecond to get the GIL back from a busy
consumer. A thousand series must therefore share a few calls, and not make one each.
"""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from numba import types
from numba.experimental import structref

from streamq._kernels.decorators import kernel_with_gil

_Item = TypeVar("_Item")


class TypedList(structref.StructRefProxy, Generic[_Item]):  # type: ignore[misc]
    """Only kernels can read `items`. Numba's own typed list compiles three times more slowly."""

    items: list[_Item]


class TypedListType(types.StructRef):  # type: ignore[misc]
    """The Numba type of a `TypedList`."""


structref.define_proxy(TypedList, structref.register(TypedListType), ["items"])


def typed_list(items: Sequence[_Item]) -> TypedList[_Item]:
    """A list of one or more items, which must have exactly the same type; see `contiguous`."""
    result = _list_of(items[0])
    for item in items[1:]:
        _append(result, item)
    return result


@kernel_with_gil
def _list_of(item: Any) -> TypedList[Any]:
    return TypedList([item])


@kernel_with_gil
def _append(result: TypedList[Any], item: Any) -> None:
    result.items.append(item)
