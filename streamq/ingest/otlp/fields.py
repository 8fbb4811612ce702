"""The fields of spans and log records: their attributes, and those whose names start `otel.`."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache

import numpy as np
import polars as pl

from streamq._kernels.otlp_schema import EVENT, GIVEN_NAMES
from streamq._kernels.trees import KIND, LIST, PARENT, START, fields_of_owners
from streamq.arrays import Bools, Ints, ranges
from streamq.config import otlp
from streamq.ingest.assignments import Assignments, pairs_of, prefix_of
from streamq.ingest.labels import read_labels
from streamq.ingest.otlp.batches import Batches
from streamq.ingest.otlp.sampling import sample_weights
from streamq.ingest.reasons import MAX_EXPERIMENTS
from streamq.ingest.text_column import Column, TextColumn
from streamq.ingest.trees import PathMatcher

USER_SOURCE = "otel.user_source"
"""A column that comes with `otel.user`: `user`, `address` or `trace`."""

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
_NO_PAIRS = Assignments(np.empty(0, np.int64), TextColumn.empty(0), TextColumn.empty(0))
_PATH_PART_WITH_AN_ID = r"(?<=/)(?!v\d+(/|$))[^/]*\d[^/]*"


class FieldSelection:
    """The paths that must be looked for, to give the fields `names`."""

    def __init__(self, names: Sequence[str], arm: str) -> None:
        self.names, self.arm = names, arm
        paths = [path for name in names for path in otlp.attributes_behind(name)]
        paths += GIVEN_NAMES
        self.paths = {path: index for index, path in enumerate(dict.fromkeys(paths))}
        prefix = None if arm == otlp.ARM else prefix_of(arm)
        self.matcher = PathMatcher(list(self.paths), prefix, GIVEN_NAMES)


class OtlpFields:
    """An attribute is the record's own, or else its scope's, or else its resource's."""

    def __init__(self, selection: FieldSelection, batches: Batches) -> None:
        self._selection, self._batches, self._nodes = selection, batches, batches.nodes
        self._matches = states, owners, _ = selection.matcher.match(batches.nodes)
        field_of, count = selection.matcher.field_of, len(selection.paths)
        self._found = fields_of_owners(batches.nodes.tree, states, owners, field_of, count)
        self._is_seen = (self._found.max(axis=1, initial=-1) >= 0).tolist()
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
                continue
            paths = ["arm"] if name == otlp.ARM else otlp.ALTERNATIVES.get(name, [name])
            if (nodes := self._find(*paths)).max(initial=-1) >= 0 or name in otlp.DEFAULT_FIELDS:
                columns[name] = self._nodes.texts(nodes)
        if otlp.USER in columns:
            columns[USER_SOURCE] = self._user_sources()
        if len((pairs := self._assignments()).record):
            arm, count = self._selection.arm, len(self._is_log)
            objects, rows = pairs.as_objects(count), np.unique(pairs.record)
            plain = columns.get(arm)
            if arm == otlp.ARM:
                arm = otlp.FLAGS
            elif isinstance(plain, TextColumn) and (plain.end > plain.start).any():
                objects = replace(plain, nested=None).with_rows(rows, objects.take(rows))
            columns[arm] = objects
        return columns

    def _find(self, *paths: str, owners: Ints | None = None) -> Ints:
        """For each record, or each of `owners`, the node of the first of `paths` that it has."""
        owners = self._batches.records if owners is None else owners
        nodes = np.full(len(owners), -1)
        for path in reversed(paths):
            if self._is_seen[index := self._selection.paths[path]]:
                found = self._found[index].take(owners)
                nodes = np.where(found >= 0, found, nodes)
        return nodes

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
        """JSON may give a name such as `SPAN_KIND_SERVER`. An unknown value counts as the first."""
        nodes = self._find(path)
        codes, is_number = self._nodes.integers(nodes)
        if not is_number.all():
            named, names = read_labels(self._nodes.texts(nodes[~is_number]))
            last_words = [name.rpartition("_")[2].lower() for name in names]
            codes[~is_number] = np.array([words.index(w) if w in words else 0 for w in last_words])[
                named
            ]
        return codes * ((codes > 0) & (codes < len(words)))

    def _weights(self) -> pl.Series:
        return pl.Series(sample_weights(self._nodes.texts(self._find("otel.trace_state"))))

    def _user_sources(self) -> TextColumn:
        has_user, has_address = (
            self._find(*paths) >= 0 for paths in (otlp.USER_ATTRIBUTES, otlp.ADDRESS_ATTRIBUTES)
        )
        return _words(("user", "address", "trace")).take(~has_user * (2 - has_address))

    def _assignments(self) -> Assignments:
        """From feature flags by default, or else from the attributes that start with the prefix."""
        batches, tree = self._batches, self._nodes.tree
        if self._selection.arm != otlp.ARM:
            nodes = np.flatnonzero(self._matches.rests >= 0)
            keys = self._nodes.keys(nodes, self._matches.rests[nodes])
            holders = self._matches.owners[nodes].astype(np.int64)
            pairs = Assignments(holders, keys, self._nodes.texts(nodes))
            return self._of_records(pairs.then(self._listed_pairs()))
        if not self._is_seen[self._selection.paths[otlp.FLAG_KEY]]:
            return _NO_PAIRS
        keys_of, variants_of = (
            self._find(*paths, owners=np.arange(len(batches.owners)))
            for paths in ([otlp.FLAG_KEY], otlp.FLAG_VARIANTS)
        )
        # An owner's own key and variant go together, and not with those that it inherits.
        owners = self._matches.owners
        own = (keys_of >= 0) & (variants_of >= 0)
        own &= (owners[keys_of] == batches.owners) & (owners[variants_of] == batches.owners)
        holders = batches.owners[own]
        holders = np.where(tree[holders, START] == EVENT, tree[holders, PARENT], holders)
        texts = (self._nodes.texts(nodes[own]) for nodes in (keys_of, variants_of))
        return self._of_records(Assignments(holders, *texts))

    def _listed_pairs(self) -> Assignments:
        """Those of an arm attribute that is a list, with the node of its owner."""
        tree = self._nodes.tree
        lists = np.unique(self._find(self._selection.arm))
        lists = lists[lists >= 0]
        if not len(lists := lists[tree[lists, KIND] == LIST]):
            return _NO_PAIRS
        parent = np.where(tree[:, PARENT] < 0, np.arange(len(tree)), tree[:, PARENT])
        parent[lists] = -1 - np.arange(len(lists))
        pairs, _, _ = pairs_of(self._nodes, parent, len(lists))
        return pairs._replace(record=self._matches.owners[lists[pairs.record]].astype(np.int64))

    def _of_records(self, pairs: Assignments) -> Assignments:
        """Give the pairs of each owner's node to its records. A record's own come last."""
        parts, holders = [], self._batches.owners[self._batches.records]
        pairs = pairs.in_order()
        for _ in ("record", "scope", "resource") if len(pairs.record) else ():
            first, stop = (pairs.record.searchsorted(holders, side) for side in ("left", "right"))
            counts = np.minimum(stop - first, MAX_EXPERIMENTS + 1)  # Enough to be rejected.
            parts.append((np.repeat(np.arange(len(holders)), counts), ranges(first, counts)))
            holders = self._nodes.tree[holders, PARENT]
        if not parts:
            return pairs
        record, rows = map(np.concatenate, zip(*reversed(parts), strict=True))
        return pairs.take(rows)._replace(record=record).in_order()


@cache
def _words(words: tuple[str, ...]) -> TextColumn:
    return TextColumn.of([word.encode() for word in words])
