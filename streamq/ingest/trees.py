"""Reads columns from the trees of `_kernels/trees.py`."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import polars as pl

from streamq._kernels import trees
from streamq._kernels.json_scan import DEAD, ROOT
from streamq._kernels.json_tokens import unescape
from streamq._kernels.json_tree import parse_json
from streamq._kernels.trees import END, KEY_END, KEY_START, KIND, START, Tree
from streamq.arrays import Bools, Bytes, Ints
from streamq.ingest.json_paths import build_automaton
from streamq.ingest.text_column import TextColumn, as_text

_HEX = np.array([list(f"{byte:02x}".encode()) for byte in range(256)], np.uint8)
_MAX_ID_BYTES = 64


class Nodes(NamedTuple):
    """A tree with its buffer. Where a method takes nodes, -1 stands for a missing one."""

    data: Bytes
    tree: Tree

    def keys(self, nodes: Ints, starts: Tree | None = None) -> TextColumn:
        """With `starts`, only the rest of each key from there."""
        start, end = self.tree[nodes, KEY_START : KEY_END + 1].T.astype(np.int64, order="C")
        return TextColumn(self.data, start if starts is None else starts.astype(np.int64), end)

    def integers(self, nodes: Ints) -> tuple[Ints, Bools]:
        """Each one's number, or zero, and a mask of those that are numbers or missing."""
        return trees.read_integers(self.data, self.tree, nodes.astype(np.int32))

    def texts(self, nodes: Ints) -> TextColumn:
        """Each one's value, as JSON would give it. Bytes are in hex, as OTLP writes ids."""
        if not len(self.tree):
            return TextColumn.empty(len(nodes))
        rows = self.tree.take(nodes, axis=0)
        kind = rows[:, KIND] * (nodes >= 0)
        start = rows[:, START].astype(np.int64)
        end = np.where(kind == trees.TEXT, rows[:, END], start)
        if kind.max(initial=0) <= trees.TEXT:
            return TextColumn(self.data, start, end)
        nested = kind >= trees.OBJECT
        column = TextColumn(
            self.data, start * ~nested, end * ~nested, nested if nested.any() else None
        )
        for one in np.flatnonzero(
            np.bincount(kind, minlength=trees.OBJECT)[: trees.OBJECT]
        ).tolist():
            if one > trees.TEXT:
                chosen = kind == one
                written = self._written(nodes[chosen], one)
                column = written if chosen.all() else column.with_rows(chosen, written)
        return column

    def _written(self, nodes: Ints, kind: int) -> TextColumn:
        if kind == trees.BYTES:
            return self._hex(nodes)
        numbers = self.integers(nodes)[0]
        if kind == trees.BOOLEAN:
            return TextColumn.of([b"false", b"true"]).take((numbers != 0).astype(np.int64))
        if kind == trees.DOUBLE:
            return as_text(pl.Series(numbers.view(np.float64)).cast(pl.String))
        return as_text(pl.Series(numbers))

    def _hex(self, nodes: Ints) -> TextColumn:
        start = self.tree[nodes, START].astype(np.int64)
        size = np.minimum(self.tree[nodes, END] - start, _MAX_ID_BYTES)
        width = int(size.max())
        digits = _HEX.take(self.data.take(start[:, None] + np.arange(width), mode="clip"), axis=0)
        first = 2 * width * np.arange(len(nodes))
        return TextColumn(np.append(digits, np.uint8(0)), first, first + 2 * size)


def empty_tree(messages: TextColumn) -> Tree:
    """Room for the nodes of `messages`. The memory that is never written costs nothing."""
    size = min(int((messages.end - messages.start).sum()), len(messages.data))
    return np.empty((size // 2 + len(messages), 6), np.int32)


def json_nodes(messages: TextColumn, *, whole: bool = True) -> tuple[Nodes, Bools]:
    """The tree of the valid messages, with its strings unescaped, and a mask of those messages."""
    tree, valid, data = empty_tree(messages), np.zeros(len(messages), np.bool_), messages.data
    count, escapes = parse_json(data, messages.start, messages.end, whole, tree, valid)
    if len(escapes):
        data, nodes, column = data.copy(), escapes // 2, np.where(escapes % 2, START, KEY_START)
        start, end = (tree[nodes, column + i].astype(np.int64) for i in (0, 1))
        unescape(data, start, end, np.arange(len(nodes)))
        tree[nodes, column + 1] = end
    return Nodes(data, tree[:count]), valid


class Matches(NamedTuple):
    """An entry for each node, as `match_paths` gives them."""

    states: Tree
    owners: Tree
    rests: Tree


class PathMatcher:
    """Finds the nodes whose paths are `paths`, and those whose paths start with `prefix`."""

    def __init__(self, paths: Sequence[str], prefix: str | None, given: Sequence[str] = ()) -> None:
        self._automaton, field_of = build_automaton([*paths, *([prefix] if prefix else [])])
        self.field_of = np.full(len(field_of), -1)
        """The index in `paths` of the one that each state stands for, or -1."""
        self.field_of[list(map(self._state_of, paths))] = range(len(paths))
        self.field_of[DEAD] = -1
        self._given = np.array(list(map(self._state_of, given)), np.int64)
        self._prefix_state = -1 if prefix is None else self._state_of(prefix)

    def match(self, nodes: Nodes) -> Matches:
        return Matches(*trees.match_paths(*nodes, self._automaton, self._given, self._prefix_state))

    def _state_of(self, path: str) -> int:
        state = ROOT
        for byte in path.encode(errors="surrogatepass"):
            state = int(self._automaton[state, byte])
        return state
