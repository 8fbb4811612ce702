"""Tests that a suggested field fits by name and contents, and that no data is shown as a name."""

import json
import random
import re
import shlex

import polars as pl
import pytest
from click.testing import CliRunner
from hdrh.histogram import HdrHistogram

from streamq.cli.app import app
from streamq.config.input import InputConfig
from streamq.errors import StreamqError
from streamq.ingest.advice import MissingFieldError, suggest_field
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.dataframes import DataFrameReader
from streamq.ingest.decoder import Decoder
from streamq.ingest.files import read_records
from tests.support.decoding import decode, read

RNG = random.Random(0)
IDS = [f"u{RNG.randrange(40)}" for _ in range(200)]
UNIQUE = [f"r{i}" for i in range(200)]
MS = [f"{RNG.lognormvariate(4, 1):.2f}" for _ in range(200)]
EPOCHS = [str(1_766_188_800 + i) for i in range(200)]
CLOCK = [f"{RNG.randrange(24)}{RNG.randrange(60):02}" for _ in range(200)]
ARMS = ["control", "canary"] * 100
FLAGS = ["true", "false"] * 100


def suggest(setting, sample, name=None):
    default = getattr(InputConfig(), setting)
    name = name or (default[0] if setting == "value" else default)
    return suggest_field(setting, name, sample, InputConfig(**{setting: name}))


@pytest.mark.parametrize(
    ("setting", "sample", "expected"),
    [
        ("user", {"checkpoint_model_version_id": IDS, "groupId": IDS}, "groupId"),
        ("user", {"checkpoint_model_version_id": IDS, "groupId": ARMS}, None),
        ("user", {"server_id": IDS, "request_id": UNIQUE, "id": UNIQUE, "user_agent": IDS}, None),
        ("user", {"user": FLAGS, "uid": MS, "session": ["s"] * 200, "visitor": [""] * 200}, None),
        ("user", {"uid": ["7"] * 200}, "uid"),
        ("user", {"client_ip": IDS, "sessionId": IDS, "ctx.userID": IDS}, "ctx.userID"),
        ("user", {"remote_user": ["-"] * 199 + ["bob"], "remote_addr": IDS}, "remote_addr"),
        ("value", {"start_time": EPOCHS, "dep_time": CLOCK, "air_time": MS}, "air_time"),
        ("value", {"latency": ARMS, "timeout_ms": MS, "timestamp_ms": EPOCHS}, None),
        ("value", {"Latency": MS, "elapsed": MS}, "elapsed"),
        ("value", {"duration": ["1,5", "2,25"]}, "duration"),
        ("value", {"latency, ms": MS}, None),
        ("value", {"Value": MS}, "Value"),
        ("time", {"timestamp": EPOCHS}, "timestamp"),
        ("time", {"time": MS, "signup_date": ["2020-01-01"]}, None),
        ("time", {"@timestamp": ["2026-01-05T10:00:00Z"]}, "@timestamp"),
        ("time", {"Date": ["13/03/2026 10:00"]}, "Date"),
        ("arm", {"variant": ARMS}, "variant"),
        ("arm", {"variant": UNIQUE, "alarm": ARMS, "version": ["1"] * 200}, None),
        ("arm", {"cluster": ["eu", "us"] * 100}, None),
        ("arm", {"cluster": ["stable", "canary"] * 100}, "cluster"),
        ("experiment", {"experimentKey": ["checkout"] * 200}, "experimentKey"),
        ("experiment", {"in_experiment": FLAGS}, None),
        ("metric", {"label": ["home", "pay"] * 100}, "label"),
        ("metric", {"label": ["0", "1"] * 100, "name": UNIQUE}, None),
    ],
)
def test_a_field_is_suggested_only_if_name_and_contents_fit(setting, sample, expected):
    assert suggest(setting, sample) == expected


def test_a_misspelt_name_is_corrected_only_if_the_contents_fit():
    assert suggest("value", {"weight": MS, "ms": MS}, "wieght") == "weight"
    assert suggest("value", {"weight": ARMS, "ms": MS}, "wieght") == "ms"


def write_table(path, columns):
    frame = pl.DataFrame(columns)
    frame.write_ndjson(path) if path.suffix == ".jsonl" else frame.write_csv(path)
    return path


@pytest.mark.parametrize("suffix", ["csv", "jsonl"])
@pytest.mark.parametrize(
    "columns",
    [
        {"model_version_id": ARMS, "start_time": EPOCHS, "groupId": IDS, "load_time": MS},
        {"user_agent": ARMS, "Customer's ID": UNIQUE, "Session ID": IDS, "Response Time (ms)": MS},
    ],
)
def test_the_advice_works_when_followed(tmp_path, columns, suffix):
    arguments = ["analyze", str(write_table(tmp_path / f"events.{suffix}", columns)), "--json"]
    error = str(CliRunner().invoke(app, arguments).exception)
    for advice in re.findall(r"[Pp]ass (--\w+ (?:'[^']*'|\w+))", error):
        arguments += shlex.split(advice)
    median = json.loads(CliRunner().invoke(app, arguments).stdout)["results"][0]
    assert (median["events"], median["users"]) == (200, len(set(IDS)))
    assert median["estimate"] == pytest.approx(sorted(map(float, MS))[100], rel=0.03)


def test_a_table_is_sampled_with_its_contents(tmp_path):
    path = tmp_path / "events.csv"
    path.write_text('user_id,value,variant\nu,1,"a,b"\nu,2,x,y\nu,3,c\n')
    ((_, records),) = read_records(str(path), Decoder(InputConfig()), int)
    expected = {"user_id": ["u", "u"], "value": ["1", "3"], "variant": ["a,b", "c"]}
    assert dict(records.sample_fields()) == expected


def test_a_frame_is_sampled_with_its_contents():
    frame = pl.DataFrame({"a": [{"uid": 7}], "wait": pl.Series([1500], dtype=pl.Duration("us"))})
    with pytest.raises(MissingFieldError, match=r"--user a\.uid.*--value wait") as caught:
        DataFrameReader(ConfiguredFields(InputConfig()), frame)
    assert dict(caught.value.sample) == {"a.uid": ["7"], "wait": ["1.5"]}


def test_a_histogram_log_is_sampled_and_its_intervals_are_offered_as_users(tmp_path):
    histogram = HdrHistogram(1, 1000, 3)
    histogram.record_value(5)
    (path := tmp_path / "log").write_text(f"Tag=a,1.0,1.0,5,{histogram.encode().decode()}\n")
    with pytest.raises(MissingFieldError, match="Pass --user interval"):
        read(path)
    ((_, records),) = read_records(str(path), Decoder(InputConfig(user="interval")), int)
    assert records.sample_fields()["tag"] == ["a"]


@pytest.mark.parametrize(
    "records",
    [
        [{"alice": 12, "bob": 30}],
        [{"alice": {"ms": 12}, "bob": {"ms": 30}}] * 2,
        [{"alice": [1, 2]}, {"bob": [3]}, {"bob": [4]}],
        [{"ts": 1, "users": {"alice": {"ms": 1}}}],
        [{"ts": 1, "alice@example.test": 1, "192.0.2.7": 2, "alice_20417": 3}],
        [{"ts": 1, "alice1": 1, "alice2": 2, "alice3": 3}],
        [{"ts": 1, f"alice{letter}": 1} for letter in "abcdefghijklmnop"],
    ],
)
def test_json_keyed_by_user_does_not_reveal_the_ids(tmp_path, records):
    (path := tmp_path / "events").write_text("\n".join(map(json.dumps, records)))
    with pytest.raises(StreamqError) as caught:
        read(path)
    for message in str(caught.value).replace(str(path), ""), decode(*records).hint:
        assert "look like data" in message
        assert not re.search("alice|bob|192|example", message)


def test_ordinary_names_are_shown():
    record = {"req": {"bytes": 1}, "res": {"bytes": 2}, "p999": 3, "zähler": 4, "ipv4": "x"}
    assert "found: req.bytes, res.bytes, p999, zähler, ipv4." in decode(record).hint
