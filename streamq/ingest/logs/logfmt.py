"""Reads logfmt: lines of `key=value` pairs, in which a value with spaces is quoted."""

import re
from collections.abc import Sequence

import numpy as np

from streamq._kernels.json_tokens import unescape
from streamq._kernels.logfmt_scan import scan_pairs
from streamq.ingest.field_sample import SAMPLE_RECORDS, FieldSample
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn

_WORD = re.compile(r'(?:([^\s="]+)=)?(?:"((?:[^"\\]|\\.)*)"|(\S*))')
_USUAL_KEY = re.compile(r"[^\W\d][\w.#-]*")


class LogfmtReader:
    """Reads the keys `names`. A line needs one of them, or else two pairs, to count as logfmt."""

    def __init__(self, names: Sequence[str]) -> None:
        self._names = names
        keys = [name.encode(errors="surrogatepass") for name in names]
        self._keys = np.frombuffer(bytearray().join(keys), np.uint8)
        self._bounds = np.cumsum([0, *map(len, keys)])

    def read(self, lines: TextColumn) -> Records:
        spans = np.zeros((len(self._names), 2, len(lines)), np.int64)
        escaped = np.zeros((len(self._names), len(lines)), np.bool_)
        inputs = lines.data, lines.start, lines.end
        pairs = scan_pairs(*inputs, self._keys, self._bounds, spans, escaped)
        valid = pairs > 1
        single = np.flatnonzero(pairs == 1)
        valid[single] = spans[:, 1, single].any(axis=0)
        # Unescaping works in place, so copy first: the sample needs the original text.
        data = lines.data.copy() if escaped.any() else lines.data
        columns = {}
        for name, (start, end), has_escapes in zip(self._names, spans, escaped, strict=True):
            if end.any():
                unescape(data, start, end, np.flatnonzero(has_escapes))
                columns[name] = TextColumn(data, start, end)
        return Records(
            columns,
            np.arange(len(lines)),
            ~valid * np.uint8(CODE["malformed"]),
            lambda: _sample_fields(lines.take(np.flatnonzero(valid)[:SAMPLE_RECORDS])),
        )


def _sample_fields(lines: TextColumn) -> FieldSample:
    """The values of each key. A word such as `/pay?id=7` is left out, since it may hold an id."""
    sample: dict[str, list[str]] = {}
    for line in lines.to_list():
        for key, quoted, bare in _WORD.findall(line.decode("utf-8-sig", "replace")):
            if _USUAL_KEY.fullmatch(key):
                sample.setdefault(key, []).append(quoted or bare)
    return sample
