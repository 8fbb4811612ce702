"""The kernels that an image ships, compiled for a class of processors instead of for one model."""

import platform
from collections.abc import Mapping
from pathlib import Path

SHIPPED = Path(__file__).parent / "compiled"

_IS_X86 = platform.machine() == "x86_64"
_X86_64_V3 = (
    "avx avx2 bmi bmi2 cx16 f16c fma lzcnt movbe popcnt sahf sse3 sse4.1 sse4.2 ssse3 xsave"
)

PORTABLE_CPU = "x86-64-v3" if _IS_X86 else "generic"
"""LLVM's name for the class. x86-64-v3 is the processors with AVX2."""


def runs_portable_code(features: Mapping[str, bool]) -> bool:
    """Whether a processor with these features, as LLVM names them, is in the class."""
    return not _IS_X86 or all(features.get(name) for name in _X86_64_V3.split())
