"""Cells to labels that are safe in a scrape, a log and a terminal."""

import re
import unicodedata
from functools import lru_cache

import numpy as np

from streamq.arrays import Ints
from streamq.ingest.dictionary_encoder import distinct
from streamq.ingest.reasons import MAX_LABEL_LENGTH
from streamq.ingest.text_column import Column, as_text

_UNSAFE = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")
"""Spelt out in labels. Unlike `printable`, which is for display, this list is fixed, so that a
stored series keeps its name as Unicode grows."""


def read_labels(column: Column) -> tuple[Ints, list[str]]:
    """Row `i` has the label `names[codes[i]]`. No name appears twice."""
    codes, cells = distinct(as_text(column))
    index: dict[str, int] = {}
    names = [_short_label(cell) if len(cell) < 200 else _label(cell) for cell in cells]
    merged = np.array([index.setdefault(name, len(index)) for name in names], np.int64)
    return merged[codes], list(index)


def as_label(name: str) -> str:
    """A name from the config, spelt as the same text in a record would be."""
    return _label(name.encode(errors="surrogatepass"))


def _label(cell: bytes) -> str:
    cell = cell[: 8 * MAX_LABEL_LENGTH]
    try:
        text = cell.decode(errors="surrogatepass")
    except UnicodeDecodeError:
        text = cell.decode(errors="backslashreplace")
    text = unicodedata.normalize("NFC", text.strip())
    return _UNSAFE.sub(lambda match: match[0].encode("unicode_escape").decode(), text)


_short_label = lru_cache(maxsize=2**15)(_label)  # A filter meets the same cells in every batch.
