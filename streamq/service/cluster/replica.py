"""A replica: a shuffler, a worker and a board, each on its own thread."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from streamq.config import Config
from streamq.errors import ConfigError, Stopped, StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.consumer import EventConsumer
from streamq.kafka.positions import Partition
from streamq.report.publication import MonitorHealth
from streamq.service.cluster.aggregator import ShardAggregator
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.offset_store import identity_write
from streamq.service.cluster.outgoing_message import send
from streamq.service.cluster.shard_worker import ShardWorker
from streamq.service.cluster.shuffler import Shuffler
from streamq.service.cluster.topics import Topics, open_topics
from streamq.state.checkpoint.identity import identity_of, require_same_identity
from streamq.state.snapshot import Snapshot


@dataclass(frozen=True, slots=True)
class Replica:
    board: ShardAggregator
    shuffler: Shuffler
    worker: ShardWorker
    stop: threading.Event

    def steps(self) -> Sequence[Callable[[], None]]:
        return [self.board.step, self.shuffler.step, self.worker.step]

    def work(self, until: float) -> None:
        self.stop.wait(until - time.monotonic())

    def snapshot(self, now: float) -> tuple[Snapshot, MonitorHealth]:
        snapshot, health = self.board.snapshot(now)
        return snapshot, replace(health, checkpoint_failures=self.worker.failures)

    def finish(self) -> None:
        with suppress(Stopped):  # It only spares the next owner some replay.
            self.worker.save()


@contextmanager
def open_replica(
    config: Config,
    stop: threading.Event,
    rng: np.random.Generator,
    clock: Callable[[], float] = time.time,
) -> Iterator[Replica]:
    clients = Clients(config)
    if "transactional.id" in clients.properties:
        raise ConfigError("each replica makes its own transactional.id. Remove it from [kafka].")
    with ExitStack() as stack:
        intake = stack.enter_context(closing(EventConsumer(config, clients, stop, clock)))
        internal, shards = open_topics(clients, intake.surveyor, stop)
        stack.callback(internal.close)
        internal.watch()
        context = ReplicaContext(
            config, clients, Topics.of(clients.group), internal, shards, stop, clock
        )
        board_rng, worker_rng = rng.spawn(2)
        board = stack.enter_context(closing(ShardAggregator(context, intake.surveyor, board_rng)))
        _agree_on_identity(context, board)
        shuffler = stack.enter_context(closing(Shuffler(context, intake, board)))
        worker = stack.enter_context(closing(ShardWorker(context, board, worker_rng)))
        yield Replica(board, shuffler, worker, stop)


def _agree_on_identity(context: ReplicaContext, board: ShardAggregator) -> None:
    """Catch up with the cluster, and refuse to join it with settings that would corrupt it."""

    def follow(done: Callable[[], object]) -> None:
        while not done():
            if context.stop.is_set():
                raise Stopped
            board.step()

    topic, ends = context.topics.offsets, context.internal.latest.ends
    holders = [Partition(name, 0) for name in (context.topics.shuffle, context.topics.checkpoints)]
    identity = identity_of(context.config) | {"shards": context.shards}
    identity["internal topic ids"] = [ends[partition].topic_id for partition in holders]
    follow(lambda: board.read_as_of > 0)
    if board.ledger.identity is None:
        if any(end.offset for partition, end in ends.items() if partition.topic != topic):
            raise StreamqError(
                f'the topic "{topic}" is new but the cluster\'s other topics are not, so events '
                "would be counted twice. Delete all four, or pass another --group."
            )
        outcomes: list[object] = ["timed out"]
        producer = context.clients.producer(
            {}, {"on_delivery": lambda error, _: outcomes.append(error and error.str())}
        )
        send(producer, identity_write(topic, identity))
        producer.flush(context.config.connect_timeout)
        if problem := outcomes[-1]:
            raise StreamqError(f'cannot write to the topic "{topic}": {problem}.')
        follow(lambda: board.ledger.identity)
    way_out = "pass another --group to start afresh"
    require_same_identity(
        board.ledger.identity, identity, f"the group {context.clients.group}", way_out
    )
