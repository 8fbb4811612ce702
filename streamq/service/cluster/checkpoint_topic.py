"""A shard's chain of checkpoints, in its partition of the checkpoints topic.

A part's key is "<checkpoint>.<part>". A whole checkpoint deletes the keys before it in the same
transaction, so compaction leaves one chain.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import reduce

import numpy as np
from confluent_kafka import Message

from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.split_frames import split
from streamq.state.checkpoint.chain import Chain, Checkpoint
from streamq.state.checkpoint.frames import DamagedError


class StoredChain:
    """After a failed commit it no longer matches the topic, and has to be loaded anew."""

    def __init__(self, topic: str, shard: int) -> None:
        self._topic = topic
        self._shard = shard
        self._keys: list[tuple[int, int]] = []
        self.chain = Chain()

    def load(self, messages: Iterable[Message], rng: np.random.Generator) -> Checkpoint | None:
        """The state that the whole partition holds."""
        parts: dict[tuple[int, int], bytes] = {}
        for message in messages:
            number, part = map(int, (message.key() or b"").split(b"."))
            if (value := message.value()) is None:
                parts.pop((number, part), None)
            else:
                parts[number, part] = value
        self._keys = sorted(parts)
        frames: dict[int, list[bytes]] = defaultdict(list)
        for key in self._keys:
            frames[key[0]].append(parts.pop(key))
        try:
            links = self._read(frames, rng)
        except DamagedError as error:
            raise DamagedError(
                f"the checkpoint in {self._topic}[{self._shard}] is damaged: {error}. Pass another "
                "--group to count again from the input."
            ) from None
        return reduce(Checkpoint.then, links) if links else None

    def writes(self, checkpoint: Checkpoint) -> Iterator[OutgoingMessage]:
        earlier, number = self._keys, self._keys[-1][0] + 1 if self._keys else 0
        self._keys = [] if checkpoint.full else list(earlier)
        size = 0
        for part, data in enumerate(split(checkpoint.pieces())):
            self._keys.append((number, part))
            size += len(data)
            yield self._write(number, part, data)
        if checkpoint.full:
            yield from (self._write(*key, None) for key in earlier)
        self.chain.append(size, full=checkpoint.full)

    def _write(self, number: int, part: int, data: bytes | None) -> OutgoingMessage:
        return OutgoingMessage(self._topic, self._shard, f"{number}.{part}", data)

    def _read(self, frames: dict[int, list[bytes]], rng: np.random.Generator) -> list[Checkpoint]:
        links = []
        for expected, number in enumerate(list(frames), min(frames, default=0)):
            data = b"".join(frames.pop(number))
            links.append(Checkpoint.read(data, rng))
            if number != expected or not links[0].full:
                raise DamagedError("a part of its chain is missing")
            self.chain.append(len(data), full=links[-1].full)
        return links
