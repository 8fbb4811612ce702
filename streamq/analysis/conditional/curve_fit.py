"""Fits the estimator to one field, on the scales that suit its cells.

A quantile follows any rising transformation. Ranks of the field give cells of about equal size
however skewed it is. Logarithms of the value keep its largest values from deciding N alone, and
asinh is a logarithm that allows zero.
"""

import numpy as np

from streamq.analysis.conditional.optional_sklearn import estimator_class
from streamq.arrays import Floats

MAX_FITTED = 20_000
"""A fit uses a random sample of about this many events at most."""

_KNOTS = np.linspace(0, 1, 1001)


class Fit:
    """The `quantile` of `y` as a function of `x`, which must vary. It is seeded."""

    def __init__(self, x: Floats, y: Floats, quantile: float, N: int | None = None) -> None:
        rng = np.random.default_rng(0)
        if len(x) > MAX_FITTED:
            rows = np.union1d(rng.choice(len(x), MAX_FITTED, False), [x.argmin(), x.argmax()])
            x, y = x[rows], y[rows]
        levels, repeats = np.unique(x, return_counts=True)
        ranks = np.cumsum(repeats) - repeats / 2
        self._unit = float(np.median(y[y > 0])) / 100 if y.any() else 1.0
        model = estimator_class()(quantile, N, random_state=rng)
        model.fit(np.interp(x, levels, ranks)[:, None], np.arcsinh(y / self._unit))
        self._knots = np.unique(np.quantile(x, _KNOTS, method="inverted_cdf"))
        fitted = model.predict(np.interp(self._knots, levels, ranks)[:, None])
        self._values = self._unit * np.sinh(fitted)
        self.events, self.grid_points = len(x), int(model.N_)

    def __call__(self, x: Floats | float) -> Floats:
        return np.asarray(np.interp(x, self._knots, self._values))

    def carry(self, x: Floats, y: Floats, to: float) -> Floats:
        """Each value as it would be at `to`, if it kept its proportion to the curve."""
        return y * ((self(to) + self._unit) / (self(x) + self._unit))
