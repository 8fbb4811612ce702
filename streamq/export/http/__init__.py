"""The HTTP servers, each on a thread of its own: the read-only one, and the receiver of OTLP."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import closing, contextmanager

from aiohttp import web
from aiohttp.http import HttpProcessingError

from streamq.config import Config
from streamq.export.http.auth import tls_context
from streamq.export.http.connections import Connections, listen
from streamq.export.http.otlp_receiver import OtlpReceiver
from streamq.export.http.routes import Server
from streamq.ingest.otlp_inbox import Inbox

__all__ = ["Server", "receiving_otlp", "serving"]

_log = logging.getLogger(__name__)


def _is_server_error(record: logging.LogRecord) -> bool:
    """Filter out log records about clients that disconnect, time out or do not speak HTTP."""
    error = record.exc_info and record.exc_info[1]
    return not isinstance(error, HttpProcessingError | ConnectionError | TimeoutError)


_log.addFilter(_is_server_error)


@contextmanager
def serving(config: Config, clock: Callable[[], float] = time.monotonic) -> Iterator[Server]:
    """Run the server on a background thread until the `with` block ends."""
    with (
        _listening(config, config.listen, "--listen") as (connections, url),
        closing(Server(config, url, connections.record_activity, clock)) as server,
        _running(server.application(), connections),
    ):
        yield server


@contextmanager
def receiving_otlp(config: Config, inbox: Inbox) -> Iterator[str]:
    """Pass the batches that are posted to `otlp_listen` on to `inbox`. Gives the URL."""
    assert config.otlp_listen
    with _listening(config, config.otlp_listen, "--otlp-listen") as (connections, url):
        receiver = OtlpReceiver(config, inbox, connections.record_activity)
        with _running(receiver.application(), connections):
            yield url


@contextmanager
def _listening(config: Config, address: str, flag: str) -> Iterator[tuple[Connections, str]]:
    tls = tls_context(config)
    with listen(address, flag) as listener:
        host, port = listener.getsockname()[:2]
        url = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        yield Connections(listener, tls), url


@contextmanager
def _running(application: web.Application, connections: Connections) -> Iterator[None]:
    stop: Future[None] = Future()
    coroutine = _serve(application, connections, stop)
    thread = threading.Thread(target=asyncio.run, args=[coroutine], name="http")
    thread.start()
    try:
        yield
    finally:
        stop.set_result(None)
        thread.join()


async def _serve(
    application: web.Application, connections: Connections, stop: Future[None]
) -> None:
    runner = web.AppRunner(
        application,
        access_log=None,
        logger=_log,
        handler_cancellation=True,
        shutdown_timeout=1,
    )
    await runner.setup()
    assert runner.server
    accepting = asyncio.create_task(connections.accept(runner.server))
    await asyncio.wrap_future(stop)
    accepting.cancel()
    await runner.cleanup()
    connections.shut_down_all()
    await asyncio.sleep(0.01)  # Lets the transports notice the shutdown and close their sockets.
