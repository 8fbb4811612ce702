"""The resolution of HdrHistograms whose buckets are wider than our bins."""

import random

import pytest
from hdrh.histogram import HdrHistogram

from streamq.events import SeriesKey
from tests.support.decoding import decode, read, rows


def encoded(values, lowest, digits):
    histogram = HdrHistogram(lowest, 10**12, digits)
    for value in values:
        histogram.record_value(value)
    return histogram.encode().decode()


@pytest.mark.parametrize(("lowest", "digits"), [(1, 1), (1, 2), (1000, 2), (10**6, 3), (10**6, 4)])
def test_every_recorded_value_is_within_the_resolution(lowest, digits):
    rng = random.Random(digits)
    for _ in range(15):
        value = int(10 ** rng.uniform(3.5, 8.5))
        decoded = decode({"value": encoded([value], lowest, digits)}, no_user=True, scale=1e-6)
        [(absolute, relative)], [found] = decoded.quality.resolutions.values(), decoded.events.value
        assert abs(found - value * 1e-6) <= max(absolute, relative * found)
        assert absolute <= lowest * 1e-6
        assert relative <= 10.0**-digits
        assert decoded.notes == {"coarse_histogram": 1}


@pytest.mark.parametrize(("value", "lowest"), [(5, 1), (10**9, 1), (10**9, 1000)])
def test_buckets_as_fine_as_our_bins_have_no_resolution(value, lowest):
    decoded = decode({"value": encoded([value], lowest, 3)}, no_user=True)
    assert (decoded.quality.resolutions, decoded.notes) == ({}, {})


def test_the_coarsest_histogram_counts_for_its_overall_series():
    records = [
        {"arm": arm, "os": "x", "a": 1, "b": encoded([5000, 6000], lowest, 3)}
        for arm, lowest in (("fine", 1), ("coarse", 1024), ("coarse", 64))
    ]
    decoded = decode(*records, no_user=True, value="a,b", segments="os")
    assert decoded.quality.resolutions == {SeriesKey("default", "b", "coarse"): (512, 0)}


def test_a_log_has_its_own_scale_and_its_times_have_no_zone(tmp_path):
    line = f"1700000000,1,0,{encoded([5000], 1024, 3)}"
    header = "#[Histogram log format version 1.3]\n#[ValueScale: 1000]"
    (path := tmp_path / "log").write_text(f"{header}\n{line}\n")
    [batch] = read(path, no_user=True, scale=2, time_zone="Asia/Tokyo")
    assert list(batch.quality.resolutions.values()) == [(1.024, 0)]
    assert rows(batch)[0][2] == 1_700_000_000_000
