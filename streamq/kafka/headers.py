"""Reads a message's headers, whatever bytes their keys hold.

Use `read_headers`, and never `Message.headers`. Given a key that is not UTF-8, confluent-kafka 2.16
raises `SystemError` from the first call. It keeps the list that it built, and later calls return
that, with a null pointer in place of the key. Reading that key would crash the interpreter.
"""

import gc
from collections.abc import Iterator, Sequence
from typing import cast

from confluent_kafka import Message

from streamq.ingest.messages import Headers

_UNREADABLE_KEY = "\N{REPLACEMENT CHARACTER}"


def read_headers(message: Message) -> Headers:
    """Return the message's headers, with U+FFFD in place of each key that is not UTF-8."""
    return read_headers_of_each([message])[0]


def read_headers_of_each(messages: Sequence[Message]) -> list[Headers]:
    """Return what `read_headers` does for each message."""
    found: list[Headers] = []
    # Only a call made from C is sure to raise. Once the interpreter has optimized a direct call, it
    # no longer checks for an error, and would hand us the list with the null pointer.
    calls = cast(Iterator[Headers], map(Message.headers, messages))
    while len(found) < len(messages):
        try:
            found += calls
        except SystemError:  # The results up to the failed call have been appended.
            found.append(_repair(messages[len(found)]))
    return found


def _repair(message: Message) -> Headers:
    damaged = cast(list[tuple[object, bytes | None]], message.headers())
    repaired = [(_key_of(header), header[1]) for header in damaged]
    message.set_headers([*repaired])
    return repaired


def _key_of(header: object) -> str:
    """Find the key through the garbage collector, which skips a null pointer.

    The key is the only text in a header, since its value is bytes or None.
    """
    texts = (item for item in gc.get_referents(header) if isinstance(item, str))
    return next(texts, _UNREADABLE_KEY)
