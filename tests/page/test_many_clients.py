"""Slow and numerous clients of a server on loopback. Nothing is timed: an answer must come."""

import asyncio
import socket
import threading
import tracemalloc
from contextlib import ExitStack
from urllib.parse import urlsplit

import aiohttp
import pytest

from streamq.export.http.connections import MAX_CONNECTIONS
from streamq.report.model import Report
from tests.support.processes import TIMEOUT, http_get
from tests.support.publications import key, monitor


@pytest.fixture
def live():
    with monitor() as started:
        started.add("all")
        started.publish()
        yield started


def connect(live, request):
    client = socket.socket()
    client.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4096)
    client.settimeout(TIMEOUT)
    client.connect(("127.0.0.1", urlsplit(live.url).port))
    client.sendall(request)
    return client


def test_clients_that_never_finish_asking_give_way(live):
    with ExitStack() as stack:
        idle = [
            stack.enter_context(connect(live, b"GET /metrics HT" * (i % 2)))
            for i in range(MAX_CONNECTIONS + 50)
        ]
        assert "streamq_ready 1" in http_get(f"{live.url}/metrics")
        assert [client.recv(1) for client in idle[:50]] == [b""] * 50


def test_more_clients_than_the_limit_all_get_their_answers(live):
    async def scrape_together():
        connector = aiohttp.TCPConnector(limit=0, force_close=True)
        async with aiohttp.ClientSession(connector=connector) as session:

            async def scrape():
                async with session.get(f"{live.url}/metrics") as response:
                    return await response.text()

            return await asyncio.gather(*(scrape() for _ in range(MAX_CONNECTIONS + 100)))

    assert set(asyncio.run(scrape_together())) == {http_get(f"{live.url}/metrics")}


def test_clients_that_do_not_read_hold_no_copy_and_block_no_one(live):
    for i in range(60):
        live.add(key("all", "x" * 1000, f"{i:01000}"), 5)
    live.publish()
    whole = http_get(f"{live.url}/metrics")
    assert len(whole) > 8e6, "it must not fit in the kernel's buffers"
    with ExitStack() as stack:
        tracemalloc.start()
        stack.callback(tracemalloc.stop)
        for _ in range(20):
            client = stack.enter_context(connect(live, b"GET /metrics HTTP/1.1\r\nHost: x\r\n\r\n"))
            assert client.recv(12) == b"HTTP/1.1 200"
        assert http_get(f"{live.url}/healthz") == "ok\n"
        assert tracemalloc.get_traced_memory()[0] < len(whole)
        assert http_get(f"{live.url}/metrics") == whole


def test_a_report_in_the_making_holds_up_neither_probes_nor_scrapes(live, monkeypatch):
    begun, release = threading.Event(), threading.Event()
    monkeypatch.setattr(Report, "to_dict", lambda _: begun.set() or {"ok": release.wait(TIMEOUT)})
    live.publish()
    with connect(live, b"GET /api/v1/report HTTP/1.0\r\n\r\n") as waiting:
        assert begun.wait(TIMEOUT)
        assert http_get(f"{live.url}/readyz") == "ok\n"
        assert "streamq_ready 1" in http_get(f"{live.url}/metrics")
        release.set()
        with waiting.makefile("rb") as answer:
            assert answer.read().endswith(b'{"ok":true}')
