"""Forwards loopback connections, and can stop passing data as a broken network does."""

import socket
import threading
from contextlib import suppress


class Link:
    """While it is cut, connections stay open and their data waits, to arrive late once mended."""

    def __init__(self):
        self._mended = threading.Event()
        self.mend, self.cut = self._mended.set, self._mended.clear
        self.mend()

    def forward(self, port):
        """Return a new address that leads to `port`."""
        server = socket.create_server(("127.0.0.1", 0))
        _in_background(self._accept, server, port)
        return f"127.0.0.1:{server.getsockname()[1]}"

    def _accept(self, server, port):
        while True:
            client, _ = server.accept()
            try:
                broker = socket.create_connection(("127.0.0.1", port))
            except OSError:
                client.close()
                continue
            _in_background(self._copy, client, broker)
            _in_background(self._copy, broker, client)

    def _copy(self, source, target):
        with suppress(OSError), source:
            target.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(2**16):
                self._mended.wait()
                target.sendall(data)
        self._mended.wait()
        with suppress(OSError):
            target.shutdown(socket.SHUT_RDWR)


def _in_background(function, *arguments):
    threading.Thread(target=function, args=arguments, daemon=True).start()
