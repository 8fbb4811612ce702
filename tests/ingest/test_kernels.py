"""Compares each parsing kernel with the standard library, on valid and on mutated input."""

import csv
import io
import json
import random
import re
from datetime import UTC, datetime, timedelta, timezone

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq.config.input import InputConfig
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.dictionary_encoder import DictionaryEncoder, dictionary_encode
from streamq.ingest.formats.csv import CsvFormat
from streamq.ingest.json_reader import JsonReader
from streamq.ingest.numbers import read_numbers, read_plain_numbers
from streamq.ingest.reasons import CODE
from streamq.ingest.text_column import TextColumn
from streamq.ingest.times import read_times
from tests.support.decoding import decode, rejected, rows

PATHS = ["a", "b", "a.b", "a.b.a", "é/😀", 'q"\\']
KEYS = [*PATHS, "b.a", "", "ab", "é"]
SCALARS = [None, True, False, 0, -1, 1.5e-7, 10**25, float("nan"), float("-inf"), "", "x", "é\n"]
SCALARS += ['"\\/', "😀", "\udca0", "\ud83d!", "}]", "\x00", "a longer text, é\t!#[]\x7f"]
FIELDS_NEAR_WORD_SIZE = st.builds(
    lambda length, end: b"x" * length + end,
    st.sampled_from([0, 7, 8, 15, 16]),
    st.sampled_from([b"", b"\0", b"\xff", b"x\0"]),
)
EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def random_json(rng, depth=0):
    kind = rng.random() * (1 + depth)
    if kind < 0.8:
        return {rng.choice(KEYS): random_json(rng, depth + 1) for _ in range(rng.randrange(4))}
    if kind < 0.97:
        return [random_json(rng, depth + (depth > 0)) for _ in range(rng.randrange(3))]
    return rng.choice(SCALARS)


def mutate(data, rng, alphabet=b'{}[]",:\\u0 \n\t-+.eE19ntfNI\x00\x1f/'):
    data = bytearray(data)
    for _ in range(rng.choice([0, 0, 1, 1, 2, 4])):
        pos = rng.randrange(len(data) + 1)
        data[pos : pos + rng.randrange(3)] = bytes(rng.choices(alphabet, k=rng.randrange(2)))
    return bytes(data)


class ObjectItems(tuple):
    """The key-value pairs of a JSON object, including repeated keys."""


def fields_from_json_module(message):
    """Return each record's fields in the order of `PATHS`, or None for a malformed record."""

    def walk(pairs, prefix):
        for key, value in pairs:
            if isinstance(value, ObjectItems | list):
                yield prefix + key, "nested"
                yield from walk(value if isinstance(value, ObjectItems) else (), f"{prefix}{key}.")
            else:
                text = json.dumps(value) if isinstance(value, bool) else value or ""
                yield (
                    prefix + key,
                    text.encode(errors="surrogateescape" if raw else "surrogatepass"),
                )

    raw = message.decode(errors="ignore").encode() != message
    as_text = {"parse_int": str, "parse_float": str, "parse_constant": str}
    try:
        parsed = json.loads(
            message.decode(errors="surrogateescape"), object_pairs_hook=ObjectItems, **as_text
        )
    except ValueError:
        return [None]
    records = (parsed or [ObjectItems()]) if isinstance(parsed, list) else [parsed]
    found = [
        dict(walk(record, "")) if isinstance(record, ObjectItems) else None for record in records
    ]
    return [fields if fields is None else [fields.get(p, b"") for p in PATHS] for fields in found]


def with_other_scalars(value, rng):
    """Keep the keys and nesting but replace each scalar, occasionally with an object or array."""
    if isinstance(value, dict):
        return {key: with_other_scalars(inner, rng) for key, inner in value.items()}
    if isinstance(value, list):
        return [with_other_scalars(inner, rng) for inner in value]
    return rng.choice(SCALARS) if rng.random() < 0.9 else random_json(rng)


@pytest.mark.parametrize(("seed", "per_template"), list(enumerate([1, 1, 1, 1, 8, 8, 8, 8])))
def test_the_json_scanner_equals_the_library(seed, per_template):
    rng, messages = random.Random(seed), []
    while len(messages) < 10_000:
        style = {"indent": rng.choice([None, 1]), "ensure_ascii": rng.random() < 0.5}
        template, slash, a = (
            random_json(rng),
            rng.choice(["/", "\\/"]),
            rng.choice(["a", "\\u0061"]),
        )
        for value in [
            template,
            *(with_other_scalars(template, rng) for _ in range(per_template - 1)),
        ]:
            text = json.dumps(value, **style).replace("/", slash)
            text = text.replace('"a"', f'"{a}"').replace("00e9", "00E9")
            message = mutate(text.encode(errors="backslashreplace"), rng)
            if message.decode(errors="ignore").encode() == message:
                messages.append(message)
    records = JsonReader(PATHS, 2**20).read(TextColumn.of(messages))
    columns = []
    for column in map(records.columns.get, PATHS):
        nested = column.nested if column.nested is not None else [False] * len(column)
        columns.append(
            ["nested" if n else c for c, n in zip(column.to_list(), nested, strict=True)]
        )
    got = [[] for _ in messages]
    for origin, reject_code, *fields in zip(
        records.rows, records.reject_codes, *columns, strict=True
    ):
        assert reject_code in (0, CODE["malformed"])
        got[origin].append(None if reject_code else fields)
    assert 0.2 < records.reject_codes.astype(bool).mean() < 0.8
    for message, fields in zip(messages, got, strict=True):
        assert fields == fields_from_json_module(message), message


def test_a_message_decodes_the_same_alone_as_among_others():
    rng = random.Random(1)
    event = {"ts": "2026-01-02T03:04:05Z", "user_id": "é7", "arm": "a", "value": 12.5, "os": "x"}
    valid = json.dumps(event).encode()
    messages = [mutate(valid, rng, bytes(range(256)) + b'"\\0-' * 40) for _ in range(600)]
    together = decode(*messages, segments="os")
    alone = [decode(message, segments="os") for message in messages]
    assert sorted(rows(together)) == sorted(rows(*alone))
    assert rejected(together) == [(i, r) for i, one in enumerate(alone) for _, r in rejected(one)]
    accepted = sum(not key.segment for key, *_ in rows(together))
    assert accepted + len(together.rejections) == len(messages)
    assert 100 < accepted < 500


@given(st.lists(st.none() | st.binary(max_size=30), max_size=20))
def test_arbitrary_bytes_are_always_reported_as_rejected(messages):
    assert {row for row, _ in rejected(decode(*messages))} == set(range(len(messages)))


def test_decimals_equal_float_to_the_last_bit():
    rng = np.random.default_rng(2)
    doubles = rng.lognormal(3, 4, 60_000)
    texts = [repr(x) for x in doubles.tolist()] + [f"{x:.3f}" for x in doubles[:5000]]
    texts += [f"{rng.integers(2**53, 2**62)}"[:-1] + ".5" for _ in range(5000)]
    texts += [f"{2**52 + n}.5" for n in range(100)] + ["-0", "5.", ".5", "+1", "1" * 30]
    texts += [f"{x * 10.0 ** (i % 40 - 20):.{i % 17}E}" for i, x in enumerate(doubles[:5000])]
    column = TextColumn.of([text.encode() for text in texts])
    assert read_numbers(column)[0].tolist() == [float(text) for text in texts]
    assert (read_plain_numbers(column)[1] == 0).mean() > 0.9


def test_only_what_float_reads_is_a_number():
    rng = random.Random(6)
    texts = [mutate(b"-12.5e+3", rng, b"019.eE+-x") for _ in range(5000)]
    for text, value, reject_code in zip(texts, *read_numbers(TextColumn.of(texts)), strict=True):
        try:
            assert (value, reject_code) == (float(text), 0)
        except ValueError:
            assert reject_code


@given(st.lists(st.binary(max_size=3), max_size=40))
def test_dictionary_encoding_equals_a_dict(fields):
    codes, found = dictionary_encode(TextColumn.of(fields))
    assert found == list(dict.fromkeys(fields))
    assert [found[code] for code in codes] == fields


@given(
    st.lists(st.lists(st.tuples(st.integers(0, 2), FIELDS_NEAR_WORD_SIZE), max_size=20), max_size=5)
)
def test_a_dictionary_encoder_keeps_its_codes_across_batches(batches):
    encoder, known = DictionaryEncoder(), {}
    for batch in batches:
        before = len(known)
        expected = [known.setdefault(pair, len(known)) for pair in batch]
        parents = np.array([parent for parent, _ in batch], np.int64)
        codes, new = encoder.encode(TextColumn.of([field for _, field in batch]), parents)
        assert codes.tolist() == expected
        assert new.tolist() == [expected.index(n) for n in range(before, len(known))]


def test_every_spelling_of_a_time():
    rng, texts, expected = random.Random(3), [], []
    for _ in range(3000):
        ms = rng.randrange(130_000_000_000, 5_000_000_000_000)
        zone = timezone(timedelta(minutes=rng.randrange(-720, 840, 15)))
        moment = EPOCH + timedelta(milliseconds=ms)
        local = moment.astimezone(zone)
        exact = [f"{ms / 1000:.3f}", ms, ms * 1000 + 400, ms * 10**6 + 1, local.isoformat()]
        exact += [moment.isoformat(" ")[:-6], f"{moment:%Y/%m/%dT%H:%M:%S.%f}999Z"]
        exact += [f"{local:%Y%m%dT%H%M%S.%f%z}", f"{moment:%F %T.%f} UTC"]
        coarse = [ms // 1000, f"{local:%d/%b/%Y:%T %z}", f"{moment:%a, %d %b %Y %T} GMT"]
        texts += [str(text).encode() for text in exact + coarse]
        expected += [ms] * len(exact) + [ms // 1000 * 1000] * len(coarse)
    assert read_times(TextColumn.of(texts), "auto").tolist() == expected


def test_damaged_iso_times_equal_the_library():
    rng = random.Random(4)
    texts = [mutate(b"2024-02-29T23:59:59.12+01:30", rng, b"0123569:-+TZ. ") for _ in range(20_000)]
    for text, time in zip(texts, read_times(TextColumn.of(texts), "auto"), strict=True):
        try:
            moment = datetime.fromisoformat(text.decode().strip())
            ms = (moment.replace(tzinfo=moment.tzinfo or UTC) - EPOCH) // timedelta(milliseconds=1)
        except ValueError:
            ms = _lenient_iso_ms(text.decode().strip())
        assert time == max(ms, -1), text


def _lenient_iso_ms(text):
    """Beyond ISO 8601, we read parts of one digit, and spaces or a colon between the parts."""
    match = re.fullmatch(
        r"(\d{4})- *(\d\d?)- *(\d\d?)(?:[T:]| +)(\d\d?)(:\d\d(?::\d\d(?:\.\d+)?)?) *"
        r"(?:(Z)|([+-]\d\d(?::?[0-5]\d)?)(?: +[TZ]+)?)?",
        text,
    )
    try:
        date = "{}-{:0>2}-{:0>2}T{:0>2}".format(*match.groups())
        moment = datetime.fromisoformat(date + match[5] + (match[7] or "Z"))
    except (AttributeError, ValueError):
        return -1
    return (moment - EPOCH) // timedelta(milliseconds=1)


@pytest.mark.parametrize(
    ("time_format", "text", "ms"),
    [("ms", b"1500", 1500), ("s", b"1.5", 1500), ("%d/%m/%Y", b"02/01/1970", 86_400_000)],
)
def test_a_named_time_format(time_format, text, ms):
    assert read_times(TextColumn.of([text]), time_format).tolist() == [ms]


CSV_FIELDS = st.text('ab,;" \n\té', max_size=5)


@given(
    st.lists(st.tuples(CSV_FIELDS, CSV_FIELDS, CSV_FIELDS), max_size=8),
    st.sampled_from(",;\t"),
    st.booleans(),
)
def test_the_csv_splitter_equals_the_library(table, delimiter, quote_all):
    out = io.StringIO()
    csv.writer(out, delimiter=delimiter, quoting=int(quote_all)).writerows(table)
    config = InputConfig(decimal="point")
    header = ["user_id", "value", "arm"]
    reader = CsvFormat(config, ConfiguredFields(config), header, delimiter)
    records, _ = reader.read(out.getvalue().encode(), 1, final=True)
    trimmed = [tuple(field.strip().encode() for field in row) for row in table]
    got = zip(*(records.columns[name].to_list() for name in header), strict=True)
    assert list(got) == [row for row in trimmed if any(row)]
    assert not records.reject_codes.any()
