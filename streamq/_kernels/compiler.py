"""Takes out of Numba's compilation the work that kernels do not need.

Numba optimises every function that a kernel calls, down to `min` and `np.empty`, and makes machine
code for it. It then copies their LLVM code into the kernel and does both again. Only the kernel's
machine code ever runs. Numba has no option for this, so these classes override its own.
"""

import gc
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from numba.core.codegen import JITCodeLibrary
from numba.core.targetconfig import ConfigStack

_WRAPPER_PREFIX = "_ZN7cpython"


class _CalleeLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of a function that Python cannot call. It is only ever linked into its callers."""

    def _optimize_final_module(self) -> None:
        """The kernel is optimised as a whole."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _KernelLibrary(JITCodeLibrary):  # type: ignore[misc]
    """The code of a kernel. The wrapper that converts its Python arguments is not optimised."""

    def add_ir_module(self, module: Any) -> None:
        for function in module.functions:
            if function.name.startswith(_WRAPPER_PREFIX):
                function.attributes.add("noinline")
                function.attributes.add("optnone")
        super().add_ir_module(module)


@contextmanager
def lean_compilation(codegen: Any) -> Iterator[None]:
    """Use the libraries above, and pause the garbage collector, which finds little to free.

    The caller must hold Numba's compiler lock, so that no other code is compiled in this way.
    """
    if "create_library" in vars(codegen):  # One kernel calls another.
        yield
        return
    set_env, collecting = codegen.set_env, gc.isenabled()

    def create_library(name: str) -> Any:
        is_callee = ConfigStack().top().no_cpython_wrapper
        return (_CalleeLibrary if is_callee else _KernelLibrary)(codegen, name)

    def set_env_if_loaded(name: str, env: Any) -> None:
        if codegen._engine.is_symbol_defined(name):
            set_env(name, env)

    codegen.create_library, codegen.set_env = create_library, set_env_if_loaded
    gc.disable()
    try:
        yield
    finally:
        del codegen.create_library, codegen.set_env
        if collecting:
            gc.enable()
