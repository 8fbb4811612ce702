"""Chooses the attribute that stands for each record's user."""

from functools import cache

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config import otlp
from streamq.ingest.otlp.attributes import Attributes
from streamq.ingest.reasons import CODE
from streamq.ingest.text_column import TextColumn
from streamq.ingest.user_hash import UserHasher

USER_SOURCE = "otel.user_source"
"""A column that comes with `otel.user`. Each entry is one of `SOURCES`."""
SOURCES = "user", "address", "trace"

_LOOPBACK_PREFIXES = b"127.", b"::1", b"::ffff:127.", b"0:0:0:0:0:0:0:1", b"localhost"


def find_users(attributes: Attributes) -> tuple[Ints, Ints]:
    """Return the node of each record's user, and its index in `SOURCES`.

    An id such as `None` names nobody, and a loopback address is that of a sidecar proxy, which all
    users share. Both are passed over.
    """
    nodes = attributes.find(otlp.TRACE)
    sources = np.full(len(nodes), SOURCES.index("trace"))
    undecided = np.ones(len(nodes), np.bool_)
    for source, paths in ("user", otlp.USER_ATTRIBUTES), ("address", otlp.ADDRESS_ATTRIBUTES):
        for path in paths:
            if path not in attributes:
                continue
            found = attributes.find(path)
            if not len(rows := np.flatnonzero(undecided & (found >= 0))):
                continue
            ids = attributes.nodes.texts(found[rows])
            usable = _hasher()(ids)[1] != CODE["missing_user"]
            rows = rows[usable & ~_is_loopback(ids) if source == "address" else usable]
            nodes[rows], sources[rows], undecided[rows] = found[rows], SOURCES.index(source), False
    return nodes, sources


@cache
def _hasher() -> UserHasher:
    """Only its reject codes are used, so it needs no salt."""
    return UserHasher("")


def _is_loopback(addresses: TextColumn) -> Bools:
    is_loopback = np.zeros(len(addresses), np.bool_)
    for prefix in _LOOPBACK_PREFIXES:
        rows = np.flatnonzero(addresses.end - addresses.start >= len(prefix))
        for position, byte in enumerate(prefix):
            if len(rows):
                rows = rows[addresses.data[addresses.start[rows] + position] == byte]
        is_loopback[rows] = True
    return is_loopback
