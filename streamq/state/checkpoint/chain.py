"""A checkpoint: a shard's state with the offsets that it reflects, the same on disk and in Kafka.

Checkpoints form a chain: a full one, then incremental ones that hold only changes. A new chain
starts once the changes are larger than the full checkpoint. The bytes written are therefore in
proportion to what changed, and recovery reads at most about twice the state.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from streamq.config import Config
from streamq.state.checkpoint.frames import FrameWriter, Json, open_frame
from streamq.state.checkpoint.shard_codec import read_shard, write_shard
from streamq.state.checkpoint.validation import check_counts, check_saved_shard
from streamq.state.saved_state import SavedShard
from streamq.state.shard import Shard

_MAX_CHAIN = 1000


@dataclass(frozen=True, slots=True)
class Checkpoint:
    full: bool
    state: SavedShard
    position: Json
    """Where the source must resume reading."""
    identity: Json
    """The settings that the state was built with; see `identity.py`."""
    time: float

    def then(self, later: "Checkpoint") -> "Checkpoint":
        return replace(later, full=self.full, state=self.state.then(later.state))

    def pieces(self) -> Iterator[bytes | memoryview]:
        """The stored bytes, in pieces."""
        out = FrameWriter()
        return out.pieces(
            {
                "whole": self.full,
                "record": write_shard(out, self.state),
                "position": self.position,
                "identity": self.identity,
                "time": self.time,
            }
        )

    @staticmethod
    def read(data: bytes, rng: np.random.Generator) -> "Checkpoint":
        """Raises `DamagedError`."""
        with open_frame(data) as frame:
            stored = frame.header
            state, time = read_shard(frame, stored["record"], rng), float(stored["time"])
            check_counts(state)
            return Checkpoint(stored["whole"], state, stored["position"], stored["identity"], time)

    def restore(self, shard: Shard, config: Config, now: float) -> None:
        """Fill a new shard. Raises `DamagedError` if the state does not fit its own settings."""
        shard.restore(check_saved_shard(self.state, config), now)


class Chain:
    """Tracks the stored chain's size, to say whether the next checkpoint must be a full one."""

    def __init__(self) -> None:
        self._sizes: list[int] = []

    def append(self, size: int, *, full: bool) -> None:
        self._sizes = [size] if full else [*self._sizes, size]

    def abandon(self) -> None:
        """Start over, as after a failed write: changes cannot follow a missing checkpoint."""
        self._sizes = []

    @property
    def needs_full(self) -> bool:
        sizes = self._sizes
        return not 0 < len(sizes) < _MAX_CHAIN or sum(sizes[1:]) >= sizes[0]
