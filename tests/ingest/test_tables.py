"""Tests that a table is never read shifted, under a row of data, or as events when it has none."""

import io
import random

import polars as pl
import pytest
from hdrh.histogram import HdrHistogram

from streamq.config.input import InputConfig
from streamq.errors import ConfigError, StreamqError
from streamq.ingest.decoder import Decoder
from streamq.ingest.formats.reader import TextReader
from streamq.ingest.percentile_tables import PercentileTableError
from tests.support.decoding import NOW, read, rejected, values


@pytest.fixture(params=["file", "stream"])
def load(request, tmp_path):
    """Return a function that reads text as a whole file, or as a stream a line at a time."""

    def as_file(text, **settings):
        (tmp_path / "events").write_text(text)
        return read(tmp_path / "events", **settings)

    def as_stream(text, **settings):
        decoder = Decoder(InputConfig(**settings))
        reader = TextReader(decoder)
        fed = [reader.feed(line) for line in text.encode().splitlines(keepends=True)]
        return [decoder.interpret(part, NOW) for part in [*fed, reader.feed(b"", True)] if part]

    return as_file if request.param == "file" else as_stream


GOOD, SHIFTED = "u,/home,200,20,", "u,/items?ids=1,2,200,900,"


@pytest.mark.parametrize("header_end", ["", ","])
@pytest.mark.parametrize("row_end", ["", ",", ",,", "\r"])
@pytest.mark.parametrize("rows", [[GOOD, SHIFTED] * 8, [SHIFTED] * 7 + [GOOD], [GOOD] * 30])
def test_a_row_with_an_extra_field_is_rejected(load, rows, row_end, header_end):
    text = f"user_id,path,status,value,error{header_end}\n"
    batches = load(text + "".join(f"{row}{row_end}\n" for row in rows))
    assert values(*batches) == [20] * rows.count(GOOD)
    lines = [line for line, row in enumerate(rows, 2) if row == SHIFTED]
    assert rejected(*batches) == [(line, "wrong_columns") for line in lines]


def test_rows_that_are_all_shifted_are_given_away_by_one_that_fills_its_last_field(load):
    batches = load(f"user_id,path,status,value,error\n{SHIFTED}\n{SHIFTED}timeout\n{SHIFTED}\n")
    assert (values(*batches), len(rejected(*batches))) == ([], 3)


def test_a_last_line_without_the_usual_delimiter_does_not_cost_the_others(load):
    assert values(*load("user_id,value\nu,1,\nu,2,\nu,3")) == [1, 2, 3]


def test_a_column_without_a_name_may_hold_notes(load):
    assert values(*load("user_id,value,\nu,1,\nu,2,slow\n")) == [1, 2]


@pytest.mark.parametrize(
    ("text", "settings", "expected"),
    [
        ("1766188800,200,3,,GET\n1766188801,200,7,,GET\n", {"value": "3"}, [3, 7]),
        ("3,1,20\n4,1,30\n", {"value": "3"}, [20, 30]),
        ("1,2\n2,95\n", {"user": "1", "value": "2"}, [2, 95]),
        ("0,1\n2,95\n", {"user": "1", "value": "2"}, [1, 95]),
        ("anonymous,20\n17,30\n18,40\n", {"user": "1", "value": "2"}, [20, 30, 40]),
        ("user1\t20\nuser2\t30\n", {"user": "1", "value": "2"}, [20, 30]),
        ("# run 7\n\na;1,5\nb;2,5\n", {"user": "1", "value": "2"}, [1.5, 2.5]),
        ("a,Mozilla (X; Y),20\nb,Mozilla (X; Y),30\n", {"value": "3"}, [20, 30]),
        ("a,/x?i=1,2,20,\nb,/,30,\nc,/,40,\n", {"value": "3"}, [30, 40]),
        ("1\n2\n", {"value": "1"}, [1, 2]),
        ("12,5\n13,6\n", {"value": "1", "decimal": "point"}, [12, 13]),
        ("wer,dauer\na,20\n", {"user": "1", "value": "2"}, [20]),
        ("Report, daily\n\nwer,wo,dauer\na,b,20\n", {"user": "1", "value": "3"}, [20]),
        ("user_id,ms,ms\na,20,30\n", {"user": "user_id", "value": "3"}, [30]),
        ("user_id,3,ms\na,20,30\n", {"user": "user_id", "value": "3"}, [20]),
        ("user,1,2\na,20,30\n", {"value": "2"}, [30]),
        ("0,1,2\n5,20,30\n", {"value": "1"}, [20]),
        ("0,1\n5,20\n", {"user": "0", "value": "1"}, [20]),
        ("0\n5\n20\n", {"value": "0"}, [5, 20]),
        ("Land,2024,2025\nde,20,30\n", {"value": "2025"}, [30]),
    ],
)
def test_columns_by_position_or_by_a_name_that_is_a_number(load, text, settings, expected):
    batches = load(text, no_user="user" not in settings, **settings)
    assert values(*batches) == expected
    assert all(reason == "wrong_columns" for _, reason in rejected(*batches))


def test_a_first_row_that_could_be_a_header_or_data_is_refused(load):
    with pytest.raises(ConfigError, match="could be data, or a header"):
        load("alice,1,2\nbob,20,30\n", no_user=True, value="2")


def test_a_frame_by_position():
    frame, config = pl.DataFrame({"a": ["u"], "b": [20]}), InputConfig(user="1", value="2")
    assert values(Decoder(config).decode_frame(frame, NOW)) == [20]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("alice,home,12\nbob,pay,30\n", "no header, so its columns are named 1 to 3"),
        ("alice,value,12\nbob,pay,30\n", "no header"),
        ("alice,timeout,12\nbob,7,30\n", "no header"),
        ("alice@example.test,12ms\n", "no header"),
        ("alice,home\nbob,pay\n", "not JSON"),
        ("INFO alice logged in\nINFO bob took 12 ms\n", "not JSON|text log"),
        ("alice\nbob\n", "not JSON"),
        ('<?xml version="1.0"?>\n<sample t="120" user="alice"/>\n', "not JSON|XML"),
        ("uid,path,ms\nalice,/a,b,c,d,12\nbob,/,12\n", "found: uid, path, ms."),
        ("wer,dauer,95%\nalice,12,30\n", "found: wer, dauer, 95%."),
    ],
)
def test_an_error_never_shows_a_row_as_field_names(load, text, message):
    with pytest.raises(StreamqError, match=message) as caught:
        load(text)
    assert "alice" not in str(caught.value)


def test_a_position_past_the_last_column(load):
    with pytest.raises(ConfigError, match=r'no field "4".* named 1 to 2'):
        load("alice,12\nbob,30\n", no_user=True, value="4")


def hdr_percentiles(*, use_csv):
    histogram, rng, out = HdrHistogram(1, 10**6, 3), random.Random(0), io.BytesIO()
    for _ in range(1000):
        histogram.record_value(rng.randrange(1, 5000))
    histogram.output_percentile_distribution(out, 1, use_csv=use_csv)
    return out.getvalue().decode()


@pytest.mark.parametrize(
    ("text", "value", "message"),
    [
        (hdr_percentiles(use_csv=True), "value", "HdrHistogram's"),
        (hdr_percentiles(use_csv=False), "1", "HdrHistogram's"),
        ("Running 30s test\n  Thread Stats   Avg  Stdev\n    Latency 6ms 1ms\n", "value", "wrk"),
        ("Type,Name,Request Count,Requests/s,50%,95%\nGET,/,90,3.0,20,80\n", "95%", "Locust"),
        ("Label,# Samples,Average,Min,Max\nhome,90,20,1,80\n", "Average", "jmeter -l"),
        ("Percentage served,Time in ms\n0,1.5\n1,1.7\n", "Time in ms", "ab -g"),
        ("Latencies\n  50% in 0.02 secs\n  90% in 0.05 secs\n  99% in 0.2 secs\n", "value", ""),
        ("percentile,value\n50,20\n90,50\n99,200\n", "value", ""),
        ("percentile,ms\np99,200\np90,50\np50,20\n", "value", ""),
        ("arm,quantile,value\na,0.5,20\na,0.99,90\nb,0.5,25\nb,0.99,80\n", "value", ""),
        ("arm,quantile,value\na,0.5,20\nb,0.5,18\na,0.99,90\nb,0.99,80\n", "value", ""),
        ("percentile,value\n" + "".join(f"{p},{p * p}\n" for p in range(101)), "value", ""),
        ("route,count,latency_p50,latency_p95\n/,90,20,80\n", "latency_p95", ""),
        ("route,mean,p50,p95\n/,30,20,80\n", "value", ""),
    ],
    ids=lambda case: repr(case)[:24],
)
@pytest.mark.parametrize("no_user", [True, False])
def test_a_table_of_percentiles_is_refused(load, text, value, message, no_user):
    with pytest.raises(
        PercentileTableError, match=f"percentiles.*{message}|{message}.*percentiles"
    ):
        load(text, no_user=no_user, value=value)


def test_percentiles_are_refused_in_json_and_frames_too(tmp_path):
    frame = pl.DataFrame({"percentile": [50, 90, 99], "value": [20, 50, 200]})
    frame.write_ndjson(tmp_path / "events")
    with pytest.raises(PercentileTableError):
        read(tmp_path / "events", no_user=True)
    with pytest.raises(PercentileTableError):
        Decoder(InputConfig(no_user=True, value="p95")).decode_frame(
            pl.DataFrame({"p50": [20], "p95": [80]}), NOW
        )


RNG = random.Random(1)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("user_id,percentile,value", [("a", 50, 20), ("b", 90, 50), ("c", 99, 200)]),
        ("percentile,value", [(RNG.choice([50, 95, 99]), RNG.random()) for _ in range(50)]),
        ("percentile,value", [(95, i) for i in range(50)]),
        ("percentile,value", [(i / 4, i) for i in range(1, 401)]),
        ("percentile,value", [(i / 100, i) for i in range(1, 10_001)][:900]),
        ("p50,p95,value", [(20, 80, 31), (20, 80, 12)]),
        ("p1,p2,value", [(20, 80, 31), (20, 80, 12)]),
    ],
)
def test_events_that_mention_percentiles_are_read(load, header, rows):
    text = "\n".join([header, *(",".join(map(str, row)) for row in rows), ""])
    assert len(values(*load(text, no_user="user_id" not in header))) == len(rows)
