"""Lists the fields of JSON messages by their paths, for advice."""

import json
from collections.abc import Iterator, Sequence
from contextlib import suppress

from streamq.ingest.field_sample import SAMPLE_RECORDS, FieldSample
from streamq.ingest.text_column import TextColumn


def sample_json_fields(messages: TextColumn, values: Sequence[str]) -> FieldSample:
    """Return the fields of `messages`.

    A path leads into a list, or into JSON in a string, only on the way to a value. So these are
    opened if they hold one of the fields `values`, or else if no record has such a field.
    """
    records = []
    for message in messages.to_list():
        with suppress(ValueError):
            parsed = json.loads(message.decode("utf-8-sig", "replace"), parse_int=str)
            records += _objects(parsed)
    sample = _sample(records, values)
    return sample if sample.keys() & values or not values else _sample(records, None)


def _sample(records: list[dict[str, object]], values: Sequence[str] | None) -> FieldSample:
    sample: dict[str, list[str]] = {}
    for record in records:
        with suppress(RecursionError):
            for path, text in _leaves(record, "", values):
                if len(texts := sample.setdefault(path, [])) < SAMPLE_RECORDS:
                    texts.append(text)
    return sample


def _leaves(
    record: dict[str, object], prefix: str, values: Sequence[str] | None
) -> Iterator[tuple[str, str]]:
    """Yield each field's path and text. If `values` is None, every list and string is opened."""
    for key, value in record.items():
        if isinstance(value, str) and not value.startswith(("{", "[")):
            yield prefix + key, value
            continue
        inside = f"{prefix}{key}."
        is_open = values is None or any(name.startswith(inside) for name in values)
        objects = _objects(value) if is_open or isinstance(value, dict) else []
        if any(objects):
            for one in objects:
                yield from _leaves(one, inside, values)
        else:
            yield prefix + key, value if isinstance(value, str) else json.dumps(value)


def _objects(value: object) -> list[dict[str, object]]:
    """The object that `value` is, or the first of those that it holds."""
    if isinstance(value, str) and value.startswith(("{", "[")):
        with suppress(ValueError, RecursionError):
            value = json.loads(value, parse_int=str)
    items = value[:SAMPLE_RECORDS] if isinstance(value, list) else [value]
    return [item for item in items if isinstance(item, dict)]
