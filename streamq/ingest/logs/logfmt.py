"""Reads logfmt: lines of `key=value` pairs, in which a value with spaces is quoted."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamq._kernels.json_tokens import unescape
from streamq._kernels.logfmt_scan import scan_pairs
from streamq.ingest.assignments import WILDCARD, prefix_of, with_parts_joined
from streamq.ingest.field_sample import SAMPLE_RECORDS, FieldSample
from streamq.ingest.line_reader import merge, renumber
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn

_MAX_FIELDS, _MAX_KEYS = 2**20, 2**11
_WORD = re.compile(r'(?:([^\s="]+)=)?(?:"((?:[^"\\]|\\.)*)"|(\S*))')
_USUAL_KEY = re.compile(r"[^\W\d][\w.#-]*")


class LogfmtReader:
    """Reads the keys `names`. A line needs one of them, or else two pairs, to count as logfmt."""

    def __init__(self, names: Sequence[str], arm: str = "") -> None:
        """If `arm` ends in a wildcard, it has all the keys with that prefix."""
        self._names, self._arm = names, arm
        keys = [name.encode(errors="surrogatepass") for name in names]
        self._keys = np.frombuffer(bytearray().join(keys), np.uint8)
        self._bounds = np.cumsum([0, *map(len, keys)])

    def read(self, lines: TextColumn) -> Records:
        if not self._arm.endswith(WILDCARD):
            return self._read(lines)
        prefix = re.escape(prefix_of(self._arm).encode(errors="surrogatepass"))
        keys = dict.fromkeys(re.findall(rb"(%s[^\s=\"]+)=" % prefix, lines.data.tobytes()))
        if len(keys) * len(lines) > _MAX_FIELDS and len(lines) > 1:
            halves = np.array_split(np.arange(len(lines)), 2)
            parts = [renumber(self.read(TextColumn.of(lines.take(h).to_list())), h) for h in halves]
            return merge(parts)
        names = [*self._names, *(key.decode(errors="replace") for key in keys)][:_MAX_KEYS]
        records = LogfmtReader(list(dict.fromkeys(names)))._read(lines)
        columns = with_parts_joined(records.columns, self._arm)
        return replace(records, columns={n: c for n, c in columns.items() if n in self._names})

    def _read(self, lines: TextColumn) -> Records:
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
