"""Runs one process and two or three replicas on one topic, and does harm to them and to Kafka."""

import signal
import time
from contextlib import suppress

from confluent_kafka import ElectionType, KafkaException

from tests.support.events import traffic
from tests.support.faults import kill_while_checkpointing
from tests.support.monitors import Monitor, add_partitions, new_group, produce_in_transaction
from tests.support.processes import TIMEOUT, wait_for

TIMING = {"interval": "1s", "checkpoint_interval": "1s"}


class FaultInjector:
    """Each fault method returns the monitor whose recovery is timed. `mend` follows recovery."""

    def __init__(self, kafka, topic, folder, rng, properties):
        self.kafka, self.topic, self.folder, self.rng = kafka, topic, folder, rng
        # A monitor may start while the only broker is down, and nothing here would restart it.
        self.settings = TIMING | {"kafka": properties, "connect_timeout": "2m"}
        self.group, self.partitions, self.mend = new_group(), 4, []
        self.single = self.start_single()
        self.linked = None
        self.replicas = []
        self.fill_up()

    @property
    def monitors(self):
        return [self.single, *self.replicas]

    def start_single(self):
        return Monitor(self.kafka, self.topic, state_dir=self.folder, **self.settings)

    def fill_up(self, count=2):
        """Start replicas. One of them always reaches the brokers over the link."""
        while len(self.replicas) < count:
            is_linked = self.linked not in self.replicas
            brokers = self.kafka.linked_address if is_linked else self.kafka.address
            cluster = {"cluster": True, "group": self.group, "shards": 4, "brokers": brokers}
            self.replicas.append(Monitor(self.kafka, self.topic, **self.settings | cluster))
            self.linked = self.replicas[-1] if is_linked else self.linked

    def replace_a_replica(self):
        """Take a replica off the list, and start others so that there are two or three."""
        replica = self.replicas.pop(self.rng.randrange(len(self.replicas)))
        self.fill_up(max(self.rng.choice([2, 2, 3]), len(self.replicas) + (replica is self.linked)))
        return replica

    def sideline(self, replica, resume):
        self.replicas.remove(replica)
        self.mend += [resume, lambda: self.replicas.append(replica)]
        return self.replicas[0]

    def kill_the_process(self):
        self.single.close()
        self.single = self.start_single()
        return self.single

    def kill_the_process_in_a_checkpoint(self):
        kill_while_checkpointing(self.single, self.folder)
        return self.kill_the_process()

    def kill_a_replica(self):
        self.replace_a_replica().close()
        return self.replicas[0]

    def kill_every_replica(self):
        while self.replicas:
            self.replicas.pop().close()
        self.fill_up()
        return self.replicas[0]

    def stop_a_replica(self):
        with self.replace_a_replica() as replica:
            assert replica.address  # One that has only just started may not handle signals yet.
            assert (code := replica.stop()) == 0, (code, replica.stderr)
        return self.replicas[0]

    def freeze_a_replica(self):
        """It resumes once another has taken its work."""
        replica = self.rng.choice(self.replicas)
        replica.send_signal(signal.SIGSTOP)
        return self.sideline(replica, lambda: replica.send_signal(signal.SIGCONT))

    def cut_a_replica_off(self):
        """What it sent meanwhile arrives once another has taken its work."""
        self.kafka.link.cut()
        return self.sideline(self.linked, self.kafka.link.mend)

    def kill_a_broker(self):
        return self._take_a_broker_down(lambda node: node.kill())

    def stop_a_broker(self):
        return self._take_a_broker_down(lambda node: node.stop())

    def stop_a_broker_and_kill_a_replica(self):
        """On one broker, Kafka 4.4 would drop the marker of a transaction that ended just then."""

        def harm(node):
            node.send_signal(signal.SIGTERM)
            time.sleep(self.rng.random())
            self.kill_a_replica()
            node.stop()

        return self._take_a_broker_down(harm)

    def _take_a_broker_down(self, harm):
        """If there are others, it stays down until the cluster has recovered without it."""
        harm(node := self.rng.choice(self.kafka.nodes))
        if len(self.kafka.nodes) == 1:
            node.start()
        else:
            self.mend += [node.start, self._wait_for_copies, self._elect_preferred_leaders]
        return self.replicas[0]

    def _wait_for_copies(self):
        def in_sync():
            with self.kafka.nodes[0].admin() as admin:
                topics = admin.list_topics(timeout=TIMEOUT).topics.values()
            return all(
                len(p.isrs) == len(p.replicas) for t in topics for p in t.partitions.values()
            )

        wait_for(in_sync, "the brokers to be in sync")

    def _elect_preferred_leaders(self):
        with suppress(KafkaException), self.kafka.nodes[0].admin() as admin:
            admin.elect_leaders(ElectionType.PREFERRED).result(TIMEOUT)

    def add_a_partition(self):
        self.partitions += 1
        add_partitions(self.kafka.nodes[0], self.topic, self.partitions)
        return self.replicas[0]

    def abort_a_transaction(self):
        produce_in_transaction(self.kafka, self.topic, traffic(500), commit=False)
        return self.replicas[0]


FAULTS = {
    FaultInjector.kill_the_process: 7,
    FaultInjector.kill_the_process_in_a_checkpoint: 7,
    FaultInjector.kill_a_replica: 19,
    FaultInjector.kill_every_replica: 4,
    FaultInjector.stop_a_replica: 14,
    FaultInjector.freeze_a_replica: 18,
    FaultInjector.cut_a_replica_off: 18,
    FaultInjector.kill_a_broker: 3,
    FaultInjector.stop_a_broker: 2,
    FaultInjector.stop_a_broker_and_kill_a_replica: 3,
    FaultInjector.add_a_partition: 2,
    FaultInjector.abort_a_transaction: 3,
}
"""How many of each there are in a hundred."""
