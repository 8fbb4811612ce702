"""Values with units, true and false, and lists of tries."""

import math
import random
import re
from fractions import Fraction

import polars as pl
import pytest

from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest import numbers, quantities
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.quantities import read_quantities
from streamq.ingest.text_column import TextColumn
from tests.support.decoding import NOW, decode, read, rejected, values

MILLISECONDS = {"h": 3_600_000, "m": 60_000, "s": 1000, "ms": 1, "ns": Fraction(1, 10**6)}
MILLISECONDS |= dict.fromkeys(("us", "µs", "μs"), Fraction(1, 1000))


def parse(texts):
    return read_quantities(TextColumn.of([text.encode() for text in texts]))


def decode_values(*fields, **settings):
    return decode(*({"value": field} for field in fields), no_user=True, **settings)


def table(tmp_path, text, **settings):
    (path := tmp_path / "table.csv").write_text(text, "utf-8")
    return read(path, **settings)


def test_durations_are_exact_and_need_no_python(monkeypatch):
    monkeypatch.setattr(numbers, "read_number", None)
    monkeypatch.setattr(quantities, "read_number", None)
    rng, texts, expected = random.Random(1), [], []
    for _ in range(5000):
        number = f"{rng.uniform(0, 999):.{rng.randrange(9)}f}"
        unit = rng.choice([unit for unit in MILLISECONDS if unit != "m"])
        texts.append(number + rng.choice(["", " ", "\xa0"]) + unit)
        expected.append(float(Fraction(number) * MILLISECONDS[unit]))
    assert parse(texts).numbers.tolist() == expected


@pytest.mark.parametrize(
    ("field", "value"),
    [
        *[("1m30.5s", 90_500), ("2h0m0s", 7_200_000), ("1h 5m", 3_900_000), ("5min", 300_000)],
        *[("0s", 0), ("1.5e-05s", 0.015), (" 3 Seconds ", 3000), ("+7ms", 7), (".5s", 500)],
        *[(True, 1), (False, 0), ("TRUE", 1), ("False", 0), (" true", 1)],
        *[("3.001, 0.094", 3.095), ("0.1 : 0.2", 0.3), ("-, 0.5 : 1.000, -", 1.5)],
        *[("-, -", "missing_value"), ("-5ms", "negative_value"), ("9e20s", "out_of_range")],
        *[(text, "not_a_number") for text in ("5m", "5M", "5S", "5MB", "ms", "1s1m", "1s 2s")],
        *[(text, "not_a_number") for text in ("1,5ms", "1,234ms", "12ms!", "1m30", "yes", "nanms")],
        *[(text, "not_a_number") for text in ("1, 5", "1, 234.5", "1.234,5", "502, 200", "0.1, ")],
        *[(text, "not_a_number") for text in ("1.5:2.5", "1.5,2.5", "0.1, -0.2", "1.234, 567")],
    ],
)
def test_a_spelling(field, value):
    decoded = decode_values(field)
    assert [*values(decoded), *decoded.rejections.reasons] == [value]


def test_damaged_fields_equal_a_regular_expression():
    rng, texts = random.Random(2), []
    for _ in range(20_000):
        text = list(rng.choice(["1h2m30.5s", "850µs", "3.001, - : 0.094", "12.5ms"]))
        for _ in range(rng.randrange(1, 3)):
            at = rng.randrange(len(text) + 1)
            text[at : at + rng.randrange(2)] = rng.choice([*"019.,:- hmsµ", ""])
        texts.append("".join(text).strip())
    part, one_try = r"(\d+\.?\d*|\.\d+) *(ms|µs|h|m|s) *", r"(\d+\.\d+|-)"
    for text, number in zip(texts, parse(texts).numbers, strict=True):
        expected, parts = math.nan, re.findall(part, text)
        sizes = [MILLISECONDS[unit] for _, unit in parts]
        if re.fullmatch(f"-?({part})+", text):
            if sizes == sorted(set(sizes), reverse=True) and sizes != [60_000]:
                expected = sum(float(n) * MILLISECONDS[unit] for n, unit in parts)
                expected *= -1 if text[0] == "-" else 1
        elif re.fullmatch(f"{one_try}((, | : ){one_try})+", text):
            expected = sum(map(float, re.findall(r"\d+\.\d+", text) or ["nan"]))
        elif re.fullmatch(r"-?(\d+\.?\d*|\.\d+)", text):
            expected = float(text)
        assert number == pytest.approx(expected, nan_ok=True), text


def test_boolean_and_text_columns():
    frame = pl.DataFrame({"a": [True, False, None], "b": ["1s", "true", "0.1, 0.2"]})
    decoder = Decoder(InputConfig(no_user=True, value="a,b"))
    assert values(decoder.decode_frame(frame, NOW)) == [1, 0, 1000, 0.3]  # Not true among times.


@pytest.mark.parametrize(
    ("text", "expected", "bad"),
    [
        ("user_id;value\nu;12,5 ms\nu;1,250s\nu;1.000,5ms\n", [12.5, 1250, 1000.5], 0),
        ('user_id,value\nu,12.5ms\nu,"1,234ms"\n', [12.5, 1234], 0),
        ("user_id;value\nu;3.001, 0.094\nu;1.500\n", [3.095, 1.5], 0),
        ("user_id;value\nu;1,5\nu;2,5\nu;3.001, 0.094\n", [1.5, 2.5], 1),
    ],
)
def test_decimal_marks_in_a_table(tmp_path, text, expected, bad):
    batches = table(tmp_path, text)
    assert (values(*batches), len(rejected(*batches))) == (expected, bad)


def test_a_unit_does_not_hide_an_ambiguous_number(tmp_path):
    with pytest.raises(ConfigError, match=r"could be 1234 or 1\.234"):
        table(tmp_path, "user_id;value\nu;1,234ms\n")


def test_scale_applies_only_to_numbers_without_a_unit():
    decoded = decode_values("0.5", "12ms", "0.1, 0.2", scale=1000)
    assert values(decoded) == [500, 12, 300]
    assert list(decoded.quality.warnings) == ["unscaled_units"]


def test_a_mix_of_bare_numbers_and_units_is_warned_of_across_batches():
    decoder = Decoder(InputConfig(no_user=True))
    batches = [b'{"value":0.5}', b'{"value":"1s","metric":"other"}', b'{"value":"1s","arm":"b"}']
    found = [decoder.decode_messages(Messages([one]), NOW).quality.warnings for one in batches]
    assert [list(warnings) for warnings in found] == [[], [], ["mixed_units"]]
    assert not decode_values(0, "1s").quality.warnings
    assert not decode_values(5, "1s", scale=1).quality.warnings


def test_filters_and_covariates_read_the_same_spellings():
    fields = ["0.2s", "50ms", "100.5, 0.5", True, "502, 200"]
    records = [{"value": index, "took": field} for index, field in enumerate(fields)]
    decoded = decode(*records, no_user=True, filter="took>100", covariates="took")
    assert (values(decoded), decoded.events.covariates.tolist()) == ([0, 2], [[200], [101]])
