"""Replicas run as separate processes against a real broker, and count every event once."""

import json
import re
import signal
from contextlib import ExitStack

import pytest
from confluent_kafka import Consumer, IsolationLevel, TopicPartition
from confluent_kafka.admin import OffsetSpec

from tests.support.events import assert_counts_exactly, traffic
from tests.support.faults import Load
from tests.support.java import run_java
from tests.support.monitors import Monitor, add_partitions, new_group, produce_in_transaction
from tests.support.processes import ROOT, wait_for

SHORT_TIMEOUTS = {"session.timeout.ms": 3000}


@pytest.fixture
def topic(kafka):
    return kafka.create_topic(4)


@pytest.fixture
def group():
    return new_group()


@pytest.fixture
def start(kafka, topic, group):
    defaults = {"cluster": True, "group": group, "shards": 4, "checkpoint_interval": "1s"}
    with ExitStack() as stack:
        yield lambda **more: stack.enter_context(
            Monitor(kafka, topic, **defaults | {"kafka": SHORT_TIMEOUTS} | more)
        )


def offsets(kafka, topic, spec, partitions=4):
    admin, wanted = kafka.admin(), [TopicPartition(topic, number) for number in range(partitions)]
    found = admin.list_offsets(
        dict.fromkeys(wanted, spec), isolation_level=IsolationLevel.READ_UNCOMMITTED
    )
    return [found[at].result().offset for at in wanted]


def shards_of(replica):
    return re.findall(r"\d+", ["", *re.findall("Keeping shards (.*)", replica.stderr)][-1])


def test_four_new_replicas_each_serve_what_one_process_would(kafka, topic, start, tmp_path):
    events = traffic(9000)
    kafka.produce(topic, [*events[:5000], "not JSON", None])
    produce_in_transaction(kafka, topic, traffic(500, seed=1), commit=False)
    produce_in_transaction(kafka, topic, events[5000:], commit=True)

    # One key, which the two clients send to different partitions.
    shared = [{"user_id": "both", "arm": "control", "value": 900.0 + i} for i in range(60)]
    (tmp_path / "lines").write_text("\n".join(map(json.dumps, shared[:30])))
    before = offsets(kafka, topic, OffsetSpec.latest())
    run_java(ROOT / "tests/support/Produce.java", kafka.address, topic, "both", tmp_path / "lines")
    kafka.produce(topic, shared[30:], key=lambda event: event["user_id"])
    after = offsets(kafka, topic, OffsetSpec.latest())
    assert sum(new - old >= 30 for old, new in zip(before, after, strict=True)) == 2

    replicas = [start() for _ in range(4)]
    for replica in replicas:
        report = replica.settled(9062)
        assert_counts_exactly(report, events + shared)
        assert report["events"]["rejected"] == {"malformed": 1, "tombstone": 1}
        assert (replica.metric("streamq_shards"), replica.metric("streamq_shards_missing")) == (
            4,
            0,
        )
    assert "built with another salt" in start(salt="other").error_line(2)
    assert [replica.stop() for replica in replicas] == [0] * 4


def test_kills_a_freeze_and_changes_of_membership_under_load(kafka, topic, start):
    with Load(kafka, topic) as load:
        first, second = start(), start()
        first.catch_up()
        second.wait_for(lambda: "Keeping shards" in second.stderr, "its shards")
        first.kill()
        third = start()
        add_partitions(kafka, topic, 6)
        third.wait_for(lambda: "Keeping shards" in third.stderr, "its shards")
        third.catch_up()

        second.send_signal(signal.SIGSTOP)
        third.catch_up()
        counts = [third.report()["events"]["accepted"]]
        second.send_signal(signal.SIGCONT)
        target = len(load.events) + 3000
        third.wait_for(
            lambda: counts.append(third.report()["events"]["accepted"]) or counts[-1] >= target,
            "events",
        )
        assert counts == sorted(counts)

        assert third.stop() == 0
        second.catch_up()
    report = second.settled(len(load.events))
    assert_counts_exactly(report, load.events)
    assert not report["events"]["notes"]


def test_a_rebalance_loads_only_the_shards_that_move(kafka, topic, group, start):
    kafka.produce(topic, events := traffic(1000))
    first = start()
    first.settled(1000)
    second = start()
    second.wait_for(lambda: len(shards_of(second)) == len(shards_of(first)) == 2, "its shards")
    assert first.stderr.count("Loaded shard") == 4
    assert second.stop() == 0
    first.wait_for(lambda: len(shards_of(first)) == 4, "the shards to return")
    assert first.stderr.count("Loaded shard") == 6
    assert_counts_exactly(first.settled(1000), events)
    with Consumer({"bootstrap.servers": kafka.address, "group.id": group}) as tool:
        partitions = [TopicPartition(topic, number) for number in range(4)]
        wait_for(lambda: sum(p.offset for p in tool.committed(partitions)) == 1000, "its offsets")


def test_large_state_outlives_the_shuffle_topic_and_the_groups_offsets(kafka, topic, group, start):
    events = traffic(120_000, users=100_000)
    kafka.produce(topic, events[:110_000])
    settings = {"shards": 1}
    replica = start(**settings)
    replica.settled(110_000)
    shuffle = f"{group}-shuffle"
    wait_for(
        lambda: (
            offsets(kafka, shuffle, OffsetSpec.earliest(), 1)
            == offsets(kafka, shuffle, OffsetSpec.latest(), 1)
        ),
        "the shuffled events to be deleted",
    )
    assert replica.stop() == 0
    admin = kafka.admin()
    admin.delete_consumer_groups([group])[group].result()
    kafka.produce(topic, events[110_000:])
    add_partitions(kafka, shuffle, 2)
    replica = start(**settings)
    assert_counts_exactly(replica.settled(120_000), events)
    assert replica.stop() == 0

    admin.delete_topics([f"{group}-offsets"])[f"{group}-offsets"].result()
    wait_for(lambda: f"{group}-offsets" not in admin.list_topics().topics, "the topic to go")
    assert "counted twice" in start(**settings).error_line(1)


def test_no_verdict_is_given_while_a_shard_is_stale(kafka, topic, start):
    events = traffic(6000, users=3000)
    for event in events:
        event["value"] *= 3 if event["arm"] == "canary" else 1
    kafka.produce(topic, events)
    long_session = {"max_lag": "8s", "kafka": {"session.timeout.ms": 100_000}}
    one, other = start(**long_session), start(**long_session)
    for replica in (one, other):
        replica.wait_for(lambda r=replica: len(shards_of(r)) == 2, "half the shards")
    assert "regression" in {change["verdict"] for change in one.settled(6000)["comparisons"]}
    other.kill()
    one.wait_for(lambda: one.metric("streamq_shards_missing") == 2, "two stale shards")
    report = one.report()
    assert report["incomplete"] == "2 of 4 shards are missing or stale"
    assert {change["verdict"] for change in report["comparisons"]} == {"insufficient_data"}
    assert one.metric("streamq_report_complete") == 0


def test_a_replica_that_is_paused_past_its_max_poll_interval_rejoins(kafka, topic, start):
    with Load(kafka, topic) as load:
        replica = start(kafka=SHORT_TIMEOUTS | {"max.poll.interval.ms": 3000})
        replica.catch_up()
        replica.send_signal(signal.SIGSTOP)
        produced = len(load.events)
        wait_for(lambda: len(load.events) > produced + 5000, "five seconds of load")
        replica.send_signal(signal.SIGCONT)
        replica.wait_for(lambda: replica.stderr.count("Keeping shards") > 1, "it to rejoin")
    assert_counts_exactly(replica.settled(len(load.events)), load.events)


def test_an_idle_series_leaves_the_metrics(kafka, topic, start):
    replica = start(retention="6s")
    kafka.produce(topic, [event | {"arm": "retired"} for event in traffic(100)])
    with Load(kafka, topic, batch=10):
        replica.wait_for(lambda: 'arm="retired"' in replica.get("/metrics"), "the series")
        replica.wait_for(lambda: 'arm="retired"' not in replica.get("/metrics"), "it to leave")
        assert 'arm="control"' in replica.get("/metrics")
