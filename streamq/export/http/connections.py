"""Accepts connections up to a limit, so that no client can use up the process's descriptors."""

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
"""Under the least limit on open files that systems commonly start with, which is 256."""

_GRACE_SECONDS = 1.0
_HANDSHAKE_SECONDS = 10.0
_BACKLOG = 1024
_PAUSE_SECONDS = 0.02


def listen(address: str) -> socket.socket:
    host, port = split_address(address)
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=_BACKLOG)
    except (OSError, TypeError) as error:  # TypeError is for a name that cannot be encoded.
        number = getattr(error, "errno", None)
        problem = os.strerror(number) if number and number > 0 else "unknown host"
        raise StreamqError(
            f"cannot listen on {address}: {problem}. Pass another --listen."
        ) from None
    listener.setblocking(False)
    return listener


class Connections:
    """At the limit, a new client takes the place of the one that has done nothing for longest."""

    def __init__(self, listener: socket.socket, tls: ssl.SSLContext | None) -> None:
        self._listener = listener
        self._tls = tls
        # By descriptor: the socket, and when it last made progress. The idlest is first.
        self._open: OrderedDict[int, tuple[socket.socket, float]] = OrderedDict()
        self._working: set[int] = set()
        self._starting: set[asyncio.Task[None]] = set()

    async def accept(self, protocol: Callable[[], asyncio.Protocol]) -> None:
        loop = asyncio.get_running_loop()
        while True:
            try:
                client, _ = await loop.sock_accept(self._listener)
            except OSError:  # The client has already gone, or descriptors have run out.
                await asyncio.sleep(_PAUSE_SECONDS)
                continue
            self._note(client)
            task = loop.create_task(self._start(client, protocol))
            self._starting.add(task)
            task.add_done_callback(self._starting.discard)
            while not self._make_room():
                await asyncio.sleep(_PAUSE_SECONDS)

    def touch(self, request: web.BaseRequest, working: bool) -> None:
        """Note progress. While the server is `working` on a request, its client is not idle."""
        descriptor = request.transport and request.transport.get_extra_info("socket")
        if descriptor and (entry := self._open.get(descriptor.fileno())):
            self._note(entry[0], working)

    def hang_up(self) -> None:
        for client, _ in self._open.values():
            _shut(client)

    def _note(self, client: socket.socket, working: bool = False) -> None:
        descriptor = client.fileno()
        self._open[descriptor] = client, time.monotonic()
        self._open.move_to_end(descriptor)
        (self._working.add if working else self._working.discard)(descriptor)

    async def _start(self, client: socket.socket, protocol: Callable[[], asyncio.Protocol]) -> None:
        timeout = _HANDSHAKE_SECONDS if self._tls else None
        with suppress(OSError):  # A failed handshake, which is the client's to report.
            await asyncio.get_running_loop().connect_accepted_socket(
                protocol, client, ssl=self._tls, ssl_handshake_timeout=timeout
            )

    def _make_room(self) -> bool:
        if len(self._open) > MAX_CONNECTIONS:
            for descriptor in [d for d, (client, _) in self._open.items() if client.fileno() < 0]:
                del self._open[descriptor]
        if len(self._open) <= MAX_CONNECTIONS:
            return True
        idlest = next((d for d in self._open if d not in self._working), None)
        if idlest is None or time.monotonic() - self._open[idlest][1] < _GRACE_SECONDS:
            return False
        _shut(self._open.pop(idlest)[0])
        return True


def _shut(client: socket.socket) -> None:
    """Its transport then sees the end of the stream, and closes it."""
    with suppress(OSError):
        client.shutdown(socket.SHUT_RDWR)
