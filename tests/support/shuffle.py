"""A cluster's shuffle and summaries, without a broker."""

from confluent_kafka import Message

from streamq.service.cluster.batch_splitter import BatchSplitter
from streamq.service.cluster.shuffle_messages import write_shuffle
from streamq.service.cluster.summary_messages import ShardSummary, SummaryAssembler


def shuffled(batch, shards, config):
    """Return (shard, message value) for each message."""
    shares = BatchSplitter(config, shards).split(batch, range(shards))
    return [(shard, value) for shard, share in shares for value in write_shuffle(share, config)]


def as_consumed(outgoing):
    return [
        Message(key=m.key.encode(), value=m.value, headers=list(m.headers.items()))
        for m in outgoing
    ]


def summarized(shard, now, config, rng):
    """The shard's snapshot, as an aggregator gets it."""
    summary = ShardSummary(shard.snapshot(now), 0, [], shard.last_seen(), 0, None)
    assembler = SummaryAssembler()
    for message in as_consumed(summary.to_messages("t", 0)):
        assembler.add(message)
    return ShardSummary.read(assembler.newest.data, config, rng).snapshot
