"""Critical values and p-values that stay valid when a result is checked repeatedly."""

import numpy as np
from scipy.special import gammaln, ndtri

from streamq.arrays import Floats

FALSE_ALARM_PERIOD = 30 * 86400
"""The seconds per expected false alarm, at most, over all of an experiment's rolling windows."""

_TIGHTEST_AT = 5000
"""The effective sample size near which `growing_z` is smallest."""
_PRIOR_CONCENTRATION = 1000
"""The Dirichlet prior's concentration. It suits splits one or two percentage points off."""


def growing_z(size: Floats, alpha: Floats | float) -> Floats:
    """The critical value at which intervals on a growing sample all hold with probability 1 - α.

    This is the asymptotic confidence sequence of Waudby-Smith and others, with the effective sample
    size m = `size` in place of the number of observations:

        r = (-2 ln α + ln(1 - 2 ln α)) / 5000
        z² = (mr + 1) / (mr) · (ln(mr + 1) - 2 ln α)
    """
    log_alpha = np.log(alpha)
    scaled_size = size * (np.log(1 - 2 * log_alpha) - 2 * log_alpha) / _TIGHTEST_AT
    z: Floats = np.sqrt((scaled_size + 1) / scaled_size * (np.log1p(scaled_size) - 2 * log_alpha))
    return z


def one_look_z(alpha: Floats | float) -> Floats:
    """The two-sided critical value of a test that is made once."""
    z: Floats = -ndtri(alpha / 2)
    return z


def rolling_z(interval: float, tests: Floats | float, alpha: float) -> Floats:
    """The two-sided Bonferroni critical value for `tests` tests repeated every `interval` seconds.

    One round of tests shares the error rate `interval` / `FALSE_ALARM_PERIOD`, capped at `alpha`.
    """
    return one_look_z(min(interval / FALSE_ALARM_PERIOD, alpha) / tests)


def sample_ratio_p_value(users: Floats, weights: Floats) -> Floats:
    """The sequential p-value for the null hypothesis that users are split as `weights` says.

    `users` holds the counts, with arms on the last axis. The p-value is 1 / the Bayes factor of a
    Dirichlet-multinomial alternative against the multinomial null (Lindon and Malek), capped at 1.
    Under the null that factor is a martingale, so P(the p-value ever falls below α) ≤ α.
    """
    shares = weights / weights.sum()
    prior = _PRIOR_CONCENTRATION * shares
    log_bayes_factor = _log_beta(prior + users) - _log_beta(prior) - users @ np.log(shares)
    p_value: Floats = np.exp(-np.maximum(log_bayes_factor, 0))
    return p_value


def _log_beta(shapes: Floats) -> Floats:
    """The logarithm of the multivariate beta function, over the last axis."""
    log_beta: Floats = gammaln(shapes).sum(axis=-1) - gammaln(shapes.sum(axis=-1))
    return log_beta
