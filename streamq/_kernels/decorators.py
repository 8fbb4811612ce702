"""The decorators that compile a function with Numba, and cache the result on disk."""

import hashlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np

ZERO = cast(int, np.int64(0))
"""The initial value for a variable that a kernel passes to another.

Numba gives a literal 0 a type of its own, and would compile the callee a second time for it.
"""

_Function = TypeVar("_Function", bound=Callable[..., Any])
_NOT_CALLED_FROM_PYTHON = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}


def _cache_key() -> str:
    """A digest of every source file in this package, and of whether bounds are checked."""
    digest = hashlib.sha256(b"checked" if numba.config.BOUNDSCHECK else b"unchecked")
    for source in sorted(Path(__file__).parent.glob("*.py")):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:12]


_CACHE_KEY = _cache_key()


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use. It releases the GIL, so it does not block the consumer."""
    return _cached(function, nogil=True)


def kernel_with_gil(function: _Function) -> _Function:
    """Like `kernel`, for a function that takes less time than regaining the GIL would."""
    return _cached(function, nogil=False)


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels call. That is quicker than compiling a kernel."""
    return cast(_Function, numba.njit(**_NOT_CALLED_FROM_PYTHON)(function))


def inline(function: _Function) -> _Function:
    """Compile `function` into each kernel that calls it. It must not create an array.

    Reference counting is turned off in it, since that would cost more than its own work.
    """
    options = {"forceinline": True, "_nrt": False, **_NOT_CALLED_FROM_PYTHON}
    return cast(_Function, numba.njit(**options)(function))


def _cached(function: _Function, *, nogil: bool) -> _Function:
    # Numba invalidates a cached function only when its own file changes, although the compiled
    # code includes its callees and constants from other files. It names the cache files after
    # the qualified name, so with the key in that name an edit to any kernel invalidates them all.
    function.__qualname__ += f"_{_CACHE_KEY}"
    options = {"nogil": nogil, "no_cfunc_wrapper": True}
    try:
        return cast(_Function, numba.njit(**options, cache=True)(function))
    except RuntimeError:  # There is nowhere to write the cache, as in a read-only container.
        return cast(_Function, numba.njit(**options)(function))
