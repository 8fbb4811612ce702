"""What the guarantee rests on: bounded sensitivity, the right noise, and no other way out."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from streamq.analysis.privacy import contribution_bounds as contributions
from streamq.analysis.privacy.contribution_bounds import collect_contributions
from streamq.analysis.privacy.noise import opendp_noise, scale_for, variance
from streamq.analysis.privacy.parameters import PrivacyParameters
from streamq.analysis.privacy.release import release_events
from streamq.analysis.privacy.series_selection import DELTA, popular_series, vote_threshold
from streamq.config import Config
from streamq.events import SeriesKey
from tests.support.noise import ARMS, events_of, seeded_noise, two_arms

CONFIG = Config(bins="linear:20:0:400", segments=["os"])
PUBLIC = {"experiment": "a,b", "metric": "x,y", "arm": "control,canary", "os": "mac,linux"}
KEYS = [
    SeriesKey(experiment, metric, arm, segment)
    for experiment in ("a", "b", "secret")
    for metric in "xy"
    for arm in ("control", "canary")
    for segment in ((), (("os", "mac"),), (("os", "linux"),))
]


def queries(events, parameters, config=CONFIG):
    """Every exact array that is handed to the noise, with its scale."""
    asked = []

    def spy(counts, scale):
        asked.append((counts.copy(), scale))
        return counts

    release_events([events], config, parameters, spy, np.random.default_rng(0))
    return asked


def loss(one, other):
    """The privacy loss between two inputs: each query's L1 distance over its scale."""
    assert [scale for _, scale in one] == [scale for _, scale in other]
    return sum(np.abs(a - b).sum() / scale for (a, scale), (b, _) in zip(one, other, strict=True))


@settings(max_examples=20)
@given(
    st.lists(
        st.tuples(st.integers(0, len(KEYS) - 1), st.floats(0, 1e6), st.integers(0, 10**12)),
        max_size=200,
    ),
    st.integers(1, 6),
)
def test_no_user_costs_more_than_epsilon_whatever_they_send(rows, cap):
    others = [(series, 100.0, 0) for series in range(len(KEYS))]
    series, values, binned = map(np.array, zip(*others, *rows, strict=True))
    users = [*range(len(others)), *[999] * len(rows)]
    events = events_of(KEYS, series, users, values, binned)
    parameters = PrivacyParameters(0.7, cap, PUBLIC)
    assert (
        loss(queries(events, parameters), queries(events.take(slice(len(others))), parameters))
        <= 0.7
    )


def test_a_user_who_is_everywhere_costs_the_whole_of_epsilon():
    """With a cap of one the bound is tight, so no noise is wasted either."""
    series = np.repeat(np.arange(len(KEYS) * 2 // 3), 50)
    events, parameters = (
        events_of(KEYS, series, series * 0, series),
        PrivacyParameters(1, 1, PUBLIC),
    )
    spent = loss(queries(events, parameters), queries(events.take(slice(0)), parameters))
    assert 1 - 1e-9 < spent <= 1


def test_finding_the_labels_comes_out_of_the_same_epsilon():
    users = np.r_[np.arange(1000), [9999] * 50]
    events = events_of(ARMS, users % 2, users, users % 300)
    parameters, config = PrivacyParameters(1, 1), Config(bins=CONFIG.bins)
    spent = loss(
        queries(events, parameters, config), queries(events.take(slice(1000)), parameters, config)
    )
    assert 1 - 1e-9 < spent <= 1


def test_the_papers_mechanism_costs_epsilon_for_an_event_and_more_for_a_user():
    parameters, config = (
        PrivacyParameters(1, public={"arm": "control"}, mechanism="paper"),
        Config(bins=CONFIG.bins),
    )
    events = events_of(ARMS, [0] * 10, [7] * 10, np.arange(10) * 30)
    whole = queries(events, parameters, config)
    assert loss(whole, queries(events.take(slice(9)), parameters, config)) == pytest.approx(1)
    assert loss(whole, queries(events.take(slice(1)), parameters, config)) == pytest.approx(9)


@pytest.mark.parametrize("mechanism", ["groups", "paper"])
def test_the_report_depends_on_the_events_only_through_the_noisy_counts(mechanism):
    """Replay one release's noisy counts over other values, times and numbers of events."""
    rng, tape = np.random.default_rng(0), []
    config = Config(bins="linear:40:0:4000", quantiles=[0.5], objectives=["p50<500"])
    parameters = PrivacyParameters(5, public={"arm": "control,canary"}, mechanism=mechanism)
    events = two_arms(rng, 1000)
    _, firsts = np.unique(events.user, return_index=True)
    other = replace(events, value=events.value * 7, time=events.time + 10**9).take(firsts)

    def recording(counts, scale):
        tape.append(seeded_noise(rng)(counts, scale))
        return tape[-1]

    first = release_events([events], config, parameters, recording, rng)
    assert first.results[0].estimate
    assert release_events([other], config, parameters, lambda *_: tape.pop(0), rng) == first


@pytest.mark.parametrize("epsilon", [0.0001, 0.1, 1, 100])
def test_one_users_label_is_released_with_a_chance_under_delta(epsilon):
    rate = 1 / scale_for(1, epsilon)
    chance = math.exp(-rate * (vote_threshold(epsilon) - 1)) / (1 + math.exp(-rate))
    assert chance <= DELTA


def test_a_user_with_many_labels_has_one_vote():
    keys = [SeriesKey("default", f"metric-{n}", "all") for n in range(50)]
    rng = np.random.default_rng(0)
    kept = collect_contributions(
        [events_of(keys, range(50), [1] * 50, range(50))], CONFIG.layout, 5, rng
    )
    assert len(popular_series(kept, 0.1, lambda votes, _: votes + 10**6, rng)) == 1
    assert popular_series(kept, 0.1, seeded_noise(rng), rng) == []


def test_the_order_of_the_input_does_not_show_in_the_labels():
    rng, users = np.random.default_rng(0), np.arange(2000)
    for keys in ARMS, ARMS[::-1]:
        kept = collect_contributions(
            [events_of(keys, users % 2, users, users)], CONFIG.layout, 5, rng
        )
        assert popular_series(kept, 0.1, seeded_noise(rng), rng) == sorted(ARMS)


def test_the_cap_holds_across_batches_as_a_plain_count_says(monkeypatch):
    monkeypatch.setattr(contributions, "_MIN_ROWS_TO_CAP", 100)
    rng = np.random.default_rng(0)
    series, users = rng.integers(len(KEYS), size=3000), rng.geometric(0.05, 3000)
    events = events_of(KEYS, series, users, users)
    batches = [events.take(slice(start, start + 200)) for start in range(0, 3000, 200)]
    kept = collect_contributions(batches, CONFIG.layout, 3, rng).rows

    def by_family(series, users):
        keys = (KEYS[number] for number in series)
        families = ((key.experiment, key.metric, bool(key.segment)) for key in keys)
        return Counter(zip(families, map(int, users), strict=True))

    expected = {owner: min(count, 3) for owner, count in by_family(series, users).items()}
    assert by_family(kept["series"], kept["user"]) == expected


def test_the_kept_events_are_a_uniform_sample_even_of_pre_aggregated_rows():
    """Each user has 6 events in one row and 4 single ones in a later batch, and keeps 3."""
    users, rng = np.arange(5000), np.random.default_rng(0)
    first = events_of(ARMS, users * 0, users, users * 0, np.full(5000, 6))
    second = events_of(ARMS, [0] * 20_000, np.repeat(users, 4), [100] * 20_000)
    kept = collect_contributions([first, second], CONFIG.layout, 3, rng).rows
    from_first = kept.group_by("user").agg((pl.col("bin") == 0).sum())["bin"].to_numpy()
    expected = 5000 * stats.hypergeom(10, 6, 3).pmf(range(4))
    assert stats.chisquare(np.bincount(from_first), expected).pvalue > 0.01


@pytest.mark.parametrize("scale", [1.0, 11.7])
def test_opendp_and_the_seeded_sampler_draw_from_the_same_distribution(scale):
    """By the Dvoretzky-Kiefer-Wolfowitz bound, this fails by chance under once in 10^12 runs."""
    counts, truth = np.arange(100_000).reshape(4, -1), stats.dlaplace(1 / scale)
    bound, points = math.sqrt(math.log(4e12) / (2 * counts.size)), np.arange(-300, 300)
    for noise in opendp_noise(), seeded_noise(np.random.default_rng(0)):
        drawn = np.sort(noise(counts, scale) - counts, axis=None)
        observed = np.searchsorted(drawn, points, "right") / counts.size
        assert np.abs(observed - truth.cdf(points)).max() < bound
    assert variance(scale) == pytest.approx(truth.var())
