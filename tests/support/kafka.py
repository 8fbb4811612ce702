"""Runs a real Apache Kafka broker on loopback, for tests or `python -m tests.support.kafka`."""

import argparse
import json
import signal
import socket
import struct
import sys
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path
from unittest import SkipTest

from confluent_kafka import KafkaException, Producer, TopicPartition
from confluent_kafka.admin import AdminClient, NewTopic, OffsetSpec

from tests.support.java import FAST_START, java_command
from tests.support.processes import TIMEOUT, Process, free_port, is_listening, run_tool

CLUSTER_ID = "streamq-test-cluster-A"
PROPERTIES = {
    "process.roles": "broker,controller",
    "node.id": 1,
    "controller.listener.names": "CONTROLLER",
    "inter.broker.listener.name": "PLAINTEXT",
    "auto.create.topics.enable": "false",
    "offsets.topic.replication.factor": 1,
    "offsets.topic.num.partitions": 1,
    "transaction.state.log.replication.factor": 1,
    "transaction.state.log.min.isr": 1,
    "transaction.state.log.num.partitions": 1,
    "transaction.abort.timed.out.transaction.cleanup.interval.ms": 1000,
    "share.coordinator.state.topic.replication.factor": 1,
    "share.coordinator.state.topic.min.isr": 1,
    "min.insync.replicas": 1,
    "group.initial.rebalance.delay.ms": 0,
    "group.min.session.timeout.ms": 1000,
    "log.cleaner.dedupe.buffer.size": 8 << 20,
    "log.retention.ms": -1,  # Replayed events may carry old timestamps.
    # A killed broker can register again only after its old session has expired.
    "broker.heartbeat.interval.ms": 500,
    "broker.session.timeout.ms": 6000,
}


class Broker:
    """One KRaft node. Its data and ports last through restarts, until `close`.

    `properties` go into server.properties and `format_args` to the storage tool. `listeners` adds
    listeners as {name: security protocol}; `addresses` has their HOST:PORT by name. Benchmarks
    should pass `jvm_flags=()`, since the default trades peak speed for a quick start.
    `plugins` is a folder of compiled classes.
    """

    def __init__(
        self,
        properties=None,
        *,
        listeners=None,
        format_args=(),
        port=None,
        jvm_flags=FAST_START,
        plugins=None,
    ):
        protocols = {"PLAINTEXT": "PLAINTEXT", "CONTROLLER": "PLAINTEXT"} | (listeners or {})
        self._port = port or free_port()
        self.address = f"127.0.0.1:{self._port}"
        self.addresses = {name: f"127.0.0.1:{free_port()}" for name in protocols}
        self.addresses["PLAINTEXT"] = self.address
        self._jvm_flags = ("-Xmx512m", *jvm_flags)
        self._plugins = plugins
        self._process = None
        self._folder = tempfile.TemporaryDirectory(prefix="streamq-kafka-")
        self._config = Path(self._folder.name, "server.properties")
        settings = PROPERTIES | {
            "log.dirs": Path(self._folder.name, "data"),
            "listeners": ",".join(f"{name}://{at}" for name, at in self.addresses.items()),
            "listener.security.protocol.map": ",".join(map(":".join, protocols.items())),
            "controller.quorum.voters": f"1@{self.addresses['CONTROLLER']}",
        }
        settings |= properties or {}
        self._config.write_text("".join(f"{key}={value}\n" for key, value in settings.items()))
        storage_tool = "kafka.tools.StorageTool", "format", "-t", CLUSTER_ID, "-c", self._config
        run_tool(java_command(*storage_tool, *format_args, plugins=plugins))

    def start(self):
        """Return once the broker answers clients."""
        self.launch()
        self._process.wait_for(lambda: is_listening(self._port), "Kafka to listen")
        self._process.wait_for(lambda: self.admin().list_topics(timeout=TIMEOUT).brokers, "Kafka")

    def launch(self):
        command = java_command(
            "kafka.Kafka", self._config, flags=self._jvm_flags, plugins=self._plugins
        )
        self._process = self._process or Process(command)

    def stop(self):
        """Shut the broker down cleanly."""
        self._process.stop()
        self.kill()

    def kill(self):
        if self._process:
            self._process.close()
            self._process = None

    def freeze(self):
        """Pause the broker until it is killed. Its connections stay open but get no answers."""
        self.send_signal(signal.SIGSTOP)

    def send_signal(self, number):
        self._process.send_signal(number)

    def restart(self):
        if self._process:
            self.stop()
        self.start()

    def unregister(self):
        """Make the broker tell clients that there are no brokers, until it is restarted."""
        api, version, correlation, no_client_id, no_tags, node = 64, 0, 1, -1, 0, 1
        request = struct.pack(
            ">hhihbib", api, version, correlation, no_client_id, no_tags, node, no_tags
        )  # UnregisterBroker, which librdkafka lacks.
        with socket.create_connection(("127.0.0.1", self._port), TIMEOUT) as connection:
            connection.sendall(struct.pack(">i", len(request)) + request)
            (error,) = struct.unpack_from(">13xh", connection.recv(15, socket.MSG_WAITALL))
        assert not error

    def close(self):
        self.kill()
        self._folder.cleanup()

    def __enter__(self):
        try:
            self.start()
        except BaseException:
            self.close()
            raise
        return self

    def __exit__(self, *_):
        self.close()

    def admin(self):
        """Return a new admin client. Use it in a `with` block that outlasts its futures."""
        return AdminClient({"bootstrap.servers": self.address, "log_level": 3})

    def create_topic(self, partitions=1, config=None, *, name=None):
        """Return the topic's name, unique unless given, once all its partitions are served."""
        name = name or f"events-{uuid.uuid4().hex[:12]}"
        ends = {TopicPartition(name, number): OffsetSpec.latest() for number in range(partitions)}

        def is_served():
            with suppress(KafkaException):
                return all(f.result().offset >= 0 for f in admin.list_offsets(ends).values())

        with self.admin() as admin:
            topic = NewTopic(name, partitions, config=config or {})
            admin.create_topics([topic])[name].result()
            self._process.wait_for(is_served, f"topic {name}")
        return name

    def produce(self, topic, messages, *, key=None, partition=-1, config=None):
        """Send messages and wait until all are acknowledged.

        A message is bytes, text, a dict to send as JSON, or None for a tombstone. `key` is a
        function from message to key. `config` holds librdkafka properties.
        """
        failures = []
        producer = Producer(
            {
                "bootstrap.servers": self.address,
                "enable.idempotence": True,
                "sticky.partitioning.linger.ms": 0,  # Spread even a few messages over partitions.
                "delivery.report.only.error": True,
                "on_delivery": lambda error, _: failures.append(error),
                "log_level": 3,
            }
            | (config or {})
        )
        for count, message in enumerate(messages, 1):
            value = json.dumps(message) if isinstance(message, dict) else message
            producer.produce(topic, value, key(message) if key else None, partition)
            if count % 20_000 == 0:  # Stay within the producer's queue.
                producer.flush(TIMEOUT)
        if unsent := producer.flush(TIMEOUT):
            raise TimeoutError(f"{unsent} messages to {topic} were not acknowledged")
        if failures:
            raise KafkaException(failures[0])


def main():
    parser = argparse.ArgumentParser(description="Run a throwaway Kafka broker on loopback.")
    parser.add_argument("--port", type=int, default=9092)
    port = parser.parse_args().port
    if is_listening(port):
        sys.exit(f"Port {port} is in use. Choose another: make kafka PORT={free_port()}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    print("Starting Kafka. The first run downloads it.", file=sys.stderr)
    try:
        with suppress(KeyboardInterrupt), Broker(port=port, jvm_flags=()) as broker:
            broker.create_topic(4, name="events")
            print(f'Kafka is at {broker.address}, with the topic "events".', flush=True)
            print("Ctrl-C stops it and deletes its data.", file=sys.stderr)
            signal.pause()
    except SkipTest as missing_tool:
        sys.exit(str(missing_tool))


if __name__ == "__main__":
    main()
