"""The argument types that kernels are called with, so that they can be compiled before the call.

A signature is a line of text, such as `byte_search.field_starts(uint8[:], int64, int64)`. The lists
are written by `python -m tests.kernels.record_signatures`. A list that is out of date costs time,
but cannot change a result: a kernel is always compiled for the types that it is really given.
"""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types

COMMON = Path(__file__).with_name("signatures_common.txt")
"""What `analyze` needs for a file of any format, in the order of first use."""
OTHER = Path(__file__).with_name("signatures_other.txt")


def listed(*lists: Path) -> list[str]:
    return [line for file in lists for line in file.read_text().splitlines()]


def describe(function: Callable[..., Any], arguments: Sequence[Any]) -> str:
    module = function.__module__.removeprefix(f"{__package__}.")
    return f"{module}.{function.__qualname__}({', '.join(map(_describe_type, arguments))})"


def records_type(fields: dict[str, str]) -> Any:
    """The type of a structured array with these names and element types."""
    return numba.typeof(np.zeros(0, list(fields.items())))


def _describe_type(type_: Any) -> str:
    """Different types have different descriptions, because these are the cache's keys."""
    if type(type_) is types.Array and type_.aligned:
        text = f"{type_.dtype}[{', '.join(':' * type_.ndim) or '()'}]"
        text = {"C": text, "F": f"fortran({text})", "A": f"strided({text})"}[type_.layout]
        return text if type_.mutable else f"readonly({text})"
    if isinstance(getattr(type_, "dtype", None), types.Record):
        fields = {name: str(field) for name, field in type_.dtype.members}
        if type_ == records_type(fields):
            return f"records({', '.join(map('='.join, fields.items()))})"
    if isinstance(type_, types.BaseAnonymousTuple):
        return f"[{', '.join(map(_describe_type, type_))}]"
    if isinstance(type_, types.StructRef) and list(type_.field_dict) == ["items"]:
        return f"TypedList({_describe_type(type_.field_dict['items'].dtype)})"
    if isinstance(type_, types.NumPyRandomGeneratorType):
        return "Generator"
    return str(type_)
