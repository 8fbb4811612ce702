"""The decorators that compile a function with Numba, and cache the result on disk."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import CPUDispatcher

from streamq._kernels import cache
from streamq._kernels.compiler import lean_compilation
from streamq._kernels.first_run import before_compiling
from streamq._kernels.signatures import describe

ZERO = cast(int, np.int64(0))
"""A zero that Numba types as `int64` from the start, where a literal 0 has a type of its own."""

_Function = TypeVar("_Function", bound=Callable[..., Any])


def kernel(function: _Function) -> _Function:
    """Compile `function` on first use. It releases the GIL, so it does not block the consumer."""
    return _compiled(Kernel, function, nogil=True)


def kernel_with_gil(function: _Function) -> _Function:
    """Like `kernel`, for a function that takes less time than regaining the GIL would."""
    return _compiled(Kernel, function, nogil=False)


def subroutine(function: _Function) -> _Function:
    """Compile a function that only kernels call. That is quicker than compiling a kernel."""
    return _compiled(_Dispatcher, function, no_cpython_wrapper=True)


def inline(function: _Function) -> _Function:
    """Compile `function` into each kernel that calls it. It must not create an array.

    Reference counting is turned off in it, since that would cost more than its own work.
    """
    return _compiled(_Dispatcher, function, no_cpython_wrapper=True, forceinline=True, _nrt=False)


class _Dispatcher(CPUDispatcher):  # type: ignore[misc]
    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Compile once for all constant arguments, where Numba would compile for each value."""
        return super().get_call_template(tuple(map(numba.types.unliteral, args)), kws)


class Kernel(_Dispatcher):
    """A function that Python calls. Its code comes from the cache, or is compiled and stored."""

    def compile(self, sig: tuple[Any, ...]) -> Any:
        with global_compiler_lock:
            signature = describe(self.py_func, sig)
            if sig in self.overloads or self._load(signature):
                return self.overloads[sig].entry_point
            before_compiling()
            with cache.claim(signature):
                if not self._load(signature):  # Another process may have stored it meanwhile.
                    with lean_compilation(self.targetctx.codegen()):
                        super().compile(sig)
                    cache.save(signature, self.overloads[sig])
            return self.overloads[sig].entry_point

    def _load(self, signature: str) -> bool:
        result = cache.load(signature)
        if result is not None:
            self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
            self.add_overload(result)
        return result is not None


def _compiled(dispatcher: type[_Dispatcher], function: _Function, **options: bool) -> _Function:
    if numba.config.DISABLE_JIT:
        return function
    options |= {"nopython": True, "no_cfunc_wrapper": True}
    return cast(_Function, dispatcher(function, locals={}, targetoptions=options))
