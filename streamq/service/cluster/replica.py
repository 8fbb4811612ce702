"""Assembles a replica from a shuffler, a shard worker and an aggregator."""

import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass, replace

import numpy as np

from streamq.config import Config
from streamq.errors import ConfigError, Stopped, StreamqError
from streamq.ingest.reasons import FOREIGN_MESSAGES
from streamq.kafka.clients import Clients
from streamq.kafka.consumer import EventConsumer
from streamq.kafka.positions import Partition
from streamq.kafka.watermarks import Watermarks
from streamq.report.publication import MonitorHealth
from streamq.service.cluster.aggregator import ShardAggregator
from streamq.service.cluster.context import ReplicaContext
from streamq.service.cluster.foreign_messages import is_ours
from streamq.service.cluster.offset_store import identity_message, upgrade_message
from streamq.service.cluster.outgoing_message import OutgoingMessage
from streamq.service.cluster.shard_worker import ShardWorker
from streamq.service.cluster.shuffler import Shuffler
from streamq.service.cluster.topics import Topics, open_topics
from streamq.service.cluster.writer import Writer
from streamq.state.checkpoint.frames import Json
from streamq.state.checkpoint.identity import identity_of, require_same_identity
from streamq.state.snapshot import Snapshot


@dataclass(frozen=True, slots=True)
class Replica:
    """A `Pipeline` that runs each of its three parts on its own thread."""

    aggregator: ShardAggregator
    shuffler: Shuffler
    worker: ShardWorker
    stop: threading.Event

    def steps(self) -> Sequence[Callable[[], None]]:
        return [self.aggregator.step, self.shuffler.step, self.worker.step]

    def work(self, until: float) -> None:
        self.stop.wait(until - time.monotonic())

    def snapshot(self, now: float) -> tuple[Snapshot, MonitorHealth]:
        snapshot, health = self.aggregator.snapshot(now)
        if (
            skipped := self.aggregator.foreign_filter.skipped
            + self.worker.checkpoint_filter.skipped
        ):
            notes = Counter(snapshot.notes)
            notes[FOREIGN_MESSAGES] += skipped
            snapshot = replace(snapshot, notes=notes)
        return snapshot, replace(health, checkpoint_failures=self.worker.checkpoint_failures)

    def recall(self) -> Json:
        return self.aggregator.memory

    def remember(self, memory: Json) -> None:
        if self.aggregator.is_complete:  # So it has recalled what the last owner of shard 0 knew.
            self.worker.memory = memory

    def finish(self) -> None:
        # This checkpoint may be cut short: it only saves the next owner some replay.
        with suppress(Stopped):
            self.worker.checkpoint()


@contextmanager
def open_replica(
    config: Config,
    stop: threading.Event,
    rng: np.random.Generator,
    clock: Callable[[], float] = time.time,
) -> Iterator[Replica]:
    """Connect to Kafka, create any missing internal topics, and join the cluster.

    `stop` interrupts any wait, `rng` seeds the reservoirs, and `clock` gives the wall-clock time.
    """
    clients = Clients(config)
    if "transactional.id" in clients.properties:
        raise ConfigError("replicas use no transactions. Remove transactional.id from [kafka].")
    with ExitStack() as stack:
        consumer = stack.enter_context(closing(EventConsumer(config, clients, stop, clock)))
        internal_poller, shards = open_topics(clients, consumer.watermark_poller, stop)
        stack.callback(internal_poller.close)
        internal_poller.start()
        context = ReplicaContext(
            config, clients, Topics.of(clients.group), internal_poller, shards, stop, clock
        )
        aggregator_rng, worker_rng = rng.spawn(2)
        aggregator = stack.enter_context(
            closing(ShardAggregator(context, consumer.watermark_poller, aggregator_rng))
        )
        _agree_on_identity(context, aggregator)
        shuffler = stack.enter_context(closing(Shuffler(context, consumer, aggregator)))
        worker = stack.enter_context(closing(ShardWorker(context, aggregator, worker_rng)))
        yield Replica(aggregator, shuffler, worker, stop)


def _agree_on_identity(context: ReplicaContext, aggregator: ShardAggregator) -> None:
    """Refuse to join the cluster with settings that would corrupt its state.

    1. Read the offsets and summaries topics to their ends.
    2. If no identity is stored, check that the other internal topics are unused too. Then write
       this replica's identity, and read until one appears. Another replica's may come first.
    3. Require the stored identity to equal this replica's.
    4. Stop any replicas of format 1.
    """

    def read_until(done: Callable[[], object]) -> None:
        while not done():
            if context.stop.is_set():
                raise Stopped
            aggregator.step()

    def write(message: OutgoingMessage) -> None:
        if not Writer(context.clients, context.stop).write([message]):
            raise StreamqError(f"Kafka: {context.clients.last_error}.")

    topic, watermarks = context.topics.offsets, context.internal_poller.latest
    ends = watermarks.ends
    state_partitions = [
        Partition(name, 0) for name in (context.topics.shuffle, context.topics.checkpoints)
    ]
    identity = identity_of(context.config) | {"shards": context.shards}
    identity["internal topic ids"] = [ends[partition].topic_id for partition in state_partitions]
    read_until(lambda: aggregator.caught_up_as_of > 0)
    if aggregator.offset_store.identity is None:
        if _has_stored_state(context, watermarks):
            raise StreamqError(
                f'the topic "{topic}" is new but the cluster\'s other topics are not, so events '
                "would be counted twice. Delete all four, or pass another --group."
            )
        write(identity_message(topic, identity))
        read_until(lambda: aggregator.offset_store.identity)
    advice = "pass another --group to start afresh"
    require_same_identity(
        aggregator.offset_store.identity, identity, f"the group {context.clients.group}", advice
    )
    if not aggregator.offset_store.is_upgraded:
        write(upgrade_message(topic))


def _has_stored_state(context: ReplicaContext, watermarks: Watermarks) -> bool:
    """Return whether a replica may have stored events or checkpoints before `watermarks`."""
    topics = context.topics.shuffle, context.topics.checkpoints
    ends = {p: end for p, end in watermarks.ends.items() if p.topic in topics}
    if any(watermarks.starts[partition].offset for partition in ends):
        return True  # The deleted messages may have been ours.
    for messages in context.read_up_to(ends):
        for message in messages:
            end = ends[Partition(message.topic() or "", message.partition() or 0)]
            if (message.offset() or 0) < end.offset and is_ours(message, context.topics):
                return True
    return False
