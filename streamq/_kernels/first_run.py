"""Lets a command say that it is compiling, and share that work with a second process.

The command compiles each kernel when it first calls it. The second process starts from the kernel
that the command will need last, so the two meet in the middle. This module does not import Numba.
"""

import logging
import os
import subprocess
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

NOTICE = "Compiling the inner loops for this machine. Later runs start faster."

_log = logging.getLogger(__name__)
_waiting: list[ExitStack] = []
"""The clean-up of the `assisted_compilation` block, until the first kernel is compiled in it."""


@contextmanager
def assisted_compilation() -> Iterator[None]:
    """Outside this block, as in the Python API, kernels compile silently and in one process."""
    with ExitStack() as stack:
        _waiting.append(stack)
        stack.callback(_waiting.clear)
        yield


def before_compiling() -> None:
    if not _waiting:
        return
    stack = _waiting.pop()
    _log.info(NOTICE)
    if _second_process_would_help():
        with suppress(OSError):  # The command can do without it.
            process = stack.enter_context(_start_second_process())
            stack.callback(process.kill)


def _second_process_would_help() -> bool:
    from streamq._kernels import cache, signatures

    cores = len(os.sched_getaffinity(0)) if sys.platform == "linux" else os.cpu_count() or 1
    missing = not all(map(cache.is_stored, signatures.listed(signatures.COMMON)))
    return missing and cores > 1 and cache.writable_folder() is not None


def _start_second_process() -> subprocess.Popen[bytes]:
    """It ends when its standard input closes, so it cannot outlive even a killed command."""
    return subprocess.Popen(
        [sys.executable, "-P", "-m", f"{__package__}.precompile", "assist"],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
