"""Spans for each CPU-second: streamq, and the Collector's span metrics connector.

Both get the same batches over OTLP/HTTP, and streamq also reads them from Kafka. Each figure is the
whole process's CPU time, from after a first round of batches until all have been counted.
"""

import os
import re
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from confluent_kafka import Producer

from benchmarks.speed.watched import INTERVAL, Scraped
from tests.support.collector import collector, post
from tests.support.otlp import as_json, as_protobuf, group, span, traces
from tests.support.processes import Streamq

SPANS_PER_BATCH, BATCHES, ROUNDS = 512, 200, 30
USERS, ROUTES = 50_000, 10
SENDERS = 10
"""As many requests at once as a Collector's exporter makes by default."""


def batches(encode):
    """Server spans with the ten attributes of a typical HTTP instrumentation, from 20 pods."""
    rng, now = np.random.default_rng(0), time.time_ns()

    def one():
        route, user = f"/api/route{rng.integers(ROUTES)}", int(rng.integers(USERS))
        failed = bool(rng.random() < 0.002)
        pairs = {
            "http.request.method": "GET",
            "http.route": route,
            "http.response.status_code": 500 if failed else 200,
            "url.path": f"{route}/{user}",
            "url.scheme": "https",
            "server.address": "shop.example.com",
            "network.protocol.version": "1.1",
            "client.address": f"10.0.{user >> 8}.{user & 255}",
            "user_agent.original": "Mozilla/5.0 (X11; Linux x86_64) Firefox/140.0",
            "user.id": f"user-{user}",
        }
        ids = {"trace_id": rng.bytes(16), "span_id": rng.bytes(8)}
        status = {"code": 2} if failed else {}
        return span(
            rng.lognormal(4.6, 0.7), pairs, end=now, name=f"GET {route}", status=status, **ids
        )

    def resource(pod):
        return {
            "service.name": "shop",
            "service.version": f"1.{pod % 2}",
            "k8s.pod.name": f"shop-{pod}",
        }

    return [
        encode(traces(group([one() for _ in range(SPANS_PER_BATCH)], resource(n % 20))))
        for n in range(BATCHES)
    ]


def cpu_seconds(pid):
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _rate(process, send, wait, rounds):
    send()
    wait(BATCHES * SPANS_PER_BATCH)
    before = cpu_seconds(process.pid)
    for _ in range(rounds):
        send()
    wait((rounds + 1) * BATCHES * SPANS_PER_BATCH)
    return rounds * BATCHES * SPANS_PER_BATCH / (cpu_seconds(process.pid) - before)


def _sender(url, bodies, senders):
    kind = "application/json" if bodies[0].startswith(b"{") else "application/x-protobuf"

    def send_one(body):
        return post(f"{url}/v1/traces", body, Content_Type=kind)[0]

    def send():
        with ThreadPoolExecutor(senders) as pool:
            assert set(pool.map(send_one, bodies)) == {200}

    return send


def connector(bodies, rounds, *, users):
    """It has counted a batch by the time that it answers."""
    names = ["http.route", "service.version", *(["user.id"] if users else [])]
    settings = {
        "dimensions": [{"name": name} for name in names],
        "metrics_flush_interval": f"{INTERVAL}s",
    }
    pipelines = {
        "traces": {"receivers": ["otlp"], "exporters": ["span_metrics"]},
        "metrics": {"receivers": ["span_metrics"], "exporters": ["nop"]},
    }
    config = {
        "connectors": {"span_metrics": settings},
        "exporters": {"nop": {}},
        "service": {"pipelines": pipelines},
    }
    with collector(config) as otel:
        return _rate(otel, _sender(otel.url, bodies, SENDERS), lambda _: None, rounds)


def _waiter(run):
    def wait(total):
        def counted():
            time.sleep(0.5)
            return re.search(rf"\nstreamq_events_total {total}(\.0)?\n", run.get("/metrics"))

        run.wait_for(counted, f"{total:,} spans")

    return wait


def over_http(bodies, rounds, senders):
    with Streamq("run", "--listen", "127.0.0.1:0", "--otlp-listen", "127.0.0.1:0") as run:
        found = run.wait_for(
            lambda: re.search(r"Serving at http://(\S+?)/", run.stderr), "a report"
        )
        run.address, url = found[1], re.search(r"OTLP at (\S+)/v1", run.stderr)[1]
        return _rate(run, _sender(url, bodies, senders), _waiter(run), rounds)


def from_kafka(broker, bodies, rounds):
    topic = broker.create_topic(partitions=4)
    producer = Producer({"bootstrap.servers": broker.address, "log_level": 3})

    def send():
        for body in bodies:
            producer.produce(topic, body)
        producer.flush()

    with Scraped(broker, topic, format="otlp") as run:
        return _rate(run, send, _waiter(run), rounds)


def measure(broker):
    """The rate of each contender, the connector without users first."""
    protobuf, text = batches(as_protobuf), batches(as_json)
    return {
        "The connector": connector(protobuf, ROUNDS, users=False),
        "The connector, with users as a dimension": connector(protobuf, ROUNDS // 3, users=True),
        "streamq, over HTTP": over_http(protobuf, ROUNDS, SENDERS),
        "streamq, over HTTP, one request at a time": over_http(protobuf, ROUNDS // 3, 1),
        "streamq, from Kafka": from_kafka(broker, protobuf, ROUNDS),
        "The connector, JSON": connector(text, ROUNDS // 5, users=False),
        "streamq, JSON from Kafka": from_kafka(broker, text, ROUNDS // 3),
    }
