"""Stores compiled kernels on disk, with one file for each signature.

Numba's own cache does not serve. It misses an edit to a callee in another file, it cannot read from
a read-only folder, and two processes that write to it at once can mix up their signatures.
"""

import hashlib
import os
import pickle
import sys
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numba
from llvmlite import binding
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from platformdirs import user_cache_path

from streamq._kernels.portable import PORTABLE_CPU, SHIPPED, runs_portable_code

_PACKAGE = Path(__file__).parent
_SOURCE = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(_PACKAGE.glob("*.py"))))).hexdigest()
_LOCK_SECONDS = 60


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:20]


def _folder_name(cpu: str, features: str) -> str:
    """A digest of all that the compiled code depends on. Paths and file times are no part of it."""
    versions = sys.implementation.cache_tag, numba.__version__, llvmlite.__version__
    options = bool(numba.config.BOUNDSCHECK), repr(numba.config.OPT)
    target = binding.get_process_triple(), cpu, features
    return f"kernels-{_digest(repr((_SOURCE, versions, options, target)))}"


@cache
def _own_folders() -> list[Path]:
    """Where code for this processor may be stored, in order of preference."""
    _, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    chosen = numba.config.CACHE_DIR
    roots = [Path(chosen)] if chosen else [_PACKAGE / "__pycache__", user_cache_path("streamq")]
    return [root.absolute() / _folder_name(cpu, features) for root in roots]


@cache
def writable_folder() -> Path | None:
    """Where newly compiled code goes. Without such a folder it is kept only in memory."""
    for folder in _own_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@cache
def _readable_folders() -> list[Path]:
    shipped = SHIPPED / _folder_name(PORTABLE_CPU, "")
    usable = os.path.isdir(shipped) and runs_portable_code(binding.get_host_cpu_features())  # noqa: PTH112
    return [*_own_folders(), shipped] if usable else _own_folders()


def is_stored(signature: str) -> bool:
    return any(os.access(folder / _digest(signature), os.R_OK) for folder in _readable_folders())


def stored_signatures() -> list[str]:
    """The signatures that have been compiled from the present source, for this processor."""
    files = [file for folder in _own_folders() for file in folder.glob("*") if not file.suffix]
    return [file.read_bytes().partition(b"\n")[0].decode() for file in files]


def load(signature: str) -> Any:
    """Numba's `CompileResult`, or None if there is no intact file for it."""
    context = cpu_target.target_context
    rtsys.initialize(context)  # Numba's own cache also imports all that compiling needs.
    for folder in _readable_folders():
        with (
            suppress(OSError, EOFError, pickle.UnpicklingError),
            (folder / _digest(signature)).open("rb") as file,
        ):
            file.readline()
            return CompileResult._rebuild(context, *pickle.load(file))
    return None


def save(signature: str, result: Any) -> None:
    """Store Numba's `CompileResult` if there is room. A reader never sees part of a file."""
    folder = writable_folder()
    if folder is None or result.library.has_dynamic_globals:  # Those are addresses in this process.
        return
    partial = folder / f"{uuid.uuid4().hex}.partial"
    try:
        partial.write_bytes(f"{signature}\n".encode() + dumps(result._reduce()))
        partial.replace(folder / _digest(signature))
    except OSError:
        with suppress(OSError):
            partial.unlink()


@contextmanager
def claim(signature: str, seconds: float = _LOCK_SECONDS) -> Iterator[bool]:
    """Wait until no other process is compiling `signature`, and yield whether that came about.

    It only saves work, since two processes can safely store the same signature.
    """
    from filelock import FileLock

    with ExitStack() as stack:
        claimed = False
        if folder := writable_folder():
            with suppress(OSError, NotImplementedError):
                lock = FileLock(folder / f"{_digest(signature)}.lock", is_singleton=True)
                claimed = bool(stack.enter_context(lock.acquire(seconds)))
        yield claimed
