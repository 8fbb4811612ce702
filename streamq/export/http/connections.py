"""Accepts connections up to a limit, so that clients cannot exhaust the file descriptors."""

import asyncio
import os
import socket
import ssl
import time
from collections import OrderedDict
from collections.abc import Callable
from contextlib import suppress

from aiohttp import web

from streamq.config.server import split_address
from streamq.errors import StreamqError

MAX_CONNECTIONS = 200
"""Below 256, the lowest default limit on open files among common systems."""

_MIN_IDLE_SECONDS = 1.0
_HANDSHAKE_SECONDS = 10.0
_BACKLOG = 1024
_RETRY_SECONDS = 0.02


def listen(address: str, flag: str) -> socket.socket:
    """Open a non-blocking listening socket on `HOST:PORT`."""
    host, port = split_address(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except (OSError, TypeError) as error:  # TypeError is for a name that cannot be encoded.
        errno = getattr(error, "errno", None)
        problem = os.strerror(errno) if errno and errno > 0 else "unknown host"
        raise StreamqError(f"cannot listen on {address}: {problem}. Pass another {flag}.") from None
    listener.setblocking(False)
    return listener


class Connections:
    """The open client connections. At the limit, a new one evicts the one idle for longest."""

    def __init__(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._listener = listener
        self._tls = tls
        # Maps a descriptor to its socket and the time of its last activity, oldest first.
        self._open: OrderedDict[int, tuple[socket.socket, float]] = OrderedDict()
        self._busy: set[int] = set()
        self._starting: set[asyncio.Task[None]] = set()

    async def accept(self, protocol: Callable[[], asyncio.Protocol]) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                client, _ = await loop.sock_accept(self._listener)
            except OSError:  # The client has already gone, or descriptors have run out.
                await asyncio.sleep(_RETRY_SECONDS)
                continue
            self._mark_active(client)
            task = loop.create_task(self._start(client, protocol))
            self._starting.add(task)
            task.add_done_callback(self._starting.discard)
            while not self._make_room():
                await asyncio.sleep(_RETRY_SECONDS)

    def record_activity(self, request: web.BaseRequest, busy: bool) -> None:
        """Record activity on the request's connection.

        `busy` means that the server is preparing the response. The client is then waiting and not
        idle, so it is never evicted.
        """
        descriptor = request.transport and request.transport.get_extra_info("socket")
        if descriptor and (entry := self._open.get(descriptor.fileno())):
            self._mark_active(entry[0], busy)

    def shut_down_all(self) -> None:
        for client, _ in self._open.values():
            _shut_down(client)

    def _mark_active(self, client: socket.socket, busy: bool = False) -> None:
        descriptor = client.fileno()
        self._open[descriptor] = client, time.monotonic()
        self._open.move_to_end(descriptor)
        (self._busy.add if busy else self._busy.discard)(descriptor)

    async def _start(self, client: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> None:
        timeout = _HANDSHAKE_SECONDS if self._tls else None
        with suppress(OSError):  # The TLS handshake failed. The client reports that itself.
            await asyncio.get_running_loop().connect_accepted_socket(
                protocol, client, ssl=self._tls, ssl_handshake_timeout=timeout
            )

    def _make_room(self) -> bool:
        """Evict an idle connection if there are too many. Return False if none can go yet."""
        if len(self._open) > MAX_CONNECTIONS:
            for descriptor in [d for d, (client, _) in self._open.items() if client.fileno() < 0]:
                del self._open[descriptor]
        if len(self._open) <= MAX_CONNECTIONS:
            return True
        longest_idle = next((d for d in self._open if d not in self._busy), None)
        if (
            longest_idle is None
            or time.monotonic() - self._open[longest_idle][1] < _MIN_IDLE_SECONDS
        ):
            return False
        _shut_down(self._open.pop(longest_idle)[0])
        return True


def _shut_down(client: socket.socket) -> None:
    """Shut the socket down. Its transport then sees the end of the stream and closes it."""
    with suppress(OSError):
        client.shutdown(socket.SHUT_RDWR)
