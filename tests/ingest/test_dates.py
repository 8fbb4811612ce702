"""Dates in the forms that people write, their order of day and month, and time zones."""

import io
import json
import random
import re
import shlex
from datetime import UTC, datetime, timedelta, timezone
from zoneinfo import ZoneInfo

import pandas as pd
import polars as pl
import pytest

from streamq.analysis import analyze
from streamq.config import Config
from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest import files, finite_input, times
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.text_column import TextColumn
from streamq.ingest.times import read_times
from tests.support.decoding import NOW, decode, notes, read, rejected, rows

NEW_YORK = "America/New_York"


def ms(moment):
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return (moment - datetime(1970, 1, 1, tzinfo=UTC)) // timedelta(milliseconds=1)


def parse(texts):
    return read_times(TextColumn.of([text.encode() for text in texts]), "auto").tolist()


def times_of(*batches):
    return [time for _, _, time, _ in rows(*batches)]


def decode_times(*fields, **settings):
    return decode(*({"value": 1, "ts": field} for field in fields), no_user=True, **settings)


def table(path, fields):
    path.write_text("user_id;ts;value\n" + "".join(f"u;{field};1\n" for field in fields))
    return path


@pytest.mark.parametrize(
    "pattern",
    [
        *("%d/%m/%Y %H:%M:%S", "%m/%d/%Y %I:%M:%S %p", "%d.%m.%Y, %H:%M", "%m-%d-%Y", "%Y.%m.%d"),
        *("%d/%b/%Y:%H:%M:%S.%f", "[%d/%b/%Y:%H:%M:%S %z]", "%d/%b/%Y:%H:%M:%S %z", "%d-%b-%Y"),
        *("%B %d, %Y at %I:%M\u202f%p", "%b %d, %Y @ %H:%M:%S.%f", "%a %b %d %H:%M:%S %Y"),
        *("%A, %d %B %Y %H:%M:%S GMT", "%Y-%m-%d %H:%M:%S,%f", "%Y-%m-%d %H:%M:%S.%f %z CET"),
    ],
)
def test_dates_equal_strptime_and_need_no_python(pattern, monkeypatch):
    monkeypatch.setattr(times, "_read_time", None)
    rng, texts = random.Random(pattern), []
    for _ in range(500):
        zone = timezone(timedelta(minutes=rng.randrange(-720, 840, 15)))
        text = datetime.fromtimestamp(rng.uniform(1e8, 5e9), zone).strftime(pattern)
        unpadded = re.sub(r"(^|/|[a-z] )0(\d)\b", r"\1\2", text)
        texts.append(rng.choice([text, unpadded]))
    assert parse(texts) == [ms(datetime.strptime(text, pattern)) for text in texts]


@pytest.mark.parametrize(
    "text",
    [
        *("13/03/26", "31/02/2026", "13/13/2026", "13/03-2026", "Jan  5 10:00:01", "5 Foo 2026"),
        *("13/03/2026 13:00 PM", "13/03/2026 24:00", "13/03/2026 10:00 EST", "13/03/2026 10"),
        *("31/12/1969", "[", "]", "[]", "Mon Jan 5 1:", "13/03/2026 10:00 +25:00"),
    ],
)
def test_what_is_not_a_time(text):
    assert parse([text]) == [-1]


def test_a_damaged_date_is_read_as_strptime_reads_it_or_not_at_all():
    rng, texts = random.Random(1), []
    patterns = ["%d/%b/%Y:%H:%M:%S %z", "%a %b %d %H:%M:%S %Y", "%d.%m.%Y %I:%M:%S %p"]
    moment = datetime(2024, 2, 29, 23, 59, 59, tzinfo=UTC)
    for _ in range(6000):
        text = list(moment.strftime(pattern := rng.choice(patterns)))
        at = rng.randrange(len(text))
        text[at : at + rng.choice([0, 1, 1, 30])] = rng.choice([*"0139:/.-+ []APMé\u202f", ""])
        texts.append(("".join(text), pattern))
    both_read = 0
    for (text, pattern), time in zip(texts, parse([text for text, _ in texts]), strict=True):
        try:
            expected = ms(datetime.strptime(text, pattern))
        except ValueError:
            continue
        assert time in (expected, -1), text
        both_read += time == expected
    assert both_read > 300


@pytest.mark.parametrize("source", ["file", "long file", "standard input", "frame"])
def test_the_last_row_settles_the_order(source, tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_BLOCK_BYTES", 256)
    monkeypatch.setattr(analyze, "BATCH_ROWS", 10)
    if source in ("long file", "frame"):
        monkeypatch.setattr(finite_input, "_MAX_HELD_BATCHES", 2)
    moments = [datetime(2026, 3, 1) + timedelta(hours=3 * step) for step in range(97)]
    for pattern in ("%d/%m/%Y %H:%M", "%m/%d/%Y %H:%M"):
        path = table(tmp_path / "events.csv", [moment.strftime(pattern) for moment in moments])
        monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(path.read_bytes())))
        data = {"standard input": "-", "frame": pl.read_csv(path, separator=";")}.get(source, path)
        assert times_of(*analyze.decode_data(data, Config(), NOW)) == list(map(ms, moments))


@pytest.mark.parametrize(
    "text", ["02/03/2026 13:04:05", "2.3.2026 13:04", "2/3/2026 1:04:05.25 PM", "02-03-2026 13:04Z"]
)
def test_an_unsettled_file_is_an_error_whose_advice_works(tmp_path, text):
    path = table(tmp_path / "events.csv", [text])
    with pytest.raises(ConfigError, match=r"events\.csv: .* day or the month first") as caught:
        read(path)
    patterns = re.findall(r"--time-format (.*?) if", str(caught.value))
    found = [times_of(*read(path, time_format=shlex.split(one)[0]))[0] for one in patterns]
    expected = [datetime(2026, 3, 2, 13, 4), datetime(2026, 2, 3, 13, 4)]
    assert [time // 60_000 for time in found] == [ms(moment) // 60_000 for moment in expected]


def test_a_usual_pattern_names_the_order_and_needs_no_python(monkeypatch):
    monkeypatch.setattr(times, "_read_time", None)
    fields = "02/03/2026 10:00:00", "02/03/2026 10:00:00.5", "2/3/2026"
    for pattern, day in (("%d/%m/%Y %H:%M:%S", (3, 2)), ("%m/%d/%Y %I:%M %p", (2, 3))):
        expected = [ms(datetime(2026, *day)) + clock for clock in (36_000_000, 36_000_500, 0)]
        assert times_of(decode_times(*fields, time_format=pattern)) == expected


def test_each_file_settles_its_own_order(tmp_path):
    day = table(tmp_path / "day", ["02/03/2026", "13/03/2026"])
    month = table(tmp_path / "month", ["03/02/2026", "03/13/2026"])
    assert times_of(*read(day, month)) == [ms(datetime(2026, 3, day)) for day in (2, 13)] * 2
    with pytest.raises(ConfigError, match="day first in some rows and the month first in others"):
        read(table(tmp_path / "both", ["02/03/2026", "13/03/2026", "03/13/2026"]))


def test_a_few_odd_dates_do_not_stop_a_file(tmp_path):
    iso = table(tmp_path / "iso", ["2026-03-02T00:00:00", "02/03/2026"])
    assert rejected(*read(iso)) == [(3, "ambiguous_date")]
    stray = table(tmp_path / "stray", ["03/13/2026", "02/03/2026", *["13/03/2026"] * 200])
    assert rejected(*read(stray)) == [(2, "bad_time")]


def test_a_live_input_rejects_dates_until_one_settles_the_order():
    decoder = Decoder(InputConfig(no_user=True))
    batches = [
        decoder.decode_messages(Messages([json.dumps({"value": 1, "ts": ts}).encode()]), NOW)
        for ts in ("12/03/2026", "03/03/2026", "13/03/2026", "01/04/2026")
    ]
    assert rejected(*batches) == [(0, "ambiguous_date")]
    assert times_of(*batches) == [ms(datetime(2026, *day)) for day in ((3, 3), (3, 13), (4, 1))]


@pytest.mark.parametrize("name", [NEW_YORK, "Europe/Dublin", "Australia/Lord_Howe", "Asia/Kolkata"])
def test_an_ordered_log_in_local_time_equals_zoneinfo(name):
    zone, start = ZoneInfo(name), ms(datetime(2025, 3, 1))
    expected = range(start, start + 250 * 86_400_000, 420_000)
    local = [datetime.fromtimestamp(time / 1000, zone).replace(tzinfo=None) for time in expected]
    decoder = Decoder(InputConfig(no_user=True, time_zone=name))
    frame = pl.DataFrame({"ts": local, "value": 1})
    batches = [decoder.decode_frame(part, NOW).events.time for part in frame.iter_slices(997)]
    assert [time for batch in batches for time in batch.tolist()] == list(expected)


def test_the_repeated_hour_is_followed_across_batches_and_placed_by_arrival():
    def place(decoder, clock, arrival):
        message = json.dumps({"value": 1, "ts": f"2025-11-02 {clock}"}).encode()
        decoded = decoder.decode_messages(Messages([message]), arrival)
        return (times_of(decoded)[0] - midnight) // 60_000, dict(decoded.notes)

    config, midnight = Config(no_user=True, time_zone=NEW_YORK), ms(datetime(2025, 11, 2, 4))
    decoder, doubt = Decoder(config), {"clock_change": 1}
    found = [place(decoder, clock, NOW) for clock in ("01:50", "01:05", "01:55", "02:00")]
    assert found == [(110, doubt), (125, doubt), (175, doubt), (180, {})]
    for minutes in (90, 150):
        assert place(Decoder(config), "01:30", midnight + minutes * 60_000) == (minutes, {})


def test_a_skipped_time_is_noted():
    frame = pl.DataFrame({"ts": ["2025-03-09 02:30:00"], "value": [1]})
    decoded = Decoder(Config(no_user=True, time_zone=NEW_YORK)).decode_frame(frame, NOW)
    assert times_of(decoded) == [ms(datetime(2025, 3, 9, 7, 30))]
    assert notes(decoded) == {"clock_change": 1}


@pytest.mark.parametrize(
    ("field", "time_format", "hour"),
    [
        *[
            (text, "auto", 17)
            for text in ("2026-01-05T12:00:00", "20260105T1200", "5 Jan 2026 12:00")
        ],
        *[(text, "auto", 12) for text in ("2026-01-05T12:00:00Z", "20260105T1200Z", 1767614400)],
        ("Mon, 05 Jan 26 12:00:00 -0000", "auto", 12),
        (46027.5, "excel", 17),
        ("05/01/26 12", "%d/%m/%y %H", 17),
        ("05/01/26 12Z", "%d/%m/%y %HZ", 12),
        ("05/01/26 13 +0100", "%d/%m/%y %H %z", 12),
    ],
)
def test_the_zone_applies_only_to_times_without_one(field, time_format, hour):
    for zone in (NEW_YORK, "-05:00"):
        decoded = decode_times(field, time_format=time_format, time_zone=zone)
        assert times_of(decoded) == [ms(datetime(2026, 1, 5, hour))]


def test_the_zone_applies_to_naive_columns_only():
    noon, config = datetime(2026, 1, 5, 12), Config(no_user=True, time_zone=NEW_YORK)
    for make in (pl.DataFrame, pd.DataFrame):
        for moment, hour in ((noon, 17), (noon.replace(tzinfo=ZoneInfo("Europe/Paris")), 11)):
            batches = analyze.decode_data(make({"ts": [moment], "value": [1]}), config, NOW)
            assert times_of(*batches) == [ms(noon.replace(hour=hour))]
    decoder = Decoder(InputConfig(no_user=True, time="kafka:timestamp", time_zone=NEW_YORK))
    messages = Messages([b'{"value": 1}'], timestamps=[ms(noon)])
    assert times_of(decoder.decode_messages(messages, NOW)) == [ms(noon)]
