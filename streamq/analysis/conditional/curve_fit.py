"""Fits the quantization estimator to one field, after transforming both axes.

Quantiles are preserved by any increasing transformation. The field is replaced by its ranks, which
gives cells of about equal size however skewed it is. The value is replaced by its asinh, which acts
as a logarithm that allows zero, so that the largest values alone do not decide the number of grid
points.
"""

import numpy as np

from streamq.analysis.conditional.optional_sklearn import estimator_class
from streamq.arrays import Floats
from streamq.errors import StreamqError

MAX_FITTED_EVENTS = 20_000
"""With more events than this, a fit uses a random sample of about this size."""

_KNOT_QUANTILES = np.linspace(0, 1, 1001)
_MIN_UNIT = 1e-280
"""Any recordable value can be divided by this without overflow."""


class CurveFit:
    """The `quantile` of `y` as a function of `x`, which must not be constant.

    The fit is seeded, so it is repeatable. `N` is the number of grid points, or None to choose it
    by cross-validation.
    """

    def __init__(self, x: Floats, y: Floats, quantile: float, N: int | None = None) -> None:
        rng = np.random.default_rng(0)
        if len(x) > MAX_FITTED_EVENTS:
            rows = np.union1d(
                rng.choice(len(x), MAX_FITTED_EVENTS, False), [x.argmin(), x.argmax()]
            )
            x, y = x[rows], y[rows]
        distinct, counts = np.unique(x, return_counts=True)
        ranks = np.cumsum(counts) - counts / 2
        self._unit = max(float(np.median(y[y > 0])) / 100, _MIN_UNIT) if y.any() else 1.0
        model = estimator_class()(quantile, N, random_state=rng)
        model.fit(np.interp(x, distinct, ranks)[:, None], np.arcsinh(y / self._unit))
        self._knots = np.unique(np.quantile(x, _KNOT_QUANTILES, method="inverted_cdf"))
        fitted = model.predict(np.interp(self._knots, distinct, ranks)[:, None])
        self._values = self._unit * np.sinh(fitted)
        self.events, self.grid_points = len(x), int(model.N_)

    def __call__(self, x: Floats | float) -> Floats:
        values = np.asarray(np.interp(x, self._knots, self._values))
        # The slope between two knots can overflow. The result must not be binned, because a NaN
        # would get a bin outside the layout.
        if not np.isfinite(values).all():
            raise StreamqError(
                "the values of a field to explain by are too close together to fit a curve. "
                "Multiply them by a large constant."
            )
        return values

    def adjust_to(self, x: Floats, y: Floats, target: float) -> Floats:
        """Move each value from its `x` to `target`, keeping its ratio to the curve."""
        return y * ((self(target) + self._unit) / (self(x) + self._unit))
