"""Builds the automaton with which the JSON scanner matches keys to the paths of fields."""

import json
from collections.abc import Iterator, Sequence

import numpy as np

from streamq._kernels.json_scan import DEAD, ROOT, Automaton
from streamq.arrays import Ints


def build_automaton(paths: Sequence[str]) -> tuple[Automaton, Ints]:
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
