"""Reads records from JSON messages, using the scanner in `_kernels.json_scan`."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress

import numpy as np

from streamq._kernels.constants import RejectCodes
from streamq._kernels.json_scan import DEAD, ESCAPED, NESTED, ROOT, Automaton, scan
from streamq._kernels.json_tokens import unescape
from streamq.arrays import Ints
from streamq.ingest.advice import SAMPLE_RECORDS, FieldSample
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import TextColumn


class JsonReader:
    """Reads the fields at `paths`. A dot in a path matches a level of nesting or a dot in a key."""

    def __init__(self, paths: Sequence[str], max_bytes: int) -> None:
        self._paths = paths
        self._max_bytes = max_bytes
        self._automaton, self._field_of = _build_automaton(paths)

    def read(self, messages: TextColumn, message_codes: RejectCodes | None = None) -> Records:
        """Return a record for each event in `messages`.

        `message_codes` holds the reject codes of the messages that are already known to be bad.
        """
        if message_codes is None:
            message_codes = np.zeros(len(messages), np.uint8)
        message_codes[messages.end - messages.start > self._max_bytes] = CODE["too_large"]
        count, capacity = len(messages), 0
        # A message that is an array may hold many records. If they overflow, scan again.
        while count >= capacity:
            capacity = count + 1
            spans = np.zeros((len(self._paths), 2, capacity), np.int64)
            kinds = np.zeros((len(self._paths), capacity), np.uint8)
            seen = np.zeros(len(self._paths), np.bool_)
            message_of, reject_codes = np.empty(capacity, np.int64), np.empty(capacity, np.uint8)
            inputs = messages.data, messages.start, messages.end, message_codes
            count = scan(
                *inputs,
                self._automaton,
                self._field_of,
                spans,
                kinds,
                seen,
                message_of,
                reject_codes,
            )
        # Unescaping works in place, so copy first: `_sample_fields` needs the original text.
        data = messages.data.copy() if (kinds == ESCAPED).any() else messages.data
        columns = {}
        for field in np.flatnonzero(seen).tolist():
            start, end, kind = (
                spans[field, 0, :count],
                spans[field, 1, :count],
                kinds[field, :count],
            )
            nested = None
            if kind.any():
                unescape(data, start, end, np.flatnonzero(kind == ESCAPED))
                nested = kind == NESTED
            columns[self._paths[field]] = TextColumn(data, start, end, nested)
        message_of, reject_codes = message_of[:count], reject_codes[:count]
        return Records(
            columns,
            message_of,
            reject_codes,
            lambda: _sample_fields(messages, message_of[reject_codes == 0]),
        )


def _build_automaton(paths: Sequence[str]) -> tuple[Automaton, Ints]:
    """Build an automaton that matches each path, however its characters are escaped in JSON.

    Returns the transition table, and for each state the index of the path that ends there, or -1.
    """
    edges: list[dict[int, int]] = [{}, {}]

    def add_spelling(state: int, steps: Sequence[bytes], target: int | None) -> int:
        """Add edges for `steps`, and return the last state, which is `target` if one is given."""
        for position, choices in enumerate(steps, 1):
            next_state = edges[state].get(choices[0], target if position == len(steps) else None)
            if next_state is None:
                next_state = len(edges)
                edges.append({})
            edges[state].update(dict.fromkeys(choices, next_state))
            state = next_state
        return state

    final_states = []
    for path in paths:
        state = ROOT
        for character in path:
            target = None
            for spelling in _spellings(character):
                target = add_spelling(state, spelling, target)
            state = target or DEAD
        final_states.append(state)
    automaton = np.full((len(edges), 256), DEAD, np.int32)
    for state, transitions in enumerate(edges):
        automaton[state, list(transitions)] = list(transitions.values())
    field_of = np.full(len(edges), -1)
    field_of[final_states] = range(len(final_states))
    return automaton, field_of


def _spellings(character: str) -> Iterator[list[bytes]]:
    """Yield each way to write `character` in a JSON string, as the bytes allowed at each step."""
    plain = json.dumps(character, ensure_ascii=False)[1:-1].encode(errors="surrogatepass")
    if not plain.startswith(b"\\u"):
        yield [bytes([byte]) for byte in plain]
    if character == "/":
        yield [b"\\", b"/"]
    steps = []
    for unit in character.encode("utf-16-be", "surrogatepass").hex(" ", 2).split():
        steps += [b"\\", b"u", *((digit + digit.upper()).encode() for digit in unit)]
    yield steps


def _sample_fields(messages: TextColumn, valid: Ints) -> FieldSample:
    """The fields of the first valid messages, by their paths."""
    sample: dict[str, list[str]] = {}
    for message in messages.take(np.unique(valid[:SAMPLE_RECORDS])).to_list():
        with suppress(ValueError):
            parsed = json.loads(message.decode("utf-8-sig", "replace"), parse_int=str)
            for record in parsed[:SAMPLE_RECORDS] if isinstance(parsed, list) else [parsed]:
                for path, text in _leaves(record, "") if isinstance(record, dict) else ():
                    sample.setdefault(path, []).append(text)
    return sample


def _leaves(record: dict[str, object], prefix: str) -> Iterator[tuple[str, str]]:
    for key, value in record.items():
        if isinstance(value, dict) and value:
            yield from _leaves(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)
