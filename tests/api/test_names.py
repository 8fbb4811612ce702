"""The manual and the package agree on what is public."""

import dataclasses
import inspect
import re
from pathlib import Path

import pytest

import streamq
import streamq.conditional

PAGE = (Path(__file__).parents[2] / "docs" / "python.md").read_text("utf-8")


def test_every_public_name_is_in_the_manual():
    assert [name for name in streamq.__all__ if not re.search(rf"[`.]{name}`", PAGE)] == []


def test_every_name_in_the_table_of_methods_is_public():
    names = re.findall(r"`(?:[\w.]+\.)?(\w+)`", PAGE[PAGE.index("| Name |") :].split("\n\n")[0])
    assert "fit_bins" in names
    assert set(names) <= {*streamq.__all__, *streamq.conditional.__all__}


def public_callables():
    for module in (streamq, streamq.conditional):
        for name in module.__all__:
            item = getattr(module, name)
            if inspect.isclass(item):
                for method, function in inspect.getmembers(item, inspect.isroutine):
                    own = getattr(function, "__module__", None) or ""
                    if own.startswith("streamq") and not method.startswith("_"):
                        yield pytest.param(function, id=f"{name}.{method}")
                if dataclasses.is_dataclass(item) or issubclass(item, tuple | Exception):
                    continue
            if callable(item):
                yield pytest.param(item, id=name)


@pytest.mark.parametrize("item", list(public_callables()))
def test_every_public_function_documents_its_arguments(item):
    documented = re.findall(r"^    \**(\w+):", inspect.getdoc(item) or "", re.MULTILINE)
    assert inspect.getdoc(item)
    assert set(inspect.signature(item).parameters) - {"self", *documented} == set()
