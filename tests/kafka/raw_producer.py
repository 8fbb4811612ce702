"""Writes a message with any bytes as its header keys, which the client libraries cannot do."""

import socket
import struct
import time

from tests.support.processes import TIMEOUT


def produce_raw(address, topic, value, *, key=None, headers=()):
    """Append one message to partition 0, with a version 3 Produce request."""
    fields = [key, value, len(headers), *(part for header in headers for part in header)]
    record = _field(b"\0\0\0" + b"".join(map(_field, fields)))
    now = int(time.time() * 1000)
    checked = struct.pack(">hiqqqhii", 0, 0, now, now, -1, -1, -1, 1) + record
    batch = struct.pack(">qiibI", 0, len(checked) + 9, -1, 2, _crc32c(checked)) + checked
    name = struct.pack(">h", len(topic)) + topic.encode()
    request = struct.pack(">hhihhhii", 0, 3, 1, -1, -1, -1, TIMEOUT * 1000, 1) + name
    request += struct.pack(">iii", 1, 0, len(batch)) + batch
    host, port = address.split(":")
    with socket.create_connection((host, int(port)), TIMEOUT) as connection:
        connection.sendall(struct.pack(">i", len(request)) + request)
        answer = connection.recv(22 + len(name), socket.MSG_WAITALL)
    assert answer[-2:] == b"\0\0", "the broker refused the message"


def _field(item):
    """Encode a number as a ZigZag varint, or bytes after their length."""
    if isinstance(item, bytes):
        return _field(len(item)) + item
    number, encoded = 1 if item is None else 2 * item, b""
    while number > 127:
        number, encoded = number >> 7, encoded + bytes([number & 127 | 128])
    return encoded + bytes([number])


def _crc32c(data):
    crc = 0xFFFFFFFF
    for byte in data:
        crc ^= byte
        for _ in range(8):
            crc = crc >> 1 ^ 0x82F63B78 * (crc & 1)
    return crc ^ 0xFFFFFFFF
