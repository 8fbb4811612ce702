"""A broker that is starting or stopping can make librdkafka forget every broker, for good."""

import time

from confluent_kafka import Consumer, TopicPartition

from tests.support.events import assert_counts_exactly, traffic
from tests.support.kafka import Broker
from tests.support.monitors import Monitor, new_group, open_transaction

REPLACING = "cannot reach brokers that are up"


def test_a_process_and_a_replica_replace_their_lost_clients_and_count_exactly():
    events = traffic(2000)
    # A re-bootstrap saves a client unless it loses a race. Without one, all of them are lost.
    lost = {"metadata.recovery.strategy": "none", "topic.metadata.refresh.interval.ms": "1000"}
    with Broker() as broker:
        topic, letters = broker.create_topic(2), broker.create_topic()
        broker.produce(topic, [*events[:1000], "not JSON"])
        with (
            Monitor(broker, topic, kafka=lost, dead_letter_topic=letters) as single,
            Monitor(broker, topic, kafka=lost, cluster=True, shards=2) as replica,
        ):
            for monitor in (single, replica):
                monitor.settled(1001)
            broker.unregister()
            time.sleep(3)  # For every client to ask.
            broker.kill()
            broker.start()
            broker.produce(topic, [*events[1000:], "lost with its producer"])
            for monitor in (single, replica):
                assert_counts_exactly(monitor.settled(2002), events)
                assert REPLACING in monitor.stderr
            assert not replica.report()["events"]["notes"]
            notes = single.wait_for(lambda: single.report()["events"]["notes"], "a failed letter")
            assert notes == {"dead_letter_failed": 1}
            broker.produce(topic, ["sent by the new one"])
            single.settled(2003)
            assert single.stop() == replica.stop() == 0
        with Consumer({"bootstrap.servers": broker.address, "group.id": new_group()}) as consumer:
            consumer.assign([TopicPartition(letters, 0, 0)])
            sent = [message.value() for message in consumer.consume(2, 30)]
        assert sent == [b"not JSON", b"sent by the new one"]


def test_a_client_that_only_waits_is_kept(kafka):
    """Behind an open transaction there is lag and nothing to read, as with a lost client."""
    topic, events = kafka.create_topic(), traffic(100)
    with Monitor(kafka, topic, kafka={"fetch.wait.max.ms": "3000"}) as monitor:
        monitor.wait_for_events(0)
        producer = open_transaction(kafka, topic, events)
        time.sleep(15)  # Two checkups, whose questions queue behind the slow fetches.
        producer.commit_transaction()
        assert_counts_exactly(monitor.settled(100), events)
        assert REPLACING not in monitor.stderr
