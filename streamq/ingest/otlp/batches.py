"""Parses batches of OTLP into a tree, and lists its records."""

import re
from functools import cache
from typing import NamedTuple

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq._kernels.json_scan import Automaton
from streamq._kernels.otlp_parse import from_json_tree, parse_protobuf
from streamq._kernels.otlp_schema import JSON_NAMES, LOG, SPAN
from streamq._kernels.trees import END, KEY_END, KIND, OWNER, START
from streamq.arrays import Bools, Ints
from streamq.ingest.json_paths import build_automaton
from streamq.ingest.reasons import CODE
from streamq.ingest.text_column import TextColumn
from streamq.ingest.trees import Nodes, empty_tree, json_nodes

MAX_RECORDS = 2**18
"""In one batch. A record may be as small as two bytes, and takes hundreds to decode."""

_FIRST_TAG = 0x0A
"""How a Protobuf batch starts, with its first resource."""


class Batches(NamedTuple):
    nodes: Nodes
    owners: Ints
    """The node of every owner."""
    records: Ints
    """The positions among `owners` of the spans and log records of the batches that are valid."""
    batch_codes: RejectCodes

    @property
    def batch_of(self) -> Ints:
        return self._column(KEY_END)

    @property
    def is_log(self) -> Bools:
        return np.asarray(self._column(START) == LOG)

    @property
    def is_damaged(self) -> Bools:
        return np.asarray(self._column(END) > 0)

    def _column(self, column: int) -> Ints:
        return np.asarray(self.nodes.tree[self.owners[self.records], column], np.int64)


def is_protobuf(batches: TextColumn) -> Bools:
    return np.asarray((batches.data[batches.start] == _FIRST_TAG) | (batches.start == batches.end))


def parse_batches(batches: TextColumn, *, protobuf: bool) -> Batches:
    if protobuf:
        data, tree, valid = batches.data, empty_tree(batches), np.zeros(len(batches), np.bool_)
        count = parse_protobuf(data, batches.start, batches.end, tree, valid)
    else:
        (data, json), valid = json_nodes(batches)
        count = from_json_tree(data, json, *_json_names(), tree := np.empty_like(json), valid)
    tree = tree[:count]
    owners = np.flatnonzero(tree[:, KIND] == OWNER)
    types, batch = tree[owners, START], tree[owners, KEY_END]
    is_record = (types == SPAN) | (types == LOG)
    codes = ~valid * np.uint8(CODE["bad_batch"])
    codes[np.bincount(batch[is_record], minlength=len(codes)) > MAX_RECORDS] = CODE["too_large"]
    if len(owners) > MAX_RECORDS and codes[batch].any():
        end = np.where(codes, batches.start, batches.end)  # Their nodes would take much memory.
        rest = parse_batches(TextColumn(batches.data, batches.start, end), protobuf=protobuf)
        return rest._replace(batch_codes=codes)
    return Batches(
        Nodes(data, tree), owners, np.flatnonzero(is_record & (codes[batch] == 0)), codes
    )


@cache
def _json_names() -> tuple[Automaton, Ints]:
    """Matches each name in camel case, as OTLP has it, and as the `.proto` files spell it."""
    snake_case = [re.sub("[A-Z]", lambda m: f"_{m[0].lower()}", name) for name in JSON_NAMES]
    automaton, name_of = build_automaton([*JSON_NAMES, *snake_case])
    return automaton, np.where(name_of < 0, -1, name_of % len(JSON_NAMES))
