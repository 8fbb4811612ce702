"""Samples the newest messages of the input topics, without joining a group or committing."""

import threading
import time
from contextlib import closing

from streamq.config.kafka import KafkaConfig
from streamq.kafka.clients import Clients
from streamq.kafka.lag import lag
from streamq.kafka.partition_reader import PartitionReader
from streamq.kafka.polled_messages import PolledMessages
from streamq.kafka.watermarks import WatermarkPoller


def sample_messages(config: KafkaConfig, limit: int) -> PolledMessages:
    """Return up to `limit` of the newest messages, split evenly over the non-empty partitions."""
    clients = Clients(config)
    poller = WatermarkPoller(clients, config.topic, threading.Event())
    starts, ends = poller.latest.starts, poller.latest.last_stable
    ends = {partition: end for partition, end in ends.items() if end != starts[partition]}
    # Go back at least two offsets, because the last one may be a transaction marker.
    per_partition = max(limit // max(len(ends), 1), 2)
    positions = {
        p: max(starts[p], end._replace(offset=end.offset - per_partition))
        for p, end in ends.items()
    }
    deadline = time.monotonic() + config.connect_timeout
    polled = PolledMessages()
    with closing(poller), closing(PartitionReader(clients, poller)) as reader:
        reader.start(positions, ends)
        while lag(reader.positions, ends) and time.monotonic() < deadline:
            if (remaining := limit - len(polled.values)) <= 0:
                break
            polled.add(reader.read(remaining, 0.1))
    return polled
