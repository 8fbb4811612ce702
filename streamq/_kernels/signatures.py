"""The argument types that kernels are called with, so that they can be compiled before the call.

A signature is a line of text, such as `byte_search.field_starts(uint8[:], int64, int64)`. The lists
are written by `python -m tests.kernels.record_signatures`. A list that is out of date costs time,
but cannot change a result: a kernel is always compiled for the types that it is really given.
"""

import ast
from importlib import import_module
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba import types

from streamq._kernels.signature_text import records_type
from streamq._kernels.typed_list import TypedListType

COMMON = Path(__file__).with_name("signatures_common.txt")
"""What `analyze` needs for a file of any format, in the order of first use."""
OTHER = Path(__file__).with_name("signatures_other.txt")


def listed(*lists: Path) -> list[str]:
    return [line for file in lists for line in file.read_text().splitlines()]


def parse(signature: str) -> tuple[Any, tuple[Any, ...]]:
    """The kernel and the Numba types that `signature_text.describe` was given."""
    name, _, arguments = signature.partition("(")
    module, function = name.split(".")
    kernel = getattr(import_module(f"{__package__}.{module}"), function)
    call = ast.parse(f"call({arguments}", mode="eval").body
    assert isinstance(call, ast.Call)
    return kernel, tuple(map(_parse_type, call.args))


def _parse_type(node: ast.expr) -> Any:
    match node:
        case ast.Name("Generator"):
            return numba.typeof(np.random.default_rng())
        case ast.Name(name):
            return types.boolean if name == "bool" else getattr(types, name)
        case ast.Subscript(dtype, axes):
            dimensions = len(axes.elts) if isinstance(axes, ast.Tuple) else 1
            return types.Array(_parse_type(dtype), dimensions, "C")
        case ast.List(items):
            return types.Tuple([_parse_type(item) for item in items])
        case ast.Call(ast.Name("TypedList"), [item]):
            return TypedListType([("items", types.List(_parse_type(item)))])
        case ast.Call(ast.Name("records"), [], fields):
            return records_type({str(field.arg): ast.unparse(field.value) for field in fields})
        case ast.Call(ast.Name("readonly"), [array]):
            return _parse_type(array).copy(readonly=True)
        case ast.Call(ast.Name("fortran" | "strided" as layout), [array]):
            return _parse_type(array).copy(layout="F" if layout == "fortran" else "A")
    raise ValueError(f"{ast.unparse(node)} is not a type that a listed signature can have")
