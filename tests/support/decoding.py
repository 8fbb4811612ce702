"""Test helpers that decode messages and files, and turn the result into plain lists."""

import json
from collections import Counter

from streamq.config.input import InputConfig
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.files import read_files

NOW = 1_800_000_000_000


def decode(*messages, **settings):
    """Decode one batch. A message that is not bytes or None is sent as JSON."""
    values = [m if m is None or isinstance(m, bytes) else json.dumps(m).encode() for m in messages]
    return Decoder(InputConfig(**settings)).decode_messages(Messages(values), NOW)


def read(*paths, **settings):
    """Decode the files, and return every batch."""
    decoder = Decoder(InputConfig(**settings))
    return [batch for _, batch in read_files(list(map(str, paths)), decoder, NOW, lambda _: None)]


def rows(*batches):
    """Return each event as (series key, user, time, value)."""
    return [
        (events.keys[series], int(user), int(time), float(value))
        for events in (batch.events for batch in batches)
        for series, user, time, value in zip(
            events.series, events.user, events.time, events.value, strict=True
        )
    ]


def values(*batches):
    return [row[3] for row in rows(*batches)]


def rejected(*batches):
    """Return each rejection as (message index or line number, reason)."""
    return [
        pair
        for batch in batches
        for pair in zip(batch.rejections.rows.tolist(), batch.rejections.reasons, strict=True)
    ]


def notes(*batches):
    return sum((Counter(batch.notes) for batch in batches), Counter())
