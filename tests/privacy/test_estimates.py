import numpy as np
import pytest

from benchmarks.privacy import PUBLIC, alike, releases, ten_each
from streamq.analysis.privacy.contribution_bounds import collect_contributions
from streamq.analysis.privacy.grouped_mechanism import GROUPS, NoiseScales, noisy_series
from streamq.analysis.privacy.noise import variance
from streamq.analysis.privacy.noisy_quantiles import NoisyQuantile
from streamq.analysis.privacy.parameters import PrivacyParameters
from streamq.analysis.privacy.release import release_events
from streamq.config import Config
from tests.support.noise import ARMS, events_of, seeded_noise, two_arms
from tests.support.snapshots import clustered, report, view

pytestmark = pytest.mark.filterwarnings("error")


def release(events, parameters, **settings):
    rng = np.random.default_rng(0)
    return release_events([events], Config(**settings), parameters, seeded_noise(rng), rng)


def test_reconciled_counts_and_their_variance_are_those_of_least_squares():
    layout, rng, drawn = Config(bins="linear:10:0:10").layout, np.random.default_rng(0), []

    def noise(counts, scale):
        drawn.append(seeded_noise(rng)(counts, scale))
        return drawn[-1]

    (series,) = noisy_series(
        collect_contributions([], layout, 5, rng), ARMS[:1], layout, 5, NoiseScales(3, 9), noise
    )
    design = np.vstack([np.eye(11), np.arange(11) // 3 == np.arange(4)[:, None]])
    fitted = np.linalg.lstsq(design, np.hstack(drawn[:2]).T)[0].T
    assert np.diff(series.cumulative) == pytest.approx(fitted)
    covariance = GROUPS * variance(3) * np.linalg.inv(design.T @ design)
    weights = [(np.arange(11) < edge) - 0.9 for edge in range(12)]
    assert series.noise_variance(0.9) == pytest.approx([w @ covariance @ w for w in weights])


def test_a_lift_of_ten_percent_reads_within_a_point():
    (released,) = releases(1, 100_000, PrivacyParameters(1))
    median, p95, p999 = released.comparisons
    assert median.lift == pytest.approx(0.1, abs=0.01)
    assert 0.07 < median.lift_lower < 0.1 < median.lift_upper < 0.13
    assert (median.verdict, p95.verdict) == ("regression", "regression")
    assert (p999.lift, p999.p_value, p999.verdict) == (None, None, "insufficient_data")
    assert "The noise hides P99.9 in 2 of 2 series" in released.warnings[0]
    assert released.results[0].users == pytest.approx(100_000, abs=1000)


@pytest.mark.parametrize(("draw", "epsilon"), [(clustered, 1), (alike, 100)])
def test_intervals_cover_and_errors_match_the_spread(draw, epsilon):
    """From mostly noise to mostly clustering, on bins too fine for rounding to help."""
    layout, rng = Config(bins="linear:400:80:120").layout, np.random.default_rng(1)
    scales, found = NoiseScales.for_budget(ARMS, 5, epsilon), []
    for _ in range(300):
        users, values = draw(rng, 3000)
        kept = collect_contributions([events_of(ARMS, users * 0, users, values)], layout, 5, rng)
        (series,) = noisy_series(kept, ARMS[:1], layout, 5, scales, seeded_noise(rng))
        found.append(NoisyQuantile(series, 0.5))
    assert np.mean([one.lower() <= 100 <= one.upper() for one in found]) >= 0.93
    spread = np.std([one.estimate for one in found])
    assert np.nanmean([one.se for one in found]) == pytest.approx(spread, rel=0.25)


def test_with_little_noise_and_no_cap_it_agrees_with_the_plain_report():
    events = two_arms(np.random.default_rng(0), 5000)
    private = release(
        events, PrivacyParameters(1000, 100), quantiles=[0.5, 0.9], bins="log-linear:128:1:4096"
    )
    arms = {key.arm: events.take(events.series == n) for n, key in enumerate(ARMS)}
    plain = report({arm: view(e.user, e.value) for arm, e in arms.items()}, quantiles=[0.5, 0.9])
    for noisy, exact in zip(private.results, plain.results, strict=True):
        assert noisy.estimate == pytest.approx(exact.estimate, rel=0.003)
        assert (noisy.events, noisy.users) == pytest.approx((exact.events, exact.users), abs=20)
    assert "promises almost nothing" in private.warnings[0]


def test_ties_stay_inside_the_interval():
    events = two_arms(np.random.default_rng(0), 20_000, lift=0)
    events.value[:] = np.round(events.value / 50) * 50
    released = release(events, PrivacyParameters(1), quantiles=[0.5])
    assert all(result.lower <= 100 <= result.upper < 101 for result in released.results)
    assert released.comparisons[0].verdict == "safe"


def test_a_control_of_zero_has_an_effect_and_no_lift():
    events = two_arms(np.random.default_rng(0), 10_000)
    events.value[events.series == 0] = 0
    (change,) = release(events, PrivacyParameters(1), quantiles=[0.5]).comparisons
    assert (change.lift, change.verdict) == (None, "regression")
    assert change.effect_lower < 110 < change.effect_upper


def test_a_withheld_control_is_not_said_to_be_empty():
    events = two_arms(np.random.default_rng(0), 1000)
    released = release(events.take((events.series == 1) | (events.user < 5)), PrivacyParameters(1))
    assert '"control" is not in the release' in released.warnings[0]
    assert ({result.arm for result in released.results}, released.comparisons) == ({"canary"}, ())


def test_a_series_of_pure_noise_gives_no_number():
    for released in releases(100, 1, PrivacyParameters(1, public=PUBLIC), bins="log-linear:2"):
        assert {(r.estimate, r.lower, r.upper) for r in released.results} == {(None, None, None)}
        assert {c.verdict for c in released.comparisons} == {"insufficient_data"}


def test_an_arm_off_the_scale_has_no_estimate_but_is_a_regression():
    events = two_arms(np.random.default_rng(0), 10_000, lift=3)
    released = release(
        events, PrivacyParameters(1), quantiles=[0.5, 0.99], bins="log-linear:16:10:200"
    )
    assert (released.results[0].estimate, released.results[0].lower) == (None, 200)
    median, tail = released.comparisons
    assert (median.lift, median.verdict) == (None, "regression")
    assert (tail.lift, tail.verdict) == (None, "insufficient_data")


def test_objectives_and_the_sample_ratio_are_judged_from_the_noisy_counts():
    events = two_arms(np.random.default_rng(0), 20_000)
    settings = {"quantiles": [0.5], "objectives": ["p50<105"], "bins": "log-linear:64:8:1024"}
    for canary, split, verdict in (1, "ok", "regression"), (2, "mismatch", "invalid"):
        weights = {"default": {"control": 1, "canary": canary}}
        released = release(events, PrivacyParameters(1), weights=weights, **settings)
        assert [objective.status for objective in released.objectives] == ["breached", "met"]
        assert released.experiments[0].sample_ratio == split
        assert released.comparisons[0].verdict == verdict


def test_the_papers_mechanism_shrinks_the_lift_and_gives_no_verdict():
    settings = {"bins": "linear:100:0:500", "quantiles": [0.5]}
    (paper,) = releases(
        1, 10_000, PrivacyParameters(1, public=PUBLIC, mechanism="paper"), ten_each, **settings
    )
    assert 0 < paper.comparisons[0].lift < 0.03
    assert paper.results[1].estimate > 200
    assert paper.comparisons[0].verdict == "insufficient_data"
    assert (paper.privacy.unit, "biased" in paper.warnings[0]) == ("event", True)
