"""Compiled code is cached on disk, and must never outlive the source that it was compiled from."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.support.processes import ROOT

CALLEE = """
from streamq._kernels.decorators import inline

@inline
def element(array):
    return array[{index}]
"""
CALLER = """
from streamq._kernels.callee import element
from streamq._kernels.decorators import kernel

@kernel
def call(array):
    return element(array)
"""
PROGRAM = """
import numpy as np
from streamq._kernels.caller import call
try:
    print(call(np.arange(10)[:3]), "cached" if call.stats.cache_hits else "compiled")
except IndexError:
    print("out of bounds")
"""


@pytest.fixture
def run(tmp_path):
    """Calls a kernel in a new process, in a copy of the package whose callee reads one index."""
    kernels = tmp_path / "streamq" / "_kernels"
    kernels.mkdir(parents=True)
    shutil.copy(ROOT / "streamq" / "_kernels" / "decorators.py", kernels)
    (tmp_path / "streamq" / "__init__.py").touch()
    (kernels / "caller.py").write_text(CALLER)

    def call(index, bounds_checks="0"):
        (kernels / "callee.py").write_text(CALLEE.format(index=index))
        environment = os.environ | {"NUMBA_BOUNDSCHECK": bounds_checks, "NUMBA_CACHE_DIR": "cache"}
        command = [sys.executable, "-B", "-c", PROGRAM]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return call


def test_editing_a_callee_recompiles_its_caller_in_another_file(run):
    assert [run(1), run(1), run(2)] == ["1 compiled", "1 cached", "2 compiled"]


def test_bounds_checks_do_not_reuse_unchecked_code(run):
    # Index 5 is outside the slice, but inside the array that it was cut from.
    assert [run(5), run(5, bounds_checks="1")] == ["5 compiled", "out of bounds"]
