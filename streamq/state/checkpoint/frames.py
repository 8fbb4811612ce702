"""The container of everything stored: a JSON header, raw arrays and a checksum. No pickle.

    magic "STRQ" | version u32 | header length u64 | header | arrays | CRC-32 of all that, u32

Numbers are little-endian. The header refers to an array as [offset, type, shape].
"""

import json
import math
import struct
import zlib
from collections.abc import Container, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from streamq.batching import in_batches
from streamq.errors import DamagedError, StreamqError

VERSION = 2

_MAGIC = b"STRQ"
_PREFIX = struct.Struct("<4sIQ")
_CHECKSUM = struct.Struct("<I")
_PIECE_BYTES = 2**20  # Each piece's checksum and write give up the GIL, and wait to get it back.
_ELEMENT_TYPES = {
    np.dtype(one).newbyteorder("<").str: one
    for one in (np.uint8, np.uint16, np.int32, np.uint32, np.int64, np.uint64, np.float64)
}

Json = Any


def require(valid: bool, what: str) -> None:
    if not valid:
        raise DamagedError(f"{what} cannot be right")


@cache
def _stored_type(dtype: np.dtype[Any]) -> np.dtype[Any]:
    return dtype.newbyteorder("<")


@cache
def _type_name(dtype: np.dtype[Any]) -> str:
    return _stored_type(dtype).str


class FrameWriter:
    """Holds arrays by reference until they are written, so they must not change."""

    def __init__(self) -> None:
        self._arrays: list[NDArray[Any]] = []
        self._references: dict[int, Json] = {}
        self._size = 0

    def array(self, array: NDArray[Any]) -> Json:
        """A reference to put in the header. An array that is given twice is stored once."""
        if (reference := self._references.get(key := id(array))) is None:
            reference = self._references[key] = self._size, _type_name(array.dtype), array.shape
            self._arrays.append(array)
            self._size += array.nbytes
        return reference

    def pieces(self, header: Json) -> Iterator[bytes | memoryview]:
        """The frame in pieces. Large arrays are not copied, and small ones go together."""
        text = json.dumps(header, separators=(",", ":"), check_circular=False).encode()
        head = _PREFIX.pack(_MAGIC, VERSION, len(text)) + text
        checksum = zlib.crc32(head)
        yield head
        for batch in in_batches(self._arrays, [one.nbytes for one in self._arrays], _PIECE_BYTES):
            arrays = [np.ascontiguousarray(one, _stored_type(one.dtype)) for one in batch]
            data: bytes | memoryview = (
                b"".join([one.tobytes() for one in arrays])
                if arrays[1:]
                else arrays[0].reshape(-1).view(np.uint8).data
            )
            checksum = zlib.crc32(data, checksum)
            yield data
        yield _CHECKSUM.pack(checksum)

    def join(self, header: Json) -> bytes:
        return b"".join(self.pieces(header))


class Frame:
    """Raises `DamagedError`, or `StreamqError` if a later streamq wrote the frame."""

    def __init__(self, data: bytes) -> None:
        if len(data) < _PREFIX.size + _CHECKSUM.size:
            raise DamagedError("it is cut short")
        body = memoryview(data)[: -_CHECKSUM.size]
        _, version, length = _PREFIX.unpack_from(body)
        if not is_intact(data):
            raise DamagedError("its checksum is wrong")
        if version > VERSION:
            raise StreamqError(
                f"the stored state has format {version}, and this streamq reads up to {VERSION}. "
                "Upgrade streamq."
            )
        self.version = version
        self.header: Json = json.loads(bytes(body[_PREFIX.size : _PREFIX.size + length]))
        self._arrays = body[_PREFIX.size + length :]

    def array(self, reference: Json, *types: type, ranks: Container[int] = (1,)) -> NDArray[Any]:
        """The array, which must have one of these element types and numbers of dimensions.

        It is a copy, so that one small array does not keep a large frame alive.
        """
        offset, stored_type, shape = reference
        dtype = _ELEMENT_TYPES.get(stored_type)
        require(dtype in types and len(shape) in ranks, "the type of an array")
        require(min(shape) >= 0, "the shape of an array")
        stored = np.frombuffer(self._arrays, stored_type, math.prod(shape), offset)
        return stored.astype(dtype).reshape(shape)


@contextmanager
def open_frame(data: bytes) -> Iterator[Frame]:
    """Read a frame. A header field that is missing or malformed raises `DamagedError` too."""
    try:
        yield Frame(data)
    except (LookupError, TypeError, ValueError, AttributeError, OverflowError) as error:
        raise DamagedError(f"its header is malformed ({error!r})") from None


def is_intact(data: bytes) -> bool:
    """Whether this is a frame as it was written, whatever it holds."""
    body, checksum = memoryview(data)[: -_CHECKSUM.size], data[-_CHECKSUM.size :]
    return data.startswith(_MAGIC) and _CHECKSUM.pack(zlib.crc32(body)) == checksum


@contextmanager
def naming_damage(what: str, advice: str) -> Iterator[None]:
    """Add to a `DamagedError` what was being read, and what to do about it."""
    try:
        yield
    except DamagedError as error:
        raise DamagedError(f"{what} is damaged: {error}. {advice}.") from None
