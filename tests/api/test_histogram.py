import copy
import pickle

import numpy as np
import pytest
from hdrh.histogram import HdrHistogram

import streamq
from tests.support.events import traffic

EVENTS = traffic(6000)
VALUES, USERS = (np.array([event[name] for event in EVENTS]) for name in ("value", "user_id"))


def histogram(values, users=None):
    result = streamq.Histogram()
    result.add(values, users)
    return result


def test_merging_parts_that_share_users_gives_the_report_of_the_whole():
    first, *rest = (histogram(VALUES[start::3], USERS[start::3]) for start in range(3))
    merged = first.merge(*rest)
    assert (first.events, merged.events, merged.users) == (2000, 6000, 300)
    for result in streamq.analyze({"value": VALUES, "user_id": USERS}).results:
        p = result.quantile
        assert merged.quantile(p) == pytest.approx(
            np.quantile(VALUES, p, method="inverted_cdf"), rel=1e-3
        )
        assert (merged.standard_error(p), *merged.interval(p)) == (
            result.se,
            result.lower,
            result.upper,
        )


def test_values_without_users_are_independent():
    alone, numbered = histogram(VALUES), histogram(VALUES, range(len(VALUES)))
    assert alone.users == 6000
    assert alone.standard_error(0.5) == numbered.standard_error(0.5)
    assert alone.standard_error(0.5) < histogram(VALUES, USERS).standard_error(0.5) / 2


def test_one_user_has_no_standard_error():
    assert histogram([1, 2, 3], ["a"] * 3).standard_error(0.5) is None


def test_a_bad_value_adds_nothing():
    result = streamq.Histogram()
    with pytest.raises(ValueError, match="index 1: negative_value"):
        result.add([1, -1])
    with pytest.raises(ValueError, match="empty"):
        result.quantile(0.5)


@pytest.mark.parametrize(
    "duplicate", [copy.copy, copy.deepcopy, lambda one: pickle.loads(pickle.dumps(one))]
)
def test_a_copy_goes_its_own_way(duplicate):
    original = histogram(VALUES[:3000], USERS[:3000])
    before, copied = original.interval(0.5), duplicate(original)
    copied.add(VALUES[3000:], USERS[3000:])
    assert (original.events, original.interval(0.5)) == (3000, before)
    assert copied.interval(0.5) == histogram(VALUES, USERS).interval(0.5)


def recorded(values, digits=3, lowest=1):
    result = HdrHistogram(lowest, 10**9, digits)
    for value in values:
        result.record_value(int(value))
    return result


def buckets(hdr):
    return {i.value_iterated_to: i.count_at_value_iterated_to for i in hdr.get_recorded_iterator()}


def test_integers_convert_to_the_hdr_histogram_that_records_them():
    values = np.append(np.rint(VALUES * 30), [0, 1, 2047, 2048])
    assert buckets(histogram(values).to_hdr()) == buckets(recorded(values))


def test_an_hdr_histogram_survives_the_round_trip():
    original = recorded(VALUES * 30)
    assert buckets(streamq.Histogram.from_hdr(original).to_hdr()) == buckets(original)


@pytest.mark.parametrize("p", [0.5, 0.95, 0.999])
def test_scaled_conversions_keep_their_quantiles(p):
    exact = np.quantile(VALUES, p, method="inverted_cdf")
    converted = histogram(VALUES, USERS).to_hdr(scale=1000)
    assert converted.get_total_count() == 6000
    assert converted.get_value_at_percentile(100 * p) / 1000 == pytest.approx(exact, rel=2e-3)
    back = streamq.Histogram.from_hdr(recorded(VALUES * 1000), scale=1000)
    assert back.quantile(p) == pytest.approx(exact, rel=2e-3)


def test_an_hdr_histogram_for_each_user_keeps_the_clustering():
    values = np.rint(VALUES)
    first, *rest = (
        streamq.Histogram.from_hdr(recorded(values[user == USERS]), user=user)
        for user in sorted(set(USERS.tolist()))[:40]
    )
    own = np.isin(USERS, sorted(set(USERS.tolist()))[:40])
    merged, direct = first.merge(*rest), histogram(values[own], USERS[own])
    assert (merged.users, merged.interval(0.5)) == (40, direct.interval(0.5))


def test_a_conversion_that_would_lose_digits_says_so():
    with pytest.raises(ValueError, match="Pass scale=1000000"):
        histogram([0.0123, 5]).to_hdr()


@pytest.mark.parametrize("coarse", [{"digits": 1}, {"lowest": 1000}])
@pytest.mark.parametrize("centre", [4700, 5000, 5100])
def test_an_interval_allows_for_coarse_buckets(coarse, centre):
    values = np.random.default_rng(0).normal(centre, 20, 3000)
    converted = streamq.Histogram.from_hdr(recorded(values, **coarse), scale=1000)
    for one in (converted, streamq.Histogram().merge(converted), copy.copy(converted)):
        lower, upper = one.interval(0.5)
        assert lower < centre / 1000 < upper < lower + 0.53


@pytest.mark.parametrize("count", [-1, 2**63])
def test_an_impossible_count_is_refused(count):
    hdr = recorded([7])
    hdr.record_value(5, count)
    with pytest.raises(ValueError, match="must be positive"):
        streamq.Histogram.from_hdr(hdr)


def test_empty_histograms_convert():
    assert streamq.Histogram.from_hdr(streamq.Histogram().to_hdr()).events == 0
