"""A look at a topic's newest messages, which leaves no trace in any consumer group."""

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
    """Up to `limit` messages, shared between the partitions that have any."""
    clients = Clients(config)
    surveyor = WatermarkPoller(clients, config.topic, threading.Event())
    starts, ends = surveyor.latest.starts, surveyor.latest.committed
    ends = {partition: end for partition, end in ends.items() if end != starts[partition]}
    share = max(limit // max(len(ends), 1), 2)  # The last offset may be a transaction's marker.
    places = {p: max(starts[p], end._replace(offset=end.offset - share)) for p, end in ends.items()}
    deadline = time.monotonic() + config.connect_timeout
    polled = PolledMessages()
    with closing(PartitionReader(clients, surveyor)) as reader:
        reader.start(places, ends)
        while lag(reader.places, ends) and time.monotonic() < deadline:
            if (wanted := limit - len(polled.values)) <= 0:
                break
            polled.add(reader.read(wanted, 0.1))
    return polled
