"""Tests reading events from a list, or from JSON in a string, inside another record."""

import json
import random

import pytest

from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.decoder import Decoder, Messages
from tests.support.decoding import NOW, decode, read, rejected, rows, values

ENTRIES = [{"time": time, "request": {"headers": [{"name": '"]'}]}} for time in (10, 20, 30)]
HAR = {"log": {"pages": [{"id": "p"}], "entries": ENTRIES, "version": "1.2"}}


@pytest.mark.parametrize("indent", [None, 1])
def test_a_har_file(tmp_path, indent):
    path = tmp_path / "page.har"
    path.write_text(json.dumps(HAR, indent=indent))
    assert values(*read(path, no_user=True, value="log.entries.time")) == [10, 20, 30]
    with pytest.raises(ConfigError, match=r"found: .*log\.entries\.time"):
        read(path, no_user=True)
    # Only the value's list is read, so the fields of another are not offered.
    with pytest.raises(ConfigError, match=r"found: log\.pages, log\.entries\.time"):
        read(path, user="log.pages.id", value="log.entries.time")


def test_a_document_over_the_limit_is_not_read_in_part(tmp_path):
    path = tmp_path / "page.har"
    path.write_text(json.dumps(HAR, indent=1))
    batches = read(path, no_user=True, value="log.entries.time", max_message_bytes=99)
    assert (values(*batches), rejected(*batches)) == ([], [(1, "too_large")])


def test_each_event_has_the_fields_of_its_envelope():
    settings = {"user": "kafka:key", "value": "events.ms", "metric": "events.name"}
    batches = [
        {"events": [{"ms": 1, "name": "a"}, 7, {"name": "b"}, {"ms": 2}], "arm": "x"},
        {"arm": "y", "events": []},
        {"arm": "y", "events": {"ms": 3, "name": "c"}},
    ]
    messages = Messages([json.dumps(batch).encode() for batch in batches], keys=[b"1", b"2", b"1"])
    decoded = Decoder(InputConfig(**settings)).decode_messages(messages, NOW)
    found = [(key.arm, key.metric, value) for key, _, _, value in rows(decoded)]
    assert found == [("x", "a", 1), ("x", "events.ms", 2), ("y", "c", 3)]
    assert len(set(decoded.events.user)) == 1
    assert rejected(decoded) == [(0, "malformed"), (0, "missing_value"), (1, "missing_value")]


def test_a_value_of_the_envelope_counts_once():
    beacon = {"load": 9, "calls": [{"ms": 1}, {"ms": 2}], "images": [{"ms": 3}]}
    decoded = decode(beacon, no_user=True, value="load,calls.ms,images.ms")
    assert (values(decoded), rejected(decoded)) == ([9, 1, 2, 3], [])


def test_lists_and_strings_at_any_depth_equal_a_plain_loop():
    rng, expected = random.Random(2), []

    def build(keys, user):
        if not keys:
            expected.append({"user_id": user, "value": len(expected)})
            return expected[-1]["value"]
        count = rng.choice([None, None, 0, 1, 3]) if keys != "abc" else None
        objects = [
            {"x": ['"]', {"c": -1}], keys[0]: build(keys[1:], user)}
            for _ in range(1 if count is None else count)
        ]
        value = objects[0] if count is None else objects
        return json.dumps(value) if keys != "abc" and rng.random() < 0.3 else value

    messages = [{**build("abc", f'é"{user}'), "user_id": f'é"{user}'} for user in range(500)]
    decoded = decode(*messages, value="a.b.c")
    assert [row[1:] for row in rows(decoded)] == [row[1:] for row in rows(decode(*expected))]
    assert set(decoded.rejections.reasons) == {"missing_value"}
