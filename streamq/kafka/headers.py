"""Reads a message's headers, whatever bytes their keys hold.

Use `read_headers`, and never `Message.headers`. Given a key that is not UTF-8, confluent-kafka 2.16
raises `SystemError` from the first call. It keeps the list that it built, and later calls return
that, with a null pointer in place of the key. Reading that key would crash the interpreter.
"""

import gc
from operator import methodcaller

from confluent_kafka import Message

from streamq.ingest.messages import Headers

_UNREADABLE_KEY = "\N{REPLACEMENT CHARACTER}"
# Only a call made from C is sure to raise. Once the interpreter has optimized a direct call, it no
# longer checks for an error, and would hand us the list with the null pointer.
_call_headers = methodcaller("headers")


def read_headers(message: Message) -> Headers:
    """Return the message's headers, with U+FFFD in place of each key that is not UTF-8."""
    try:
        headers: Headers = _call_headers(message)
    except SystemError:
        repaired = [(_key_of(header), header[1]) for header in _call_headers(message)]
        message.set_headers(repaired)
        return repaired
    return headers


def _key_of(header: object) -> str:
    """Find the key through the garbage collector, which skips a null pointer.

    The key is the only text in a header, since its value is bytes or None.
    """
    texts = (item for item in gc.get_referents(header) if isinstance(item, str))
    return next(texts, _UNREADABLE_KEY)
