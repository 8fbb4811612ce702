"""Writes a kernel and its argument types as a line, such as `module.kernel(uint8[:], int64)`."""

from collections.abc import Callable, Sequence
from typing import Any

import numba
import numpy as np
from numba import types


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
