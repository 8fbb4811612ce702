import numpy as np
import pytest
from scipy import stats

from streamq.sketch.bins import LogLinear
from streamq.stats.effects import Effects
from streamq.stats.quantiles import estimate_quantiles
from streamq.stats.summary_batch import SummaryBatch
from streamq.stats.threshold_share import share_over
from tests.support.snapshots import clustered, view

LEVELS = (0.5, 0.95, 0.999)


def estimate(*views, p=LEVELS):
    ends = np.transpose([(one.low, one.high) for one in views])
    return estimate_quantiles(SummaryBatch([one.summary for one in views], *ends), p)


@pytest.mark.parametrize("z", [1.96, 5.33])
@pytest.mark.parametrize("p", [0.01, 0.5, 0.95, 0.999])
def test_on_independent_events_each_end_holds_by_the_exact_binomial(p, z):
    """The values are 1 to n, so each equals its rank to within a bin's width."""
    sizes = np.unique(np.geomspace(2, 30_000, 80).astype(int))
    quantiles = estimate(*(view(None, np.arange(1, n + 1)) for n in sizes), p=[p])
    lower, upper = np.ceil(quantiles.lower(z)[:, 0]), np.floor(quantiles.upper(z)[:, 0])
    too_high, too_low = stats.binom.cdf(lower - 1, sizes, p), stats.binom.sf(upper - 1, sizes, p)
    assert max(too_high.max(), too_low.max()) <= stats.norm.sf(z)
    assert max(too_high.max(), too_low.max()) > stats.norm.sf(z) / 3


def test_repeating_each_users_event_adds_no_certainty():
    values = clustered(1, 400)[1][:3000]
    once = estimate(view(None, values))
    repeated = estimate(view(np.repeat(np.arange(3000), 50), np.repeat(values, 50)))
    assert repeated.size == pytest.approx(once.size)
    assert repeated.upper() == pytest.approx(once.upper(), rel=0.01)


def test_ties_do_not_hide_clustering():
    users = np.repeat(np.arange(1000), 100)
    for values in (np.full(len(users), 10), 10 + (users % 4 == 0), 10 + (users == 7)):
        assert estimate(view(users, values)).size == pytest.approx(1000, rel=0.01)


def test_intervals_widen_with_confidence():
    quantiles = estimate(view(*clustered(2, 3000)))
    zs = [0.5, 1.96, 3, 5.33, 7]
    lower, upper = (np.vstack([end(z) for z in zs]) for end in (quantiles.lower, quantiles.upper))
    assert (lower[1:] <= lower[:-1]).all()
    assert (upper[1:] >= upper[:-1]).all()
    assert (lower[0] < quantiles.estimate).all()
    assert (quantiles.estimate < upper[0]).all()


def test_events_needed_is_roughly_what_it_takes():
    users, values = clustered(3, 20_000)
    for n in (300, 3000):
        needed = int(estimate(view(users[:n], values[:n])).events_needed()[0, 2])
        for total, bounded in (((n + needed) // 4, False), (n + needed * 3 // 2, True)):
            upper = estimate(view(users[:total], values[:total])).upper()
            assert np.isfinite(upper[0, 2]) == bounded


def test_the_p_value_is_where_the_effects_interval_touches_zero():
    arms = estimate(*(view(*clustered(s, 2000, scale=0.9 + s / 100)) for s in range(20)))
    effects = Effects(arms, estimate(view(*clustered(99, 2000))).take(np.zeros(20, int)))
    p_values = effects.p_value()
    for alpha in (0.5, 0.05, 0.001):
        effect, _ = effects.intervals(stats.norm.isf(alpha / 2))
        assert np.array_equal(p_values < alpha, (effect.lower > 0) | (effect.upper < 0))
    assert 5 < (p_values < 0.05).sum() < 55


def test_with_plenty_of_data_intervals_are_those_of_the_delta_method():
    arm, control = (estimate(view(*clustered(s, 20_000, scale=s)), p=[0.5]) for s in (2, 1))
    effects = Effects(arm, control)
    effect, lift = effects.intervals()
    relative = np.hypot(arm.se / arm.estimate, control.se / control.estimate)
    assert effects.lift_se == pytest.approx(relative * arm.estimate / control.estimate)
    assert effect.upper - effect.lower == pytest.approx(2 * 1.96 * effects.effect_se, rel=0.15)
    assert lift.upper - lift.lower == pytest.approx(2 * 1.96 * effects.lift_se, rel=0.15)


@pytest.mark.parametrize(("arm", "control"), [(128.5, 127.5), (159.5, 96.5), (159.5, 128.5)])
def test_coarse_bins_widen_intervals_to_cover_any_value_in_the_bin(arm, control):
    def coarse(value):
        values = np.append(np.full(5000, value), [1, 1000])
        return estimate(view(None, values, layout=LogLinear(2)), p=[0.5])

    effect, lift = Effects(coarse(arm), coarse(control)).intervals()
    assert effect.lower <= arm - control <= effect.upper
    assert lift.lower <= arm / control - 1 <= lift.upper


@pytest.mark.parametrize("threshold", [0, 100, 100.5, 300, 1e5, 1e30])
def test_the_share_over_a_threshold_is_that_of_the_raw_events(threshold):
    users, values = clustered(4, 500)
    over = values.round() > threshold
    residuals = np.bincount(users, over - over.mean())
    share, se = share_over(estimate(view(users, values.round())).batch, np.full((1, 1), threshold))
    assert share == pytest.approx(over.mean())
    expected = np.sqrt(500 / 499 * (residuals**2).sum()) / len(over)
    assert se == pytest.approx(expected or np.nan, nan_ok=True)  # NaN in place of zero.


def test_a_threshold_inside_a_coarse_bin_takes_its_part_of_the_bin():
    batch = SummaryBatch([view(None, np.linspace(64, 255, 10_000), layout=LogLinear(1)).summary])
    assert share_over(batch, np.full((1, 1), 150.0))[0] == pytest.approx(105 / 191, abs=1e-3)
