"""Warnings about the input: absent and unread fields, and times that cannot fill windows."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import polars as pl
import pytest

import streamq
from streamq.analysis.analyze import decode_data
from streamq.config import Config
from streamq.errors import ConfigError
from streamq.ingest import field_warnings, time_warnings
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.input_warnings import InputWarnings
from streamq.input_quality import InputQuality

NOW = 1_800_000_123_000
HOUR = 3_600_000
EVENT = {"user_id": "alice", "value": 1}


@pytest.fixture(autouse=True)
def _suggestions(monkeypatch):
    def suggest(setting, name, sample, config):
        likely = {"time": "timestamp", "arm": "variant", "user": "uid"}.get(setting)
        return likely if likely in sample else None

    monkeypatch.setattr(field_warnings, "suggest_field", suggest)
    monkeypatch.setattr(time_warnings, "suggest_field", suggest)


def send(decoder, *records, at=NOW):
    return decoder.decode_messages(Messages([json.dumps(one).encode() for one in records]), at)


def warnings(decoder, *records, at=NOW):
    found = send(decoder, *records, at=at).quality.warnings
    assert "alice" not in str(found)
    return found


def file_warnings(tmp_path, *files, **settings):
    paths = [tmp_path / f"{number}.jsonl" for number in range(len(files))]
    for path, records in zip(paths, files, strict=True):
        path.write_text("".join(json.dumps(record) + "\n" for record in records))
    batches = decode_data(paths, Config(**settings), NOW, rolling=True)
    return InputQuality.concat(batch.quality for batch in batches).warnings


def local(time):
    return {**EVENT, "ts": datetime.fromtimestamp(time / 1000, UTC).isoformat()[:19]}


def test_a_filter_or_covariate_that_no_record_has(tmp_path):
    settings = {"filter": "error=", "covariates": "size"}
    [text] = file_warnings(tmp_path, [EVENT], **settings).values()
    assert '"error", which --filter' in text
    assert '"size", which --covariates' in text
    assert not file_warnings(tmp_path, [{**EVENT, "error": None, "size": 1}], [EVENT], **settings)


def test_a_live_field_is_warned_of_until_a_record_has_it():
    decoder = Decoder(Config(segments="os"))
    assert warnings(decoder, "not an object") is None
    text = warnings(decoder, {"uid": "alice"})["absent_field"]
    assert all(name in text for name in ('"user_id"', 'mean "uid"', '"value"', '"os"'))
    assert '"user_id"' not in warnings(decoder, EVENT)["absent_field"]
    assert warnings(decoder, {**EVENT, "os": "x"}) == warnings(decoder, EVENT) == {}


def test_an_unread_arm_or_time(tmp_path):
    record = {**EVENT, "variant": "a", "timestamp": NOW}
    found = warnings(decoder := Decoder(Config()), record)
    assert "--arm variant" in found["unread_arm"]
    assert "--time timestamp" in found["unread_time"]
    assert not warnings(decoder, {**record, "arm": "a", "ts": NOW})
    assert not warnings(Decoder(Config(windows="all", segments="variant")), record)
    assert list(file_warnings(tmp_path, [record])) == ["unread_arm"]


def test_fields_are_sampled_rarely_but_a_new_one_is_found():
    decoder, calls = Decoder(Config()), []
    records = decoder.records(Messages([json.dumps(EVENT).encode()] * 30))
    records = replace(records, sample_fields=lambda: calls.append(1) or {})
    for second in range(200):
        decoder.interpret(records, NOW + second * 1000)
    assert len(calls) <= 4
    assert "unread_arm" in warnings(decoder, {**EVENT, "variant": "a"}, at=NOW + HOUR)


def test_windows_need_times(tmp_path):
    timed, untimed = {**EVENT, "ts": NOW - 1}, {**EVENT, "timestamp": NOW}
    with pytest.raises(ConfigError, match=r"1\.jsonl: rolling windows .* --time timestamp"):
        file_warnings(tmp_path, [timed], [untimed], windows="5m")
    report = streamq.analyze({"user_id": [1], "value": [1], "ts": [None]}, windows=["5m"])
    assert "rolling windows cannot place them" in report.warnings[0]
    found = file_warnings(tmp_path, [timed, untimed, untimed], [timed], windows="5m")
    assert "from 2 of the events" in found["missing_times"]
    assert not file_warnings(tmp_path, [untimed])
    assert not file_warnings(tmp_path, [untimed], windows="all")
    assert list(decode_data(pl.DataFrame([untimed]), Config(windows="5m")))


@pytest.mark.parametrize(
    ("fields", "window", "expected"),
    [
        (["2026-01-05", "2026-01-06", "2026-01-06"], "24h", "dates with no time of day"),
        ([f"2026-01-05T{hour}:00:00" for hour in (10, 11, 12)], "5m", "whole hours"),
        (["1.79E+09"] * 3, "5m", "multiples of 10,000,000 seconds"),
        ([f"2026-01-05T{hour}:00:00" for hour in (10, 11, 12)], "24h", None),
        ([f"2026-01-05T10:0{minute}:00" for minute in range(3)], "5m", None),
        (["2026-01-05"] * 3, "all", None),
    ],
)
def test_rounded_times(tmp_path, fields, window, expected):
    rounded, exact = [{**EVENT, "ts": field} for field in fields], [{**EVENT, "ts": NOW - 1}]
    found = file_warnings(tmp_path, rounded, exact, windows=window, time_zone="Asia/Kolkata")
    assert expected in found["rounded_times"] if expected else not found


def test_live_times_that_pass_a_whole_hour_are_not_rounded():
    decoder, hour = Decoder(Config()), NOW // HOUR * HOUR
    for time in range(hour - 120_000, hour + 120_000, 10_000):
        minute = {**EVENT, "ts": time // 60_000 * 60_000}
        assert not warnings(decoder, *[minute] * 3, at=time + 90_000)
    assert "rounded_times" not in warnings(decoder, *[{**EVENT, "ts": hour}] * 3, at=hour + 220_000)
    assert "rounded_times" in warnings(decoder, {**EVENT, "ts": hour}, at=hour + 600_000)
    assert not warnings(decoder, {**EVENT, "ts": hour + 601_000}, at=hour + 601_000)


@pytest.mark.parametrize(
    ("hours", "words", "zone"),
    [(-5, "5 hours before", "-05:00"), (5.75, "5.75 hours after", "+05:45")],
)
def test_shifted_live_times(hours, words, zone):
    decoder, right = Decoder(Config()), Decoder(Config(time_zone=zone))
    for at in range(NOW, NOW + 15_000, 1000):
        events = [local(at + hours * HOUR - 700), local(at + hours * HOUR), {**EVENT, "ts": at}]
        decoded = send(decoder, *events, at=at)
        assert not warnings(right, *events, at=at)
    assert words in decoded.quality.warnings["shifted_times"]
    assert "time_zone" in decoded.quality.warnings["shifted_times"]
    assert decoded.notes["shifted_timestamp"] == 2
    assert not warnings(decoder, *[local(at)] * 100, at=at)


@pytest.mark.parametrize("speed", [0, 0.5, 2, 60, 900, 5000])
def test_a_backlog_is_not_a_shift(speed):
    decoder, start = Decoder(Config()), NOW - 5 * HOUR - 60_000
    for elapsed in range(0, 60_000, 1000):
        times = [min(start + speed * (elapsed + step), NOW) for step in range(0, 1000, 100)]
        decoded = send(decoder, *map(local, times), at=NOW + elapsed)
        assert (decoded.quality.warnings, decoded.notes) == ({}, {})


def test_no_shift_is_reported_without_windows():
    unwindowed = Decoder(Config(windows="all"))
    for at in range(NOW, NOW + 30_000, 5000):
        assert not warnings(unwindowed, local(at - 5 * HOUR), at=at)


def test_frames_can_be_the_parts_of_a_live_input():
    config = Config(windows="5m")
    live = InputWarnings(config)
    assert list(decode_data(pl.DataFrame([EVENT]), config, NOW, live=live))
    for at in (NOW, NOW + 20_000):
        [decoded] = decode_data(pl.DataFrame([local(at - HOUR)]), config, at, live=live)
    assert list(decoded.quality.warnings) == ["shifted_times"]


def test_dates_that_change_their_order_are_warned_of():
    decoder = Decoder(Config())
    assert not warnings(decoder, *({**EVENT, "ts": f"{day}/03/2026 1:02:03"} for day in (12, 13)))
    assert list(warnings(decoder, {**EVENT, "ts": "03/14/2026 1:02:03"})) == ["mixed_dates"]
