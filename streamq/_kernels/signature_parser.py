"""Reads a line of `signatures.py` back into a kernel and its argument types."""

import ast
from importlib import import_module
from typing import Any

import numba
import numpy as np
from numba import types

from streamq._kernels.signatures import records_type
from streamq._kernels.typed_list import TypedListType


def parse(signature: str) -> tuple[Any, tuple[Any, ...]]:
    """The kernel and the Numba types that `signatures.describe` was given."""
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
