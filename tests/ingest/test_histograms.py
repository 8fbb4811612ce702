import base64
import io
import random
import re
import struct
import zlib
from pathlib import Path

import numpy as np
import polars as pl
import pytest
from hdrh.histogram import HdrHistogram
from hypothesis import given
from hypothesis import strategies as st

from streamq.analysis.analyze import decode_data
from streamq.config import Config
from streamq.errors import StreamqError
from streamq.events import Events
from streamq.export.hlog import LogInterval, write_hlog
from streamq.ingest.decoder import Decoder
from streamq.ingest.hdr_encoding import decode_histogram
from streamq.ingest.stream_reader import StreamReader
from streamq.sketch.bins import DEFAULT_LAYOUT
from streamq.sketch.hdr_conversion import to_hdr
from streamq.sketch.summary import Summary
from tests.support.decoding import NOW, decode, notes, read, rejected, rows, values
from tests.support.java import run_java

JAVA = Path(__file__).with_name("HistogramLogs.java")


def histogram(recorded, digits=3, lowest=1):
    result = HdrHistogram(lowest, 2**40, digits)
    for value in recorded:
        result.record_value(value)
    return result


def summary(counts):
    bins = DEFAULT_LAYOUT.index(np.array(list(counts), float))
    sums = np.outer(list(counts.values()), [1.0, 1, 0, 1])
    return Summary(bins=bins, sums=sums, events=sum(counts.values()))


def repack(payload):
    packed = zlib.compress(payload)
    return base64.b64encode(struct.pack(">II", 0x1C849314, len(packed)) + packed).decode()


def unpack(text):
    return zlib.decompress(base64.b64decode(text)[8:])


@given(
    st.lists(st.integers(0, 2**39), min_size=1, max_size=9),
    st.integers(1, 3),
    st.sampled_from([1, 1000]),
)
def test_buckets_equal_the_python_library(recorded, digits, lowest):
    source = histogram(recorded, digits, lowest)
    lows = sorted(map(source.get_lowest_equivalent_value, recorded))
    buckets = decode_histogram(source.encode())
    middles = [(low + source.get_highest_equivalent_value(low)) / 2 for low in lows]
    assert np.repeat(buckets.values, buckets.counts).tolist() == (middles if digits > 2 else lows)


def test_a_histogram_in_place_of_a_value_lands_in_the_raw_values_bins():
    raw = np.random.default_rng(0).lognormal(8, 2, 500).astype(int)
    event = {"user_id": 1, "value": histogram(raw.tolist()).encode().decode(), "os": "ios"}
    events = decode({"user_id": 2, "value": 5}, event, segments="os").events
    assert (events.value[0], events.binned[0]) == (5, 0)
    overall = events.take((events.binned > 0) & (events.series == events.series[0]))
    assert events.binned.sum() == 2 * 500
    bins = np.repeat(DEFAULT_LAYOUT.index(overall.value), overall.binned)
    assert bins.tolist() == sorted(DEFAULT_LAYOUT.index(raw.astype(float)))


def test_a_histogram_is_scaled_and_limited():
    whole = histogram([1500]).encode().decode()
    cells = [
        whole,
        repack(unpack(whole) + bytes(2**24)),
        whole[:-9],
        histogram([]).encode().decode(),
    ]
    decoded = decode(*({"value": cell} for cell in cells), no_user=True, scale=0.001)
    assert values(decoded) == [1.5]
    assert rejected(decoded) == [
        (1, "histogram_too_large"),
        (2, "bad_histogram"),
        (3, "missing_value"),
    ]


def test_small_messages_cannot_unpack_to_a_huge_batch():
    header = struct.pack(">IIiiqqd", 0x1C849313, 10**6, 0, 5, 1, 2**40, 1.0)
    bombs = [{"value": repack(header + b"\2" * 10**6)}] * 6
    decoded = decode(*bombs, {"value": histogram([7]).encode().decode()}, no_user=True)
    assert rejected(decoded) == [(4, "histogram_too_large"), (5, "histogram_too_large")]
    assert decoded.events.value[-1] == 7


@pytest.mark.parametrize("source", ["file", "frame", "stream"])
def test_dense_histograms_are_unpacked_a_few_at_a_time(tmp_path, source):
    counts = np.random.default_rng(0).integers(1, 9, 2000)
    cells = [to_hdr(np.arange(2000), counts).encode().decode()] * 1000 + ["-1"]
    frame, config = pl.DataFrame({"value": cells}), Config(no_user=True)
    frame.write_csv(path := tmp_path / "dense")
    if source == "stream":
        follower, batches = StreamReader(io.BytesIO(path.read_bytes()), Decoder(config)), []
        while not follower.ended:
            batches += filter(None, [follower.read(60, NOW)])
    else:
        batches = list(decode_data(path if source == "file" else frame, config))
    assert max(len(batch.events) for batch in batches) < 500_000
    assert sum(batch.events.binned.sum() for batch in batches if batch.events) == 1000 * sum(counts)
    assert rejected(*batches) == [(1000 if source == "frame" else 1002, "negative_value")]


def test_damaged_histograms_are_rejected_or_recordable():
    rng, payload, cells = random.Random(0), unpack(histogram([0, 5, 10**9]).encode()), []
    for _ in range(3000):
        damaged = bytearray(payload)
        for _ in range(rng.randrange(1, 4)):
            at, size = rng.randrange(len(damaged)), rng.choice([1, 1, 9])
            damaged[at : at + size] = rng.choice([rng.randbytes(size), b"\xff" * size])
        cells.append(repack(damaged))
    decoded = decode(*({"user_id": i, "value": cell} for i, cell in enumerate(cells)))
    events = decoded.events
    assert len(set(events.user)) + len(decoded.rejections) == len(cells)
    assert ((events.value >= 0) & (events.value < 2**44) & (events.binned > 0)).all()


def test_reading_a_log_that_java_wrote(tmp_path):
    (path := tmp_path / "java").write_text(run_java(JAVA))
    [batch] = read(path, user="interval")
    assert [
        (key.metric, time - 1_766_188_800_000, value) for key, _, time, value in rows(batch)
    ] == [
        ("whole", 1000, 0),
        ("whole", 1000, 129),
        ("whole", 1000, pytest.approx(123_456_789, rel=5e-4)),
        ("coarse", 3000, pytest.approx(2_000_000, rel=8e-3)),
        *(("fractions", 4000, pytest.approx(x, rel=2**-10)) for x in (0.00125, 250.5, 90_000)),
    ]
    assert batch.events.binned.tolist() == [2, 5 * 10**9, 2**31 + 1, 7, 4, 3 * 10**9, 1]
    assert (rejected(batch), batch.notes) == ([], {"coarse_histogram": 1})


EXPORTS = [
    {0: 1, 1: 2, 129: 5 * 10**9, 123_456_789: 2**31 + 1},
    {0.000013: 3, 0.182833: 2**33, 6.967515: 1},
    {20.666: 1, 45.79: 2, 618.24: 3},
]


def test_java_reads_the_logs_that_we_write(tmp_path):
    paths = [tmp_path / str(number) for number in range(len(EXPORTS))]
    for path, counts in zip(paths, EXPORTS, strict=True):
        path.write_text(write_hlog([LogInterval(summary(counts), 1.7e9, 1.7e9 + 60, "a/b%20c=d")]))
    lines = run_java(JAVA, *paths).splitlines()
    for path, counts, line in zip(paths, EXPORTS, lines, strict=True):
        tag, start, end, *buckets = line.split()
        scale = int(re.search(r"ValueScale: (\d+)", path.read_text())[1])
        found, tallies = np.array([bucket.split(":") for bucket in buckets], np.int64).T
        assert (tag, start, end) == ("a/b%20c=d", "1700000000000", "1700000060000")
        assert tallies.tolist() == list(counts.values())
        assert (found / scale).tolist() == pytest.approx(list(counts), rel=1.5e-3)


@pytest.mark.parametrize("counts", [*EXPORTS, {}])
def test_an_export_reads_back_in_its_own_unit(tmp_path, counts):
    (path := tmp_path / "log").write_text(write_hlog([LogInterval(summary(counts), 0, 1)]))
    events = Events.concat([batch.events for batch in read(path, no_user=True)])
    assert events.value.tolist() == pytest.approx(list(counts), rel=1.5e-3)
    assert not counts or events.binned.tolist() == list(counts.values())


def test_a_scale_ends_with_its_log(tmp_path):
    plain = f"#[Histogram log format version 1.3]\n0,1,0,{histogram([9]).encode().decode()}\n"
    (path := tmp_path / "log").write_text(
        write_hlog([LogInterval(summary({2.5: 1}), 0, 1)]) + plain
    )
    assert values(*read(path, no_user=True)) == pytest.approx([2.5, 9], rel=1.5e-3)


def test_whole_values_are_exported_unscaled_and_exactly():
    log = write_hlog([LogInterval(summary({7: 1, 129: 2, 2047: 1}), 0, 1)])
    decoded = HdrHistogram.decode(log.rsplit(",", 1)[1].strip())
    assert [decoded.get_count_at_value(value) for value in (7, 129, 2047)] == [1, 2, 1]


def test_an_export_refuses_to_lose_precision():
    with pytest.raises(StreamqError, match="Choose another scale"):
        write_hlog([LogInterval(summary({0.25: 1}), 0, 1)], scale=1)


def test_the_real_jhiccup_log(real_data):
    batches = read(real_data / "tools" / "jhiccup.hlog", no_user=True)
    events = Events.concat([batch.events for batch in batches])
    assert (events.binned.sum(), rejected(*batches)) == (48_761, [])
    p999 = np.quantile(events.value, 0.999, weights=events.binned, method="inverted_cdf")
    assert DEFAULT_LAYOUT.upper(DEFAULT_LAYOUT.index(np.array([p999]))) - 1 == 1_745_879_039
    assert notes(*batches) == {"coarse_histogram": 62}
