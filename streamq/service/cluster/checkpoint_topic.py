"""Stores a shard's chain of checkpoints in the shard's partition of the checkpoints topic.

A checkpoint is split into parts, each a message with the key "<checkpoint>.<part>". A full
checkpoint writes tombstones for all earlier keys in the same transaction, so compaction leaves only
one chain.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce

import numpy as np
from confluent_kafka import Message

from streamq.errors import DamagedError
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.split_frames import split_into_parts
from streamq.service.cluster.topics import reading_topic
from streamq.state.checkpoint.chain import Chain, Checkpoint

CHECKPOINT_KEY = re.compile(rb"(0|[1-9]\d{0,17})\.(0|[1-9]\d{0,8})")


class StoredChain:
    """Tracks which checkpoints one partition holds, and converts them to and from messages.

    After a failed commit it no longer matches the topic, and a new one has to be loaded.
    """

    def __init__(self, topic: str, shard: int) -> None:
        self._topic = topic
        self._shard = shard
        self._keys: list[tuple[int, int]] = []  # The (checkpoint, part) numbers in the topic.
        self.chain = Chain()

    def load(self, messages: Iterable[Message], rng: np.random.Generator) -> Checkpoint | None:
        """Combine all of the partition's messages into one checkpoint, or None if it has none.

        Raises `DamagedError` if a checkpoint is corrupt or missing from the chain.
        """
        parts: dict[tuple[int, int], bytes] = {}
        for message in messages:
            if not (numbers := CHECKPOINT_KEY.fullmatch(message.key() or b"")):
                with reading_topic(self._topic, self._shard):
                    raise DamagedError(f"the key at offset {message.offset()} is wrong")
            number, part = map(int, numbers.groups())
            if (value := message.value()) is None:
                parts.pop((number, part), None)
            else:
                parts[number, part] = value
        self._keys = sorted(parts)
        frames: dict[int, list[bytes]] = defaultdict(list)
        for key in self._keys:
            frames[key[0]].append(parts.pop(key))
        with reading_topic(self._topic, self._shard):
            checkpoints = self._decode_chain(frames, rng)
        return reduce(Checkpoint.then, checkpoints) if checkpoints else None

    def to_messages(self, checkpoint: Checkpoint) -> Iterator[OutgoingMessage]:
        """Yield the messages that store `checkpoint`, and record it as stored."""
        earlier_keys, number = self._keys, self._keys[-1][0] + 1 if self._keys else 0
        self._keys = [] if checkpoint.full else list(earlier_keys)
        size = 0
        for part, data in enumerate(split_into_parts(checkpoint.pieces())):
            self._keys.append((number, part))
            size += len(data)
            yield self._message(number, part, data)
        if checkpoint.full:
            yield from (self._message(*key, None) for key in earlier_keys)
        self.chain.append(size, full=checkpoint.full)

    def _message(self, number: int, part: int, data: bytes | None) -> OutgoingMessage:
        return OutgoingMessage(self._topic, self._shard, f"{number}.{part}", data)

    def _decode_chain(
        self, frames: dict[int, list[bytes]], rng: np.random.Generator
    ) -> list[Checkpoint]:
        checkpoints = []
        for expected, number in enumerate(list(frames), min(frames, default=0)):
            data = b"".join(frames.pop(number))
            checkpoints.append(Checkpoint.read(data, rng))
            if number != expected or not checkpoints[0].full:
                raise DamagedError("a part of its chain is missing")
            self.chain.append(len(data), full=checkpoints[-1].full)
        return checkpoints
