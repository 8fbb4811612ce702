"""The settings `failure`, `host` and `build`, from records to the shard."""

import io
import json
import random
from collections import Counter

import polars as pl
import pytest
from hdrh.histogram import HdrHistogram

import streamq
from streamq.analysis.analyze import aggregate_data, decode_data
from streamq.analysis.event_spool import EventSpool
from streamq.config import Config
from streamq.errors import ConfigError, DamagedError
from streamq.events import Events, Origin, SeriesKey
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.source import SourceBatch
from streamq.ingest.stdin_source import StdinSource
from streamq.service.cluster.shuffle_messages import read_shuffle
from streamq.state.checkpoint.identity import identity_of
from tests.support.decoding import NOW, decode, read, rejected, values
from tests.support.frames import array_in, opened, sealed
from tests.support.shuffle import shuffled

RNG = random.Random(0)
START = 1_700_000_000_000
EVENT = {"user_id": "u", "value": 5}
SETTINGS = {"failure": ["status>=500", "error!="], "host": "pod", "build": "v", "segments": "os"}
CONFIG = Config(**SETTINGS, filter="path!=/healthz")
RECORDS = [
    {
        "user_id": f"u{RNG.randrange(40)}",
        "ts": START + i,
        "path": RNG.choice(["/", "/", "/healthz"]),
        "status": (status := RNG.choice([200, 200, 404, 503])),
        "error": RNG.choice([None, None, None, "-", "reset"]),
        "value": RNG.choice(["timeout", "-1", None, "7"]) if status == 503 else str(i),
        "arm": RNG.choice([None, "canary"]),
        "os": RNG.choice([None, "ios"]),
        "pod": RNG.choice([None, "a", " a", "b"]),
        "v": RNG.choice([None, "v1", "v2"]),
    }
    for i in range(300)
]


def expected():
    """The rows of the events and of the failures, by a plain loop."""
    events, failures = Counter(), Counter()
    for one in (record for record in RECORDS if record["path"] == "/"):
        failed = one["status"] == 503 or one["error"] == "reset"
        origin = Origin((one["pod"] or "").strip(), one["v"] or "")
        for segment in [(), (("os", "ios"),)] if one["os"] else [()]:
            key = SeriesKey("default", "value", one["arm"] or one["v"] or "all", segment)
            value = 0 if failed else float(one["value"])
            (failures if failed else events)[key, one["ts"], value, origin] += 1
    return events, failures


def listed(*parts):
    events = Events.concat(parts)
    rows = zip(events.series, events.time, events.value, events.origin, strict=True)
    return Counter((events.keys[s], time, value, events.origins[o]) for s, time, value, o in rows)


def as_messages(records):
    return Messages([json.dumps(record).encode() for record in records])


def in_batches_of_messages(_):
    decoder = Decoder(CONFIG)
    starts = range(0, len(RECORDS), 7)
    return [decoder.decode_messages(as_messages(RECORDS[i : i + 7]), NOW) for i in starts]


def from_stdin(folder):
    pl.DataFrame(RECORDS).write_ndjson(folder / "events")
    with (folder / "events").open("rb") as stream:
        return list(iter(StdinSource(CONFIG, stream).read, None))


def from_csv(folder):
    pl.DataFrame(RECORDS).write_csv(folder / "events")
    return list(decode_data(folder / "events", CONFIG))


def from_frame(_):
    return list(decode_data(pl.DataFrame(RECORDS), CONFIG))


def through_the_shuffle(_):
    batch = SourceBatch.concat(list(map(SourceBatch.of, in_batches_of_messages(None))))
    batches = [(s, read_shuffle(data, CONFIG)) for s, data in shuffled(batch, 16, CONFIG)]
    for shard, one in batches:
        for rows in filter(len, (one.events, one.failures)):
            assert set((rows.user % 16).tolist()) == {shard}
            assert len(rows.origins) == len(set(rows.origin))
    return [one for _, one in batches]


@pytest.mark.parametrize(
    "source", [in_batches_of_messages, from_stdin, from_csv, from_frame, through_the_shuffle]
)
def test_every_source_agrees_with_a_plain_loop(source, tmp_path):
    batches = source(tmp_path)
    found = listed(*(b.events for b in batches)), listed(*(b.failures for b in batches))
    assert found == expected()


def test_the_spool_keeps_origins():
    spool = EventSpool(io.BytesIO(), run_rows=50)
    for decoded in in_batches_of_messages(None):
        spool.add(decoded.events)
    spool.flush()
    assert listed(*spool.between(0, NOW)) == expected()[0]


@pytest.mark.parametrize(
    ("condition", "failing", "unknown"),
    [
        ("s!=200", [500, "oops", {"a": 1}], 3),
        ("s>=500", [500], 5),
        ("s!=", [200, 500, "oops", {"a": 1}], 0),
        ("s=*", [200, 500, "oops", {"a": 1}], 0),
        ("s=", [None, "", "-"], 0),
        ("s=-|5*", [500, "-"], 0),
    ],
)
def test_a_missing_field_fails_only_if_that_is_asked_for(condition, failing, unknown):
    statuses = [200, 500, "oops", {"a": 1}, None, "", "-"]
    records = [EVENT | {"s": status, "ts": START + i} for i, status in enumerate(statuses)]
    decoded = decode(*records, failure=condition)
    assert [statuses[time - START] for time in decoded.failures.time] == failing
    assert (decoded.rows, decoded.notes.get("unknown_outcome", 0)) == (7, unknown)


def test_a_failure_needs_a_user_and_a_time_and_counts_for_each_value_field():
    failed = {"ok": False, "user_id": "u"}
    records = [{"ok": False}, failed | {"ts": "soon"}, failed | {"ts": 2 * NOW, "a": 1}]
    decoded = decode(*records, failure="ok=false", value="a,b", covariates="a")
    assert rejected(decoded) == [(0, "missing_user"), (1, "bad_time")]
    failures = decoded.failures
    assert [failures.keys[i].metric for i in failures.series] == ["a", "b"]
    assert (failures.time.tolist(), failures.covariates, values(decoded)) == ([NOW, NOW], None, [])


def test_a_failed_histogram_is_a_failure_for_each_of_its_events():
    def failed(count):
        histogram = HdrHistogram(1, 1000, 3)
        histogram.record_value(5, count)
        histogram.record_value(900, count)
        return EVENT | {"ok": False, "value": histogram.encode().decode()}

    decoded = decode(failed(2**30), failed(20), EVENT | {"ok": False}, failure="ok=false")
    assert (len(decoded.failures), decoded.failures.binned) == (41, None)
    assert rejected(decoded) == [(0, "histogram_too_large")]


def test_an_input_that_only_fails_is_accepted_and_has_an_end():
    data = {"user_id": [1, 2], "value": [None, -1], "ts": [START, START + 9000], "s": [500, 500]}
    aggregated = aggregate_data(data, Config(failure="s>=500"))
    assert (aggregated.snapshot().accepted, aggregated.now) == (2, START / 1000 + 9)
    monitor = streamq.Monitor(failure="s>=500")
    monitor.add(data)
    assert (monitor.report().accepted, monitor.report().rejected) == (2, {})


@pytest.mark.parametrize("write", [pl.DataFrame.write_csv, pl.DataFrame.write_ndjson])
@pytest.mark.parametrize(
    ("setting", "advice"),
    [
        ({"failure": "staus!=200"}, 'Correct --failure, perhaps to test "status"'),
        ({"host": "machine"}, "Pass --host pod"),
        ({"build": "commit"}, "Pass --build FIELD"),
    ],
)
def test_a_file_that_lacks_a_field_is_refused(tmp_path, write, setting, advice):
    write(pl.DataFrame(RECORDS), tmp_path / "events")
    with pytest.raises(ConfigError, match=advice):
        read(tmp_path / "events", **setting)


def test_with_builds_no_arm_is_missed():
    records = [EVENT | {"version": version} for version in ("stable", "canary")]
    assert "unread_arm" in decode(*records).quality.warnings
    other = [record | {"v": "1"} for record in records]
    assert decode(*other, build="v").quality.warnings == {}


def test_runaway_hosts_are_forgotten_and_long_ones_rejected():
    decoder, most = Decoder(Config(host="pod")), 0
    for start in range(0, 150_000, 10_000):
        pods = [f"pod-{i}" for i in range(start, start + 10_000)]
        events = decoder.decode_frame(pl.DataFrame(EVENT | {"pod": pods}), NOW).events
        assert [events.origins[i].host for i in events.origin] == pods
        most = max(most, len(decoder._origin_index._origins))
    assert most <= 70_000
    decoded = decode(EVENT | {"pod": "x" * 2000}, EVENT | {"pod": [1]}, EVENT, host="pod")
    assert rejected(decoded) == [(0, "label_too_long"), (1, "not_scalar")]


@pytest.mark.parametrize(
    ("name", "value"),
    [("origin", 1), ("origin", -1), ("series", 1), ("value", 1), ("origins", ["ab"])],
)
def test_damaged_failures_are_refused(name, value):
    decoded = decode(EVENT | {"status": 500}, **SETTINGS)
    ((_, message),) = shuffled(SourceBatch(failures=decoded.failures), 1, CONFIG)
    header, arrays = opened(message)
    if name == "origins":
        header["failures"][name] = value
    else:
        array_in(arrays, header["failures"]["columns"][name])[0] = value
    with pytest.raises(DamagedError):
        read_shuffle(sealed(header, arrays), CONFIG)


def test_only_failure_and_build_change_the_identity_of_state():
    changed = identity_of(Config(**SETTINGS)).keys() - identity_of(Config()).keys()
    assert changed == {"failure", "build"}
