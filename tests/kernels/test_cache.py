"""Compiled code is cached on disk, and must never outlive the source that it was compiled from."""

import os
import re
import shutil
import subprocess
import sys

import pytest

from streamq._kernels import signature_parser, signatures
from streamq._kernels.first_run import NOTICE
from tests.kernels.record_signatures import used_by_analyze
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
    print(call(np.arange(10)[:3]), "compiled" if call.stats.cache_misses else "cached")
except IndexError:
    print("out of bounds")
"""


@pytest.fixture
def run(tmp_path):
    """Calls a kernel in a new process, in a copy of the package whose callee reads one index."""
    kernels = tmp_path / "streamq" / "_kernels"
    shutil.copytree(ROOT / "streamq" / "_kernels", kernels, ignore=shutil.ignore_patterns("__py*"))
    (tmp_path / "streamq" / "__init__.py").touch()
    (kernels / "caller.py").write_text(CALLER)

    def call(index, bounds_checks="0", program=("-c", PROGRAM), cache="cache"):
        (kernels / "callee.py").write_text(CALLEE.format(index=index))
        environment = os.environ | {"NUMBA_BOUNDSCHECK": bounds_checks, "NUMBA_CACHE_DIR": cache}
        command = [sys.executable, "-B", *program]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return call


def test_editing_a_callee_recompiles_its_caller_in_another_file(run):
    assert [run(1), run(1), run(2)] == ["1 compiled", "1 cached", "2 compiled"]


def test_bounds_checks_do_not_reuse_unchecked_code(run):
    # Index 5 is outside the slice, but inside the array that it was cut from.
    assert [run(5), run(5, bounds_checks="1")] == ["5 compiled", "out of bounds"]


def test_a_damaged_file_is_compiled_again(run, tmp_path):
    assert run(1) == "1 compiled"
    (file,) = (one for one in (tmp_path / "cache").glob("*/*") if not one.suffix)
    file.write_bytes(file.read_bytes()[:500])
    assert [run(1), run(1)] == ["1 compiled", "1 cached"]


def test_shipped_kernels_are_used_where_nothing_can_be_written(run, tmp_path):
    kernels = tmp_path / "streamq" / "_kernels"
    (kernels / signatures.COMMON.name).write_text("caller.call(int64[:])\n")
    (kernels / signatures.OTHER.name).write_text("")
    assert run(1, cache="/dev/null/cache") == "1 compiled"
    run(1, program=("-m", "streamq._kernels.precompile", "ship"))
    assert run(1, cache="/dev/null/cache") == "1 cached"


def test_a_command_says_once_that_it_is_compiling(run):
    program = (
        "import logging, sys\n"
        "logging.basicConfig(level='INFO', format='%(message)s', stream=sys.stdout)\n"
        "from streamq._kernels import first_run\n"
        "first_run._second_process_would_help = lambda: False\n"
        f"with first_run.assisted_compilation(): exec({PROGRAM!r})"
    )
    outputs = [run(1, program=("-c", program)) for _ in range(2)]
    assert outputs == [f"{NOTICE}\n1 compiled", "1 cached"]


def test_the_lists_of_signatures_are_up_to_date():
    """If not, run `python -m tests.kernels.record_signatures`."""
    listed = signatures.listed(signatures.COMMON, signatures.OTHER)
    for line in listed:
        kernel, arguments = signature_parser.parse(line)
        assert signatures.describe(kernel.py_func, arguments) == line
        assert len(arguments) == kernel.py_func.__code__.co_argcount
    source = "".join(file.read_text() for file in signatures.COMMON.parent.glob("*.py"))
    kernels = set(re.findall(r"@kernel\w*\ndef (\w+)", source))
    assert kernels == {line.partition("(")[0].split(".")[1] for line in listed}
    assert set(used_by_analyze("csv")) <= set(listed)
