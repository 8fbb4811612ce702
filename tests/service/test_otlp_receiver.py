"""`--otlp-listen`: its answers, its limits, and what survives a restart."""

import gzip
import json
import re
import ssl
import threading
from collections import Counter
from contextlib import contextmanager

import pytest
import trustme
from google.rpc.status_pb2 import Status
from opentelemetry.exporter.otlp.proto.http import Compression
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceResponse

from streamq.config import Config
from streamq.export.http import receiving_otlp
from streamq.ingest.otlp_inbox import Inbox
from tests.support.collector import post, visit, web_app
from tests.support.otlp import as_json, as_protobuf, attributes, group, logs, span, traces
from tests.support.processes import Streamq

GOOD, PARTLY = traces(group([span(), span()])), traces(group([span(), span(-1)]))
JSON = {"Content_Type": "application/json; charset=utf-8"}


@contextmanager
def receiver(*, reading=True, rejected=None, **settings):
    """Gives the URL for traces, and the list of the events in each batch that was counted.

    The rejections are added to the counter `rejected`.
    """
    config = Config(otlp_listen="127.0.0.1:0", **settings)
    inbox, counted, stop = Inbox(config), [], threading.Event()

    def read_once():
        counted.append((batch := inbox.read()).events.overall_count())
        if rejected is not None:
            rejected.update(batch.rejected)

    def read():
        while reading and not stop.is_set():
            read_once()

    thread = threading.Thread(target=read)
    thread.start()
    try:
        with receiving_otlp(config, inbox) as url:
            yield f"{url}/v1/traces", counted
    finally:
        stop.set()
        thread.join()
        read_once()


@pytest.mark.parametrize("packed", [False, True])
def test_a_success_and_a_partial_one_are_answered_in_the_requests_encoding(packed):
    with receiver() as (url, counted):
        status, headers, body = post(url, as_protobuf(GOOD), packed=packed)
        assert (status, headers["Content-Type"], body) == (200, "application/x-protobuf", b"")
        assert post(url, b"", packed=packed)[::2] == (200, b"")
        assert post(url, b"\n" + as_json(GOOD), packed=packed, **JSON)[::2] == (200, b"{}")
        answer = ExportTraceServiceResponse.FromString(
            post(url, as_protobuf(PARTLY), packed=packed)[2]
        )
        assert answer.partial_success.rejected_spans == 1
        assert answer.partial_success.error_message.startswith("negative_value (1)")
    assert sum(counted) == 5


def test_log_records_are_rejected_only_if_a_value_is_named():
    body = as_json(logs([{"attributes": attributes({"user.id": 1})}]))
    with receiver() as (url, _):
        assert post(url.replace("traces", "logs"), body, **JSON)[::2] == (200, b"{}")
    with receiver(value="ms") as (url, _):
        answer = json.loads(post(url.replace("traces", "logs"), body, **JSON)[2])
    assert answer["partialSuccess"]["rejectedLogRecords"] == "1"


def test_gzip_may_have_several_members_and_unpack_to_much():
    large = as_protobuf(traces(group([span()] * 30_000)))
    with receiver() as (url, counted):
        assert post(url, gzip.compress(large) * 2, Content_Encoding="gzip")[0] == 200
    assert sum(counted) == 60_000


@pytest.mark.parametrize(
    ("body", "options", "status"),
    [
        (as_protobuf(GOOD)[:-1], {}, 400),
        (b"not gzip", {"Content_Encoding": "gzip"}, 400),
        (gzip.compress(as_protobuf(GOOD))[:-4], {"Content_Encoding": "gzip"}, 400),
        (as_protobuf(GOOD), {"Content_Encoding": "br"}, 415),
        (as_protobuf(GOOD), {"Content_Type": "text/plain"}, 415),
        (as_protobuf(GOOD), {"method": "PUT"}, 405),
        (bytes(10_001), {}, 413),
        (bytes(5_000_000), {"packed": True}, 413),
        (iter([bytes(6000)] * 2), {}, 413),
    ],
    ids=range(9),
)
def test_a_bad_request_is_refused_with_a_status_message(body, options, status, caplog):
    rejected = Counter()
    with receiver(max_message_bytes=10_000, rejected=rejected) as (url, counted):
        answer = post(url, body, **options)
        assert (answer[0], bool(Status.FromString(answer[2]).message)) == (status, True)
        assert post(url, as_protobuf(GOOD))[0] == 200
    assert sum(counted) == 2
    assert rejected == {400: {"bad_batch": 1}, 413: {"too_large": 1}}.get(status, {})
    assert f"Answered an OTLP request with {status}" in caplog.text


def test_metrics_are_not_taken():
    with receiver() as (url, _):
        status, _, body = post(url.replace("traces", "metrics"), b"{}", **JSON)
    assert (status, "/v1/traces" in json.loads(body)["message"]) == (404, True)


def test_overload_asks_for_a_retry_and_does_not_count_the_batch(monkeypatch):
    monkeypatch.setattr("streamq.export.http.otlp_receiver._WAIT_SECONDS", 0.2)
    with receiver(reading=False) as (url, counted):
        status, headers, _ = post(url, as_protobuf(GOOD))
    assert (status, headers["Retry-After"], counted) == (503, "1", [0])


def test_requests_in_progress_share_a_bounded_room(monkeypatch):
    monkeypatch.setattr("streamq.export.http.otlp_receiver._MIN_HELD_BYTES", 500)
    monkeypatch.setattr("streamq.export.http.otlp_receiver._HELD_MESSAGES", 0)
    with receiver() as (url, counted):
        statuses = [post(url, as_protobuf(GOOD) * n)[0] for n in (9, 1, 1, 1, 1)]
    assert (statuses, sum(counted)) == ([503, 200, 200, 200, 200], 8)


def test_it_honours_the_token_and_tls(tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context()
    authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(tmp_path / "pem")
    authority.configure_trust(context)
    with receiver(http_token="s3cret", tls_cert=tmp_path / "pem") as (url, counted):
        assert url.startswith("https:")
        for token, status in [("", 401), ("Bearer wrong", 401), ("Bearer s3cret", 200)]:
            assert post(url, as_protobuf(GOOD), context=context, Authorization=token)[0] == status
    assert sum(counted) == 2


def test_the_real_sdk_sends_to_it_and_a_clean_stop_loses_nothing(tmp_path):
    flags = "--listen", "127.0.0.1:0", "--otlp-listen", "127.0.0.1:0", "--state-dir", tmp_path
    for total in (20, 40):
        with Streamq("run", *flags, "--interval", "1h") as run:
            url = run.wait_for(lambda: re.search(r"OTLP at (\S+)/v1", run.stderr), "the receiver")[
                1
            ]
            with web_app(url, "1", 0, compression=Compression.Gzip) as app:
                visit(f"{app}/cart/u{n}" for n in range(20))
            assert run.stop() == 0
            assert (f"Restored {total - 20} events" in run.stderr) == (total > 20)


def test_it_is_the_only_input():
    with Streamq("run", "--otlp-listen", "127.0.0.1:0", "--topic", "spans") as run:
        assert (run.wait(), "the only input" in run.stderr) == (2, True)
