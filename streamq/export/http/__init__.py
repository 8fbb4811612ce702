"""The read-only HTTP server. It runs on its own thread and serves the latest publication."""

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
from streamq.export.http.routes import Server

__all__ = ["Server", "serving"]

_log = logging.getLogger(__name__)


def _is_server_error(record: logging.LogRecord) -> bool:
    """Filter out log records about clients that disconnect, time out or do not speak HTTP."""
    error = record.exc_info and record.exc_info[1]
    return not isinstance(error, HttpProcessingError | ConnectionError | TimeoutError)


_log.addFilter(_is_server_error)


@contextmanager
def serving(config: Config, clock: Callable[[], float] = time.monotonic) -> Iterator[Server]:
    """Run the server on a background thread until the `with` block ends."""
    tls = tls_context(config)
    with listen(config.listen) as listener:
        host, port = listener.getsockname()[:2]
        url = f"{'https' if tls else 'http'}://{f'[{host}]' if ':' in host else host}:{port}"
        connections = Connections(listener, tls)
        with closing(Server(config, url, connections.record_activity, clock)) as server:
            stop: Future[None] = Future()
            coroutine = _serve(server, connections, stop)
            thread = threading.Thread(target=asyncio.run, args=[coroutine], name="http")
            thread.start()
            try:
                yield server
            finally:
                stop.set_result(None)
                thread.join()


async def _serve(server: Server, connections: Connections, stop: Future[None]) -> None:
    runner = web.AppRunner(
        server.application(),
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
