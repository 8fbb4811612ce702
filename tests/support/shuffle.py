"""A cluster's shuffle, without a broker."""

from streamq.service.cluster.batch_splitter import BatchSplitter
from streamq.service.cluster.shuffle_messages import write_shuffle


def shuffled(batch, shards, config):
    """Return (shard, message value) for each message."""
    shares = BatchSplitter(config, shards).split(batch, range(shards))
    return [(shard, value) for shard, share in shares for value in write_shuffle(share, config)]
