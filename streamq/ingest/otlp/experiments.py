"""Reads the arms of spans: from one attribute, from those with a prefix, or from feature flags."""

from dataclasses import replace

import numpy as np

from streamq._kernels.otlp_schema import EVENT
from streamq._kernels.trees import PARENT, START
from streamq.arrays import Bools, Ints, ranges
from streamq.config import otlp
from streamq.ingest.assignments import Assignments, pairs_of, read_assignments
from streamq.ingest.otlp.attributes import Attributes
from streamq.ingest.reasons import MAX_EXPERIMENTS
from streamq.ingest.text_column import TextColumn

_NO_PAIRS = Assignments(np.empty(0, np.int64), TextColumn.empty(0), TextColumn.empty(0))


def arm_columns(attributes: Attributes, arm: str) -> dict[str, TextColumn]:
    """The column of the field `arm` unless no record has it, and by default that of the flags."""
    column = _arm_column(attributes, arm)
    if arm != otlp.ARM:
        return {} if column is None else {arm: column}
    count = len(attributes.batches.records)
    column = TextColumn.empty(count) if column is None else column
    if not len((flags := _of_records(attributes, _flag_pairs(attributes))).record):
        return {arm: column}
    if listed := read_assignments(column):  # Only one of the two columns may list experiments.
        flags = listed.pairs.then(flags).in_order()
        column = replace(column, end=np.where(listed.has_pairs, column.start, column.end))
    return {arm: column, otlp.FLAGS: flags.as_objects(count)}


def _arm_column(attributes: Attributes, arm: str) -> TextColumn | None:
    """Each record's plain arm, or else its experiments as a JSON object."""
    paths = [otlp.ARM_ATTRIBUTE] if arm == otlp.ARM else otlp.attributes_behind(arm)
    nodes = attributes.find(*paths)
    pairs = _NO_PAIRS if arm == otlp.ARM else _prefixed_pairs(attributes)
    plain, unreadable = attributes.nodes.texts(nodes), None
    if plain.nested is not None:
        containers = np.unique(nodes[plain.nested])
        contained, is_read = _contained_pairs(attributes, containers)
        pairs, unreadable = pairs.then(contained), np.isin(nodes, containers[~is_read])
    pairs = _of_records(attributes, pairs)
    if plain.nested is None and not len(pairs.record):
        return plain if nodes.max(initial=-1) >= 0 else None
    column = pairs.as_objects(len(nodes))
    rows = np.flatnonzero((plain.end > plain.start) & (column.end == column.start))
    column = column.with_rows(rows, plain.take(rows)) if len(rows) else column
    if unreadable is None or not unreadable.any():
        return column
    # `read_assignments` looks for JSON at a nested field's start, so point these at the padding.
    start, end = (np.where(unreadable, len(column.data) - 1, e) for e in (column.start, column.end))
    return TextColumn(column.data, start, end, unreadable)


def _prefixed_pairs(attributes: Attributes) -> Assignments:
    """In place of its record, each pair has the node of its owner, as in the next two functions."""
    matches, nodes = attributes.matches, attributes.nodes
    found = np.flatnonzero(matches.rests >= 0)
    names = nodes.keys(found, matches.rests[found])
    return Assignments(matches.owners[found].astype(np.int64), names, nodes.texts(found))


def _contained_pairs(attributes: Attributes, containers: Ints) -> tuple[Assignments, Bools]:
    """The pairs in these maps and lists, and a mask of the containers that are made of pairs."""
    tree = attributes.nodes.tree
    parent = np.where(tree[:, PARENT] < 0, np.arange(len(tree)), tree[:, PARENT])
    parent[containers] = -1 - np.arange(len(containers))
    pairs, is_read, _ = pairs_of(attributes.nodes, parent, len(containers))
    owners = attributes.matches.owners[containers[pairs.record]]
    return pairs._replace(record=owners.astype(np.int64)), is_read


def _flag_pairs(attributes: Attributes) -> Assignments:
    """A key goes only with a variant of the same owner. An event's pair belongs to its span."""
    if otlp.FLAG_KEY not in attributes:
        return _NO_PAIRS
    keys, variants = attributes.find_own(otlp.FLAG_KEY), attributes.find_own(*otlp.FLAG_VARIANTS)
    has_both, nodes = (keys >= 0) & (variants >= 0), attributes.nodes
    owners = attributes.batches.owners[has_both]
    owners = np.where(nodes.tree[owners, START] == EVENT, nodes.tree[owners, PARENT], owners)
    return Assignments(owners, nodes.texts(keys[has_both]), nodes.texts(variants[has_both]))


def _of_records(attributes: Attributes, pairs: Assignments) -> Assignments:
    """Give the pairs of each owner's node to its records. A record's own come last."""
    if not len(pairs.record):
        return pairs
    parts, owners = [], attributes.batches.owners[attributes.batches.records]
    pairs = pairs.in_order()
    for _ in ("record", "scope", "resource"):
        first, stop = (pairs.record.searchsorted(owners, side) for side in ("left", "right"))
        counts = np.minimum(stop - first, MAX_EXPERIMENTS + 1)  # Enough to be rejected.
        parts.append((np.repeat(np.arange(len(owners)), counts), ranges(first, counts)))
        owners = attributes.nodes.tree[owners, PARENT]
    record, rows = map(np.concatenate, zip(*reversed(parts), strict=True))
    return pairs.take(rows)._replace(record=record).in_order()
