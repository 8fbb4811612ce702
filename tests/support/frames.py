"""Frames whose checksums are right and whose contents are wrong, as from a faulty writer."""

import json
import struct
import zlib

import numpy as np

from streamq.state.checkpoint.frames import VERSION

ODD_VALUES = [None, -1, 0, 1, 3, 2**31, 2**62, 1.5, "", "<f8", "<i8", "|O", [], [0], [1, 0], {}]


def opened(frame):
    """The header, and the bytes of the arrays."""
    (length,) = struct.unpack_from("<Q", frame, 8)
    return json.loads(frame[16 : 16 + length]), bytearray(frame[16 + length : -4])


def sealed(header, arrays, version=VERSION):
    text = json.dumps(header).encode()
    body = struct.pack("<4sIQ", b"STRQ", version, len(text)) + text + arrays
    return body + struct.pack("<I", zlib.crc32(body))


def array_in(arrays, reference):
    """A writable view of one array."""
    offset, dtype, shape = reference
    return np.frombuffer(arrays, dtype, int(np.prod(shape)), offset)


def mutations(frame, count):
    """Copies in which one header field was replaced, or one bit of an array was flipped."""
    rng = np.random.default_rng(0)
    for number in range(count):
        header, arrays = opened(frame)
        if number % 2:
            arrays[rng.integers(len(arrays))] ^= 1 << rng.integers(8)
        else:
            places = list(_places(header))
            parent, key = places[rng.integers(len(places))]
            parent[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]
        yield sealed(header, arrays)


def _places(node):
    if isinstance(node, dict | list):
        for key in node if isinstance(node, dict) else range(len(node)):
            yield node, key
            yield from _places(node[key])
