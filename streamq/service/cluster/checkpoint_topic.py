"""Stores a shard's checkpoints in the shard's partition of the checkpoints topic.

A checkpoint is split into parts, each a message with the key "<chain> <checkpoint>.<part>/<parts>".
Every full checkpoint starts a chain with a random name, so two replicas that both think they own
the shard never write to one chain. A checkpoint counts once all its parts are there. After a full
one, the writer deletes the chains that it knew before, so compaction leaves only one.

Format 1 has the keys "<checkpoint>.<part>", written in transactions, so no part can be missing.
"""

import re
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import reduce

import numpy as np
from confluent_kafka import Message

from streamq.errors import DamagedError
from streamq.kafka.positions import read_positions
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.split_frames import split_into_parts
from streamq.service.cluster.topics import MAX_PAYLOAD, reading_topic
from streamq.state.checkpoint.chain import Chain, Checkpoint

CHECKPOINT_KEY = re.compile(
    rb"(?:(?P<chain>[0-9a-f]{32}) )?(?P<number>0|[1-9]\d{0,17})\.(?P<part>0|[1-9]\d{0,8})"
    rb"(?(chain)/(?P<parts>[1-9]\d{0,8}))"
)

_Chain = dict[int, list[bytes] | None]
"""The parts of each checkpoint by its number, or None if some are missing."""


class StoredChain:
    """Loads the furthest checkpoint in one partition, and writes this replica's own after it."""

    def __init__(self, topic: str, shard: int) -> None:
        self._topic = topic
        self._shard = shard
        self._keys: list[str] = []
        """Those that may be in the topic, of this replica's chains and of the ones before."""
        self._name, self._number = "", 0
        self.chain = Chain()

    def load(
        self, messages: Iterable[Message], shuffle_topic: str, rng: np.random.Generator
    ) -> Checkpoint | None:
        """Return the combined chain that has read furthest in `shuffle_topic`, or None.

        Raises `DamagedError` if a checkpoint is corrupt, or if every chain has lost its start.
        """

        def progress(checkpoint: Checkpoint) -> tuple[int, float]:
            positions = read_positions(checkpoint.position).items()
            return sum(
                at.offset for p, at in positions if p.topic == shuffle_topic
            ), checkpoint.time

        chains = self._read_chains(messages)
        with reading_topic(self._topic, self._shard):
            had_changes = any(max(chain) > 0 for chain in chains.values())
            unnamed = chains.pop(None, None)
            whole = [one for chain in chains.values() if (one := _combined(chain, rng))]
            # Once a named chain is whole, that of format 1 may be partly deleted.
            if unnamed and not whole and (one := _combined(unnamed, rng)):
                whole = [one]
            if had_changes and not whole:
                raise DamagedError("a part of its chain is missing")
        return max(whole, key=progress, default=None)

    def store(
        self, checkpoint: Checkpoint, write: Callable[[Iterable[OutgoingMessage]], bool]
    ) -> bool:
        """Return whether `checkpoint` was stored. If not, the next must be a full one."""
        earlier_keys = list(self._keys) if checkpoint.full else []
        self._name = uuid.uuid4().hex if checkpoint.full else self._name
        self._number = 0 if checkpoint.full else self._number + 1
        pieces, stored = list(checkpoint.pieces()), False
        try:
            stored = write(self._messages(pieces))
        finally:
            if stored:
                self.chain.append(sum(map(len, pieces)), full=checkpoint.full)
            else:
                self.chain.abandon()
        if stored and earlier_keys and write(self._message(key, None) for key in earlier_keys):
            del self._keys[: len(earlier_keys)]
        return stored

    def _messages(self, pieces: list[bytes | memoryview]) -> Iterator[OutgoingMessage]:
        parts = -(-sum(map(len, pieces)) // MAX_PAYLOAD)
        for part, data in enumerate(split_into_parts(pieces)):
            self._keys.append(f"{self._name} {self._number}.{part}/{parts}")
            yield self._message(self._keys[-1], data)

    def _message(self, key: str, data: bytes | None) -> OutgoingMessage:
        return OutgoingMessage(self._topic, self._shard, key, data)

    def _read_chains(self, messages: Iterable[Message]) -> dict[bytes | None, _Chain]:
        values: dict[bytes, bytes] = {}
        for message in messages:
            if not CHECKPOINT_KEY.fullmatch(key := message.key() or b""):
                with reading_topic(self._topic, self._shard):
                    raise DamagedError(f"the key at offset {message.offset()} is wrong")
            if (value := message.value()) is None:
                values.pop(key, None)
            else:
                values[key] = value
        self._keys = [key.decode() for key in values]
        found: dict[tuple[bytes, int, int], dict[int, bytes]] = defaultdict(dict)
        for name in filter(None, map(CHECKPOINT_KEY.fullmatch, values)):
            checkpoint = name["chain"], int(name["number"]), int(name["parts"] or 0)
            found[checkpoint][int(name["part"])] = values[name[0]]
        chains: dict[bytes | None, _Chain] = defaultdict(dict)
        for (chain, number, count), parts in found.items():
            in_order = [parts[part] for part in sorted(parts)]
            chains[chain][number] = in_order if len(parts) >= count else None
        return chains


def _combined(chain: _Chain, rng: np.random.Generator) -> Checkpoint | None:
    """Combine a full checkpoint and those after it, up to the first that is not all there."""
    checkpoints, number = [], min(chain)
    while parts := chain.pop(number, None):
        checkpoints.append(Checkpoint.read(b"".join(parts), rng))
        if not checkpoints[0].full:
            return None
        number += 1
    return reduce(Checkpoint.then, checkpoints) if checkpoints else None
