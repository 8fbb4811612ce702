"""The peers of `streamq run`. `consumers.py KIND BROKERS TOPIC SECONDS` prints events a second.

Each is timed from its first message. This file imports nothing of streamq's, so that Quix Streams,
which pins an older Kafka client, can run it in an environment of its own.
"""

import gc
import json
import math
import sys
import tempfile
import time
import uuid

from confluent_kafka import Consumer, Message

TUNING = {"fetch.queue.backoff.ms": 5, "fetch.wait.max.ms": 100}
POLL = 2000
"""The bare loop is fastest at about this many messages a call."""


def batches(brokers, topic, seconds, handle):
    settings = {"group.id": uuid.uuid4().hex, "auto.offset.reset": "earliest"}
    no_offsets = {"enable.auto.commit": False, "enable.auto.offset.store": False}
    consumer = Consumer({"bootstrap.servers": brokers} | settings | no_offsets | TUNING)
    consumer.subscribe([topic])
    while not consumer.consume(1, 1):
        pass
    count, began = 0, time.perf_counter()
    ended = began
    # A short batch is the end of the backlog. It waited for the timeout, so it is left out.
    while ended - began < seconds and len(batch := consumer.consume(POLL, 1)) == POLL:
        handle(list(map(Message.value, batch)))
        count, ended = count + len(batch), time.perf_counter()
    consumer.close()
    return count / (ended - began)


def bare(brokers, topic, seconds):
    """The client's ceiling: it only reads the values."""
    return batches(brokers, topic, seconds, len)


def plain(brokers, topic, seconds):
    """`json.loads`, and one HdrHistogram for each user. Those are made before the clock starts."""
    from hdrh.histogram import HdrHistogram

    spare = [HdrHistogram(1, 10**7, 3) for _ in range(10_000)]
    histograms = {}

    def handle(values):
        for value in values:
            event = json.loads(value)
            key = event["experiment"], event["metric"], event["arm"], event["user_id"]
            if (histogram := histograms.get(key)) is None:
                histogram = histograms[key] = spare.pop()
            histogram.record_value(int(event["value"] * 100))

    return batches(brokers, topic, seconds, handle)


def quix(brokers, topic, seconds):
    """A sparse logarithmic histogram in each user's state, with no changelog topic."""
    from quixstreams import Application

    times = []

    def record(event, state):
        sketch = state.get("sketch", {})
        index = str(int(math.log(event["value"], 1.001)))
        sketch[index] = sketch.get(index, 0) + 1
        state.set("sketch", sketch)
        times.append(time.perf_counter())
        if times[-1] - times[0] > seconds:
            app.stop()

    with tempfile.TemporaryDirectory() as folder:
        app = Application(
            brokers,
            consumer_group=uuid.uuid4().hex,
            auto_offset_reset="earliest",
            consumer_extra_config=TUNING,
            state_dir=folder,
            use_changelog_topics=False,
            loglevel="ERROR",
        )
        app.dataframe(app.topic(topic)).update(record, stateful=True)
        app.run()
    return len(times) / (times[-1] - times[0])


if __name__ == "__main__":
    gc.set_threshold(100_000)  # As streamq does.
    kind, brokers, topic, seconds = sys.argv[1:]
    print({"bare": bare, "plain": plain, "quix": quix}[kind](brokers, topic, float(seconds)))
