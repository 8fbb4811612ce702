"""The quantization estimator of a conditional quantile, as a scikit-learn regressor."""

from numbers import Integral, Real
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.metrics import d2_pinball_score, mean_pinball_loss
from sklearn.utils import check_scalar
from sklearn.utils.validation import check_is_fitted, validate_data

from streamq.analysis.conditional.quantization import cell_quantiles, clvq_grids, predict_quantiles
from streamq.arrays import Floats

_SIZES = (1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 120, 200)
_FOLDS = 5
_TRIAL_GRIDS = 8
_PATIENCE = 3


class QuantizationQuantileEstimator(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Predicts the `tau` quantile of y given X, assuming no form for the curve.

    The method is that of Charlier, Paindaveine and Saracco (2015). Columns of X are scaled to unit
    variance, and one that is constant is ignored.

    Parameters
    ----------
    tau : The quantile, between 0 and 1.
    N : The points in each grid, or None to choose by five-fold held-out pinball loss.
    n_grids : How many bootstrap grids to average the predictions of.
    p : The grids lower the mean `p`-th power of the distance to their nearest point.
    random_state : A seed, or a NumPy generator.

    Attributes
    ----------
    N_ : The points in each grid, which is never more than the distinct rows of X.
    held_out_loss_ : The pinball loss of each N that was tried; empty if N was given.
    grids_ : Shape (n_grids, N_, features), in the units of `(X - mean_) / scale_`.
    cell_quantiles_ : Shape (n_grids, N_); NaN where a cell is empty.
    """

    def __init__(
        self,
        tau: float = 0.5,
        N: int | None = None,
        n_grids: int = 50,
        p: float = 2,
        random_state: np.random.Generator | np.random.RandomState | int | None = None,
    ) -> None:
        self.tau = tau
        self.N = N
        self.n_grids = n_grids
        self.p = p
        self.random_state = random_state

    def fit(self, X: ArrayLike, y: ArrayLike) -> Self:
        """Fit the grids, and the quantile of `y` in each of their cells."""
        check_scalar(self.tau, "tau", Real, min_val=0, max_val=1, include_boundaries="neither")
        check_scalar(self.n_grids, "n_grids", Integral, min_val=1)
        check_scalar(self.p, "p", Real, min_val=1)
        if self.N is not None:
            check_scalar(self.N, "N", Integral, min_val=1)
        rows, values = validate_data(
            self, X, y, dtype=np.float64, y_numeric=True, ensure_min_samples=2
        )
        varies = np.ptp(rows, axis=0) > 0
        if not varies.any():
            raise ValueError("every column of X is constant, so y cannot be seen to depend on it")
        self.mean_ = rows.mean(axis=0)
        self.scale_ = np.where(varies, rows.std(axis=0), np.inf)
        rows = (rows - self.mean_) / self.scale_
        rng = np.random.default_rng(self.random_state)  # type: ignore[arg-type, unused-ignore]
        losses = self.held_out_loss_ = {} if self.N else self._try_sizes(rows, values, rng)
        size = self.N or min(losses, key=losses.__getitem__)
        self.grids_, self.cell_quantiles_ = self._fit_grids(rows, values, size, self.n_grids, rng)
        self.N_ = self.grids_.shape[1]
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """The quantile at each row of `X`. Beyond the data it is that of the outermost cells."""
        check_is_fitted(self)
        rows = (validate_data(self, X, dtype=np.float64, reset=False) - self.mean_) / self.scale_
        return predict_quantiles(rows, self.grids_, self.cell_quantiles_)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """The share of a constant's pinball loss that is saved. R² would reward the mean."""
        predicted = self.predict(X)
        return float(d2_pinball_score(y, predicted, sample_weight=sample_weight, alpha=self.tau))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # The bar is an R² of 0.5 on 200 rows of ten columns, nine of them noise: out of reach for
        # cells that weigh all columns alike, and `score` is not R².
        tags.regressor_tags.poor_score = True
        return tags

    def _fit_grids(
        self, rows: Floats, values: Floats, size: int, count: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        grids = clvq_grids(rows, size, n_grids=count, p=self.p, random_state=rng)
        return grids, cell_quantiles(rows, values, grids, self.tau)

    def _try_sizes(
        self, rows: Floats, values: Floats, rng: np.random.Generator
    ) -> dict[int, float]:
        """The held-out loss of ever finer grids, until a few in a row have been no better."""
        fold = rng.permutation(len(rows)) % _FOLDS
        count = min(self.n_grids, _TRIAL_GRIDS)
        # A cell needs room for an observation beyond its quantile.
        finest = max(1, len(rows) * min(self.tau, 1 - self.tau))
        losses: dict[int, float] = {}
        for size in (size for size in _SIZES if size <= finest):
            predicted = np.empty(len(rows))
            for held in (fold == number for number in np.unique(fold)):
                fitted = self._fit_grids(rows[~held], values[~held], size, count, rng)
                predicted[held] = predict_quantiles(rows[held], *fitted)
            losses[size] = float(mean_pinball_loss(values, predicted, alpha=self.tau))
            if np.argmin(list(losses.values())) < len(losses) - _PATIENCE:
                break
        return losses
