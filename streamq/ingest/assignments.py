"""Reads an arm field that puts one event in several experiments.

That is a map from experiment to arm, a list of pairs, or all the fields that share a prefix. Each
reader turns such fields into one JSON object under the name of the setting, so that every format
is interpreted alike.
"""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import polars as pl

from streamq._kernels.json_tree import write_objects
from streamq._kernels.trees import EMPTY, KIND, LIST, OBJECT, OWNER, PARENT, TEXT
from streamq.arrays import Bools, Ints
from streamq.ingest.field_names import normalize
from streamq.ingest.labels import read_labels
from streamq.ingest.reasons import MAX_LABEL_LENGTH
from streamq.ingest.text_column import MISSING, Column, TextColumn, as_text, concat_columns
from streamq.ingest.trees import Nodes, PathMatcher, json_nodes

WILDCARD = "*"

_EXPERIMENT_KEYS = (
    *("experiment", "experimentname", "experimentkey", "experimentid", "flag", "flagkey"),
    *("feature", "key", "name", "id"),
)
_ARM_KEYS = (
    *("arm", "variant", "variantname", "variantkey", "variantid", "variation", "variationid"),
    *("treatment", "group", "value"),
)
"""Both are in order of preference, and normalized."""


class Assignments(NamedTuple):
    """Pairs of an experiment and an arm, in the order of their records."""

    record: Ints
    experiment: TextColumn
    arm: TextColumn

    def as_objects(self, records: int) -> TextColumn:
        """A JSON object for each of that many records, or an empty field if it has no pairs."""
        keys, values = self.experiment, self.arm
        spans = np.stack([keys.start, keys.end, values.start, values.end])
        text, edges = write_objects(records, self.record, keys.data, values.data, spans)
        return TextColumn(text, edges[:-1], edges[1:])

    def take(self, rows: Ints) -> "Assignments":
        return Assignments(self.record[rows], self.experiment.take(rows), self.arm.take(rows))

    def then(self, other: "Assignments") -> "Assignments":
        return Assignments(
            np.append(self.record, other.record),
            concat_columns([self.experiment, other.experiment]),
            concat_columns([self.arm, other.arm]),
        )

    def in_order(self) -> "Assignments":
        return self.take(np.argsort(self.record, kind="stable"))


def prefix_of(field: str) -> str:
    """What the names of an arm field's parts start with. A map's are nested in it."""
    return field.removesuffix(WILDCARD) if field.endswith(WILDCARD) else f"{field}."


def with_parts_joined(columns: Mapping[str, Column], field: str) -> Mapping[str, Column]:
    """Add the arm field to a table's columns, if it has only the parts."""
    prefix = prefix_of(field)
    parts = {
        n[len(prefix) :]: as_text(c)
        for n, c in columns.items()
        if n.startswith(prefix) and n != prefix
    }
    if field in columns or not parts:
        return columns
    arms, count = concat_columns(list(parts.values())), len(next(iter(parts.values())))
    record, part = np.nonzero((arms.end > arms.start).reshape(len(parts), count).T)
    names = TextColumn.of([name.encode(errors="surrogatepass") for name in parts])
    pairs = Assignments(
        np.ascontiguousarray(record), names.take(part), arms.take(part * count + record)
    )
    return {**columns, field: pairs.as_objects(count)}


def prefixed_json_fields(
    messages: TextColumn, message_of: Ints, matcher: PathMatcher
) -> TextColumn:
    """The arm field of each record, given the message that it came from. A list has several."""
    nodes, _ = json_nodes(messages)
    parent, kind = nodes.tree[:, PARENT].astype(np.int64), nodes.tree[:, KIND]
    root, record = np.maximum(parent, 0), np.zeros(len(parent), np.int64)
    roots = np.flatnonzero(parent < 0)
    record[roots] = message_of.searchsorted(-1 - parent[roots])
    items = np.flatnonzero((parent >= 0) & (parent[root] < 0) & (kind[root] == LIST))
    record[items] = record[parent[items]] + _ordinals(parent[items])
    kind[items] = OWNER
    _, owners, rests = matcher.match(nodes)
    found = np.flatnonzero((rests >= 0) & (kind == TEXT))
    pairs = Assignments(record[owners[found]], nodes.keys(found, rests[found]), nodes.texts(found))
    return pairs.as_objects(len(message_of))


class ReadAssignments(NamedTuple):
    pairs: Assignments
    has_pairs: Bools
    """A mask of the fields that are maps or lists of pairs."""
    skipped: Ints
    """The record of each entry that is unreadable or too long."""


def read_assignments(column: Column | None) -> ReadAssignments | None:
    """Returns None if no field is a map or a list.

    A pair with an empty side is left out, and of two with the same experiment the last counts.
    """
    if column is None or not (isinstance(column, TextColumn) or column.dtype == pl.String):
        return None
    text = as_text(column)
    nested = np.zeros(len(text), np.bool_) if text.nested is None else text.nested
    opens = text.data[text.start] | 0x20 == ord("{")  # Either kind of bracket.
    if not len(rows := np.flatnonzero(opens & ((text.end > text.start) | nested))):
        return None
    # The JSON reader gives only the start of a nested field.
    end = np.where(nested & (text.end == text.start), len(text.data) - 1, text.end)
    nodes, _ = json_nodes(
        TextColumn(text.data, text.start[rows], end[rows]), whole=not nested.any()
    )
    pairs, is_read, unreadable = pairs_of(nodes, nodes.tree[:, PARENT].astype(np.int64), len(rows))
    if not is_read.any():
        return None
    has_pairs = np.zeros(len(text), np.bool_)
    has_pairs[rows[is_read]] = True
    pairs, too_long = _distinct(pairs._replace(record=rows[pairs.record]))
    return ReadAssignments(pairs, has_pairs, np.append(rows[unreadable], too_long))


def pairs_of(nodes: Nodes, parent: Ints, fields: int) -> tuple[Assignments, Bools, Ints]:
    """Return the pairs, a mask of the fields that list any, and the field of each unreadable entry.

    An entry is `"a": "b"`, `"a": {"variant": "b"}`, `["a", "b"]` or `{"key": "a", ...}`. The node
    of field N has the `parent` -1 - N.
    """
    kind = nodes.tree[:, KIND]
    above = np.maximum(parent, 0)
    is_entry = (parent >= 0) & (parent[above] < 0)
    entries, members = np.flatnonzero(is_entry), np.flatnonzero((parent >= 0) & is_entry[above])
    in_map, field = kind[parent[entries]] == OBJECT, -1 - parent[parent[entries]]
    name, arm = np.full((2, len(parent)), -1)
    is_scalar = kind < OBJECT
    scalars = members[is_scalar[members]]
    keyed, listed = (scalars[kind[parent[scalars]] == one] for one in (OBJECT, LIST))
    codes, keys = read_labels(nodes.keys(keyed))
    for found, wanted in (name, _EXPERIMENT_KEYS), (arm, _ARM_KEYS):
        ranks = [wanted.index(k) if k in wanted else len(wanted) for k in map(normalize, keys)]
        for rank in sorted(set(ranks) - {len(wanted)}, reverse=True):
            chosen = keyed[np.array(ranks)[codes] == rank]
            found[parent[chosen]] = chosen
    twos = listed[np.bincount(parent[members], minlength=len(parent))[parent[listed]] == 2]
    for position, found in enumerate((name, arm), 1):
        chosen = twos[(twos - parent[twos] == position) & (kind[parent[parent[twos]]] == LIST)]
        found[parent[chosen]] = chosen
    name, arm = name[entries], np.where(in_map & is_scalar[entries], entries, arm[entries])
    is_read = np.zeros(fields, np.bool_)
    is_read[-1 - parent[parent < 0]] = True
    unreadable = ((arm < 0) | ((name < 0) & ~in_map)) & (kind[entries] != EMPTY)
    is_read[field[unreadable & is_scalar[entries]]] = False
    names, keys_of_map = nodes.texts(name), nodes.keys(entries)
    start, end = (
        np.where(in_map, a, b)
        for a, b in ((keys_of_map.start, names.start), (keys_of_map.end, names.end))
    )
    pairs = Assignments(field, TextColumn(nodes.data, start, end), nodes.texts(arm))
    skipped = field[unreadable & is_read[field]]
    return pairs.take(np.flatnonzero(is_read[field] & ~unreadable)), is_read, skipped


def _distinct(pairs: Assignments) -> tuple[Assignments, Ints]:
    """Also returns the record of each pair that was left out for its length."""
    sides = (experiment, names), _ = list(map(read_labels, pairs[1:]))
    sizes = [
        np.array([len(label) * (label not in MISSING) for label in labels], np.int64)[codes]
        for codes, labels in sides
    ]
    too_long = np.maximum(*sizes) > MAX_LABEL_LENGTH
    rows = np.flatnonzero((np.minimum(*sizes) > 0) & ~too_long)
    order = np.argsort(ids := pairs.record[rows] * len(names) + experiment[rows], kind="stable")
    return pairs.take(rows[order[np.diff(ids[order], append=-1) != 0]]), pairs.record[too_long]


def _ordinals(groups: Ints) -> Ints:
    """The position of each entry among the equal ones, in an array that rises."""
    return np.arange(len(groups)) - groups.searchsorted(groups)
