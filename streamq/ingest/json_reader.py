"""JSON messages to records."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq._kernels.json_scan import DEAD, ESCAPED, NESTED, ROOT, Automaton, scan
from streamq._kernels.json_tokens import unescape
from streamq.arrays import Ints
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn


class JsonReader:
    """Reads the fields at `paths`. In a path, a dot is a level of nesting or a dot in a key."""

    def __init__(self, paths: Sequence[str], max_bytes: int) -> None:
        self._paths = paths
        self._max_bytes = max_bytes
        self._automaton, self._field_of = _compile(paths)

    def read(self, messages: TextColumn, verdicts: RejectCodes | None = None) -> Records:
        """A record for each event. `verdicts` marks the messages already known to be bad."""
        if verdicts is None:
            verdicts = np.zeros(len(messages), np.uint8)
        verdicts[messages.end - messages.start > self._max_bytes] = CODE["too_large"]
        count, room = len(messages), 0
        while count >= room:
            room = count + 1
            spans = np.zeros((len(self._paths), 2, room), np.int64)
            marks = np.zeros((len(self._paths), room), np.uint8)
            seen = np.zeros(len(self._paths), np.bool_)
            origins, faults = np.empty(room, np.int64), np.empty(room, np.uint8)
            source = messages.data, messages.start, messages.end, verdicts
            count = scan(
                *source, self._automaton, self._field_of, spans, marks, seen, origins, faults
            )
        # Unescaping works in place, and `found` has yet to see the messages as they were.
        data = messages.data.copy() if (marks == ESCAPED).any() else messages.data
        columns = {}
        for field in np.flatnonzero(seen).tolist():
            start, end, mark = (
                spans[field, 0, :count],
                spans[field, 1, :count],
                marks[field, :count],
            )
            nested = None
            if mark.any():
                unescape(data, start, end, np.flatnonzero(mark == ESCAPED))
                nested = mark == NESTED
            columns[self._paths[field]] = TextColumn(data, start, end, nested)
        origins, faults = origins[:count], faults[:count]
        return Records(columns, origins, faults, lambda: _found(messages, origins[faults == 0]))


def _compile(paths: Sequence[str]) -> tuple[Automaton, Ints]:
    """An automaton that reads every JSON spelling of each path, and the path at each state."""
    edges: list[dict[int, int]] = [{}, {}]

    def walk(state: int, steps: Sequence[bytes], target: int | None) -> int:
        for place, choices in enumerate(steps, 1):
            following = edges[state].get(choices[0], target if place == len(steps) else None)
            if following is None:
                following = len(edges)
                edges.append({})
            edges[state].update(dict.fromkeys(choices, following))
            state = following
        return state

    ends = []
    for path in paths:
        state = ROOT
        for character in path:
            target = None
            for spelling in _spellings(character):
                target = walk(state, spelling, target)
            state = target or DEAD
        ends.append(state)
    automaton = np.full((len(edges), 256), DEAD, np.int32)
    for state, out in enumerate(edges):
        automaton[state, list(out)] = list(out.values())
    field_of = np.full(len(edges), -1)
    field_of[ends] = range(len(ends))
    return automaton, field_of


def _spellings(character: str) -> Iterator[list[bytes]]:
    """Each way to write `character` in a JSON string, as the bytes allowed at each step."""
    plain = json.dumps(character, ensure_ascii=False)[1:-1].encode(errors="surrogatepass")
    if not plain.startswith(b"\\u"):
        yield [bytes([byte]) for byte in plain]
    if character == "/":
        yield [b"\\", b"/"]
    steps = []
    for unit in character.encode("utf-16-be", "surrogatepass").hex(" ", 2).split():
        steps += [b"\\", b"u", *((digit + digit.upper()).encode() for digit in unit)]
    yield steps


def _found(messages: TextColumn, valid: Ints) -> list[str]:
    names: dict[str, None] = {}
    for cell in messages.take(np.unique(valid[:20])).cells():
        with suppress(ValueError):
            parsed = json.loads(cell.decode("utf-8-sig", "replace"), parse_int=str)
            for record in parsed[:20] if isinstance(parsed, list) else [parsed]:
                if isinstance(record, dict):
                    names.update(dict.fromkeys(_leaves(record, "")))
    return list(names)


def _leaves(record: dict[str, object], prefix: str) -> Iterator[str]:
    for key, value in record.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key
