"""The fields of spans and log records: their attributes, and those whose names start `otel.`."""

import re
from collections.abc import Callable, Sequence
from functools import cache

import numpy as np
import polars as pl

from streamq.arrays import Bools, Ints
from streamq.config import otlp
from streamq.ingest.labels import read_labels
from streamq.ingest.otlp.attributes import Attributes, FieldSelection
from streamq.ingest.otlp.batches import Batches
from streamq.ingest.otlp.experiments import arm_columns
from streamq.ingest.otlp.sampling import sample_weights, threshold_weights
from streamq.ingest.otlp.users import SOURCES, USER_SOURCE, find_users
from streamq.ingest.text_column import Column, TextColumn

_KINDS = "unspecified", "internal", "server", "client", "producer", "consumer", "log"
_STATUSES = "unset", "ok", "error"
_SEVERITIES = (
    "unspecified",
    *(
        word + step
        for word in ("trace", "debug", "info", "warn", "error", "fatal")
        for step in ("", "2", "3", "4")
    ),
)
_ERROR_SEVERITY = _SEVERITIES.index("error")
_PATH_PART_WITH_AN_ID = r"(?<=/)(?!v\d+(/|$))[^/]*\d[^/]*"


class OtlpFields:
    """Builds the columns of one parsed batch."""

    def __init__(self, selection: FieldSelection, batches: Batches) -> None:
        self._selection, self._nodes = selection, batches.nodes
        self._attributes = Attributes(selection, batches)
        self._find = self._attributes.find
        self._is_log = batches.is_log
        times = [
            self._nodes.integers(self._find(f"otel.{n}")) for n in ("start", "end", "observed")
        ]
        self._start, self._end, self._observed = (numbers for numbers, _ in times)
        self.has_bad_times: Bools = ~np.all([valid for _, valid in times], axis=0)

    def columns(self) -> dict[str, Column]:
        """A field that no record has is left out, unless it is read by default."""
        derived: dict[str, Callable[[], Column]] = {
            otlp.DURATION: self._durations,
            otlp.KIND: self._kinds,
            otlp.WEIGHT: self._weights,
            "otel.time": self._times,
            "otel.status_code": self._statuses,
            "route": self._routes,
        }
        columns: dict[str, Column] = {}
        for name in self._selection.names:
            if name in derived:
                columns[name] = derived[name]()
            elif name == otlp.USER:
                nodes, sources = find_users(self._attributes)
                columns[name] = self._nodes.texts(nodes)
                columns[USER_SOURCE] = _words(SOURCES).take(sources)
            elif name == self._selection.arm and (arms := arm_columns(self._attributes, name)):
                columns |= arms
            else:
                nodes = self._find(*otlp.ALTERNATIVES.get(name, [name]))
                if nodes.max(initial=-1) >= 0 or name in otlp.DEFAULT_FIELDS:
                    columns[name] = self._nodes.texts(nodes)
        return columns

    def _routes(self) -> TextColumn:
        """A span's name may be a path, whose ids would each take a series."""
        nodes = self._find(*otlp.ALTERNATIVES["route"])
        routes, rows = self._nodes.texts(nodes), np.flatnonzero(nodes == self._find("otel.name"))
        if not len(rows):
            return routes
        codes, names = read_labels(routes.take(rows))
        masked = [re.sub(_PATH_PART_WITH_AN_ID, "{id}", name) for name in names]
        if masked == names:
            return routes
        return routes.with_rows(rows, TextColumn.of([one.encode() for one in masked]).take(codes))

    def _durations(self) -> pl.Series:
        known = (self._start > 0) & (self._end > 0)
        return pl.Series(np.where(known, (self._end - self._start) / 1e6, np.nan), nan_to_null=True)

    def _times(self) -> pl.Series:
        """When the span ended, in epoch milliseconds."""
        nanoseconds = np.where(self._end != 0, self._end, self._observed).view(np.uint64)
        return pl.Series(np.where(nanoseconds, nanoseconds // 10**6, np.nan), nan_to_null=True)

    def _kinds(self) -> TextColumn:
        codes = self._enum(otlp.KIND, _KINDS[:-1])
        return _words(_KINDS).take(np.where(self._is_log, len(_KINDS) - 1, codes))

    def _statuses(self) -> TextColumn:
        """A log record's is `error` if its severity is that or worse.

        Not if the value is the duration: logs have none, so only their failures would count.
        """
        codes = self._enum("otel.status_code", _STATUSES)
        if self._is_log.any() and otlp.DURATION not in self._selection.names:
            severity = self._enum("otel.severity_number", _SEVERITIES)
            codes[severity >= _ERROR_SEVERITY] = _STATUSES.index("error")
        return _words(_STATUSES).take(codes)

    def _enum(self, path: str, words: Sequence[str]) -> Ints:
        """The index in `words` of each record's value. An unknown one counts as the first."""
        nodes = self._find(path)
        codes, is_number = self._nodes.integers(nodes)
        if not is_number.all():
            named, names = read_labels(self._nodes.texts(nodes[~is_number]))
            codes[~is_number] = np.array([_enum_number(name, words) for name in names])[named]
        return codes * ((codes > 0) & (codes < len(words)))

    def _weights(self) -> pl.Series:
        weights = sample_weights(self._nodes.texts(self._find("otel.trace_state")))
        if otlp.LOG_THRESHOLD in self._attributes:
            of_logs = threshold_weights(self._nodes.texts(self._find(otlp.LOG_THRESHOLD)))
            weights = np.where(self._is_log, of_logs, weights)
        return pl.Series(weights)


def _enum_number(text: str, words: Sequence[str]) -> int:
    """JSON may spell an enum as a name, such as `SPAN_KIND_SERVER`, or as `2.0`."""
    if whole := re.fullmatch(r"([0-9]{1,2})\.0+", text):
        return int(whole[1])
    word = text.rpartition("_")[2].lower()
    return words.index(word) if word in words else 0


@cache
def _words(words: tuple[str, ...]) -> TextColumn:
    return TextColumn.of([word.encode() for word in words])
