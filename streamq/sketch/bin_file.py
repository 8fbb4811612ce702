"""The bin file: a layout's edges as JSON. Every later version must open what this one writes."""

import json

from streamq.sketch.custom_bins import Edges

_FORMAT = "streamq-bins"
_VERSION = 1


def write_bins(layout: Edges) -> str:
    document = {"format": _FORMAT, "version": _VERSION, "edges": layout.edges.tolist()}
    return json.dumps(document, indent=2) + "\n"


def read_bins(data: bytes) -> Edges:
    """Takes UTF-8, UTF-16 or UTF-32, and passes over unknown keys. Raises `ValueError`."""
    try:
        document = json.loads(data, parse_int=float)
    except json.JSONDecodeError as error:
        raise ValueError(
            f"line {error.lineno} is not valid JSON. Write the file with `streamq bins`"
        ) from None
    except (UnicodeError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != _FORMAT:
        raise ValueError("this is not a bin file. Write one with `streamq bins`")
    version, edges = document.get("version"), document.get("edges")
    if not isinstance(version, float) or version < _VERSION:
        raise ValueError(f'"version" should be a number such as {_VERSION}')
    if version > _VERSION:
        raise ValueError(f"it has version {version:g} of the format. Upgrade streamq to read it")
    if not isinstance(edges, list) or not all(isinstance(edge, float) for edge in edges):
        raise ValueError('"edges" should be a list of numbers, without quotes')
    return Edges(edges)
