"""Runs `streamq run` against a test broker, and provides helpers for groups and transactions."""

import json
import re
import threading
import time
import uuid

import numpy as np
from confluent_kafka import Producer
from confluent_kafka.admin import NewPartitions
from prometheus_client.parser import text_string_to_metric_families

from streamq.config import Config
from streamq.report.build import build_report
from streamq.service.cluster.replica import open_replica
from tests.support.processes import TIMEOUT, Streamq, wait_for


class Monitor(Streamq):
    """A `streamq run` process. Keyword arguments are config keys; `group` defaults to a new one."""

    def __init__(self, broker, topic, /, **settings):
        defaults = {"listen": "127.0.0.1:0", "interval": "0.3s", "group": new_group()}
        settings = {"brokers": broker.address, "topic": topic} | defaults | settings
        super().__init__(
            "run",
            env={
                f"STREAMQ_{key.upper()}": json.dumps(value)
                if isinstance(value, dict | list)
                else str(value)
                for key, value in settings.items()
            },
        )

    def settled(self, events):
        """Wait for at least `events` events and for all produced so far, and return the report."""
        self.wait_for_events(events)
        self.catch_up()
        return self.report()

    def catch_up(self, since=None):
        """Wait until everything produced before `since` (by default, now) has been counted."""
        since = since or time.time()

        def caught_up():
            found = re.findall(r"\n(streamq_(?:lag|report)_\w+) (\S+)", self.get("/metrics"))
            samples = {name: float(value) for name, value in found}
            lag_seconds = samples.get("streamq_lag_seconds", float("inf"))
            return samples.get("streamq_report_complete") and (
                samples["streamq_report_timestamp_seconds"] - lag_seconds > since
            )

        self.wait_for(caught_up, "the monitor to catch up")

    def samples(self):
        """Return the metrics by name, or by "name:label value" for those with exactly one label."""
        return {
            ":".join([sample.name, *sample.labels.values()]): sample.value
            for family in text_string_to_metric_families(self.get("/metrics"))
            for sample in family.samples
            if len(sample.labels) < 2
        }

    def metric(self, name):
        return self.samples().get(name)

    def error_line(self, exit_code):
        """Wait for the process to exit with `exit_code`, and return its only line of stderr."""
        assert self.wait() == exit_code, self.stderr
        (line,) = self.stderr.splitlines()
        return line


def replica_config(broker, topic, **settings):
    """A new cluster that checkpoints only when it is told to."""
    defaults = {"shards": 3, "interval": 0.1, "checkpoint_interval": "1h", "group": new_group()}
    return Config(brokers=broker.address, topic=topic, **defaults | settings)


def replica_of(config):
    return open_replica(config, threading.Event(), np.random.default_rng(0))


def step_until(replica, config, events):
    """Run the replica's steps on this thread until it has counted `events`; return its report."""
    began = time.time()

    def report():
        for step in replica.steps():
            step()
        snapshot, _ = replica.snapshot(time.time())
        return snapshot.now > began and snapshot.accepted >= events and snapshot

    return build_report(wait_for(report, f"{events} events"), config).to_dict()


def new_group():
    return f"group-{uuid.uuid4().hex[:12]}"


def open_transaction(broker, topic, events):
    """Produce `events` in a transaction, and return the producer with it still open."""
    producer = Producer(
        {"bootstrap.servers": broker.address, "transactional.id": new_group(), "log_level": 3}
    )
    producer.init_transactions(TIMEOUT)
    producer.begin_transaction()
    for event in events:
        producer.produce(topic, json.dumps(event))
    producer.flush(TIMEOUT)
    return producer


def produce_in_transaction(broker, topic, events, *, commit):
    producer = open_transaction(broker, topic, events)
    (producer.commit_transaction if commit else producer.abort_transaction)(TIMEOUT)


def add_partitions(broker, topic, total):
    admin = broker.admin()
    admin.create_partitions([NewPartitions(topic, total)])[topic].result()
    wait_for(lambda: len(admin.list_topics(topic).topics[topic].partitions) == total, "partitions")
