"""Hands a kernel many jobs in one call.

A busy poll takes a millisecond or so to give the GIL back, after a kernel as after a NumPy call. So
work on a thousand series is a few calls with a job for each, and not a thousand calls.
"""

from collections.abc import Iterator, Sequence
from typing import Any, Generic, TypeVar

from numba import types
from numba.experimental import structref

from streamq.arrays import brief_kernel

_Item = TypeVar("_Item")


class Listed(structref.StructRefProxy, Generic[_Item]):  # type: ignore[misc]
    """A list that only kernels can read. Numba's typed list takes thrice as long to compile."""

    items: list[_Item]


class _ListedType(types.StructRef):  # type: ignore[misc]
    """Numba's name for it."""


structref.define_proxy(Listed, structref.register(_ListedType), ["items"])


def listed(items: Sequence[_Item]) -> Listed[_Item]:
    """One or more items of exactly one type; see `plain`."""
    jobs = _list_of(items[0])
    for item in items[1:]:
        _append(jobs, item)
    return jobs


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


@brief_kernel
def _list_of(item: Any) -> Listed[Any]:
    return Listed([item])


@brief_kernel
def _append(jobs: Listed[Any], item: Any) -> None:
    jobs.items.append(item)
