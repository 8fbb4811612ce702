"""The decorators that compile loops."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

ZERO = cast(int, np.int64(0))
"""To start a variable that a kernel passes on. For a literal, the callee is compiled twice."""
_Loop = TypeVar("_Loop", bound=Callable[..., Any])
_NOT_FROM_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def kernel(loop: _Loop) -> _Loop:
    """Compile `loop` on first use. It runs without the GIL, so it never holds up the poll."""
    return _compiled(loop, nogil=True)


def kernel_with_gil(loop: _Loop) -> _Loop:
    """As `kernel`, for a loop so short that it had better keep the GIL."""
    return _compiled(loop, nogil=False)


def subroutine(loop: _Loop) -> _Loop:
    """As `kernel`, for a loop that only other kernels call. That is quicker to compile."""
    return cast(_Loop, numba.njit(**_NOT_FROM_PYTHON)(loop))


def inline(helper: _Loop) -> _Loop:
    """Compile `helper` into each kernel that calls it. It must not create an array.

    Without reference counting, which would otherwise cost more than the work on a few bytes.
    """
    return cast(_Loop, numba.njit(forceinline=True, _nrt=False, **_NOT_FROM_PYTHON)(helper))


def _compiled(loop: _Loop, *, nogil: bool) -> _Loop:
    try:
        return cast(_Loop, numba.njit(nogil=nogil, no_cfunc_wrapper=True, cache=True)(loop))
    except RuntimeError:  # Nowhere to write the cache, as in a read-only container.
        return cast(_Loop, numba.njit(nogil=nogil, no_cfunc_wrapper=True)(loop))
