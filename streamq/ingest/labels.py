"""Turns text fields into labels that are safe in a Prometheus scrape, a log and a terminal."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from streamq.arrays import Ints
from streamq.ingest.dictionary_encoder import dictionary_encode
from streamq.ingest.reasons import MAX_LABEL_LENGTH
from streamq.ingest.text_column import Column, as_text

_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""The characters that are escaped in labels.

Unlike the rule in `printable`, which is only for display, this list is fixed, so that a stored
series keeps its name when Unicode adds characters.
"""


def read_labels(column: Column) -> tuple[Ints, list[str]]:
    """Return `codes` and distinct `names`, such that row `i` has the label `names[codes[i]]`."""
    codes, fields = dictionary_encode(as_text(column))
    index: dict[str, int] = {}
    names = [_to_label_cached(field) if len(field) < 200 else _to_label(field) for field in fields]
    merged = np.array([index.setdefault(name, len(index)) for name in names], np.int64)
    return merged[codes], list(index)


def as_label(name: str) -> str:
    """Turn a name from the config into the label that the same text in a record would get."""
    return _to_label(name.encode(errors="surrogatepass"))


def _to_label(field: bytes) -> str:
    field = field[: 8 * MAX_LABEL_LENGTH]
    try:
        text = field.decode(errors="surrogatepass")
    except UnicodeDecodeError:
        text = field.decode(errors="backslashreplace")
    text = unicodedata.normalize("NFC", text.strip())
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


# The cache pays off because a filter sees the same fields in every batch.
_to_label_cached = lru_cache(maxsize=2**15)(_to_label)
