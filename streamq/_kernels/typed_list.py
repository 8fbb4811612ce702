"""Hands a kernel many jobs in one call.

A busy poll takes a millisecond or so to give the GIL back, after a kernel as after a NumPy call. So
work on a thousand series is a few calls with a job for each, and not a thousand calls.
"""

from collections.abc import Sequence
from typing import Any, Generic, TypeVar

from numba import types
from numba.experimental import structref

from streamq._kernels.decorators import kernel_with_gil

_Item = TypeVar("_Item")


class TypedList(structref.StructRefProxy, Generic[_Item]):  # type: ignore[misc]
    """A list that only kernels can read. Numba's typed list takes thrice as long to compile."""

    items: list[_Item]


class _TypedListType(types.StructRef):  # type: ignore[misc]
    """Numba's name for it."""


structref.define_proxy(TypedList, structref.register(_TypedListType), ["items"])


def typed_list(items: Sequence[_Item]) -> TypedList[_Item]:
    """One or more items of exactly one type; see `plain`."""
    jobs = _list_of(items[0])
    for item in items[1:]:
        _append(jobs, item)
    return jobs


@kernel_with_gil
def _list_of(item: Any) -> TypedList[Any]:
    return TypedList([item])


@kernel_with_gil
def _append(jobs: TypedList[Any], item: Any) -> None:
    jobs.items.append(item)
