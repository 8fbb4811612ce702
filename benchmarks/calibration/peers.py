"""The methods that streamq's is held beside."""

from dataclasses import replace

import numpy as np
from scipy.special import betaincinv, stdtrit

from streamq.stats.clustering import clustering_at, share_under
from streamq.stats.rank_bounds import Z95
from streamq.stats.standard_error import published_se


def published(quantiles):
    """The same estimates, with the published standard error whether or not it is sound."""
    variance, _ = clustering_at(quantiles.batch, quantiles.p)
    return replace(quantiles, se=published_se(quantiles.batch, quantiles.p, variance))


def ignoring_users(quantiles):
    """streamq's own interval, as if every event had come from a different user."""
    events = quantiles.batch.events
    size = events + np.zeros_like(quantiles.size)
    return replace(quantiles, size=size, users=events, freedom=events - 1)


@np.errstate(all="ignore")
def korn_graubard(quantiles):
    """The survey statistician's interval: Clopper-Pearson for the effective sample size.

    That size is also taken where the tail holds 20 users' worth of events, and the less is kept.
    """
    stack, p = quantiles.batch, quantiles.p
    n, users = stack.events, stack.users
    thick = np.minimum(20 / users, 0.5)
    m = n
    for level in (p, np.clip(p, thick, 1 - thick)):
        found = stack.find(level * n)
        fraction = (level * n - found.before) / (found.through - found.before)
        m = np.minimum(m, level * (1 - level) / share_under(stack, found.position, fraction)[1])
    m = m * (Z95 / stdtrit(users - 1, 0.975)) ** 2
    lower = stack.find(n * betaincinv(m * p, m * (1 - p) + 1, 0.025)).lower
    upper = stack.find(n * betaincinv(m * p + 1, m * (1 - p), 0.975)).upper
    return np.where((1 - p) ** m > 0.025, -np.inf, lower), np.where(p**m > 0.025, np.inf, upper)


def gbstats(user, values, quantiles):
    """GrowthBook's estimates and standard errors, from the raw events."""
    from gbstats.models.statistics import QuantileClusteredStatistic

    n, ordered = len(values), np.sort(values)
    counts = np.bincount(user).astype(np.float64)
    estimates, errors = [], []
    for p in quantiles:
        reach = Z95 * np.sqrt(p * (1 - p) / n)
        ranks = np.clip([p - reach, p, p + reach], 0, 1) * (n - 1)
        lower, estimate, upper = (
            np.interp(rank % 1, [0, 1], ordered[[int(rank), min(int(rank) + 1, n - 1)]])
            for rank in ranks
        )
        under = np.bincount(user, values <= estimate)
        statistic = QuantileClusteredStatistic(
            n=n,
            n_star=n,
            nu=p,
            quantile_hat=estimate,
            quantile_lower=lower,
            quantile_upper=upper,
            main_sum=under.sum(),
            main_sum_squares=(under**2).sum(),
            denominator_sum=n,
            denominator_sum_squares=(counts**2).sum(),
            main_denominator_sum_product=(under * counts).sum(),
            n_clusters=np.count_nonzero(counts),
        )
        estimates.append(estimate)
        errors.append(np.sqrt(statistic.variance / n))
    return estimates, errors
