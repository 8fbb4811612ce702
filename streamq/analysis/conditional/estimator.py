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

_CANDIDATE_SIZES = (1, 2, 3, 5, 8, 12, 20, 30, 50, 80, 120, 200)
_FOLDS = 5
_TRIAL_GRIDS = 8
_PATIENCE = 3


class QuantizationQuantileEstimator(RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """Predicts the `tau` quantile of y given X, without assuming a form for the curve.

    The method is that of Charlier, Paindaveine and Saracco (2015). The columns of X are scaled to
    unit variance, and a constant column is ignored.

    Args:
        tau: The quantile, between 0 and 1.
        N: The number of points in each grid, or None to choose it by five-fold cross-validation of
            the pinball loss.
        n_grids: The number of bootstrap grids whose predictions are averaged.
        p: The grids minimize the mean `p`-th power of the distance to their nearest point.
        random_state: A seed or a NumPy generator.

    Attributes:
        N_: The number of points in each grid. It never exceeds the number of distinct rows of X.
        held_out_loss_: The cross-validated pinball loss of each N tried. Empty if `N` was given.
        mean_: The mean of each column of X.
        scale_: The standard deviation of each column of X, or infinity for a constant column.
        grids_: The grids, of shape (n_grids, N_, features), in units of `(X - mean_) / scale_`.
        cell_quantiles_: The quantile of y in each cell, of shape (n_grids, N_). NaN for an empty
            cell.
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
        """Fit the grids, and the quantile of `y` in each of their cells.

        Args:
            X: The covariates, of shape (samples, features), with at least two samples.
            y: The value of each sample.

        Returns:
            The estimator itself.

        Raises:
            ValueError: A parameter is out of range, the data is misshapen or not finite, or every
                column of `X` is constant.
        """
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
        losses = self.held_out_loss_ = {} if self.N else self._cross_validate(rows, values, rng)
        size = self.N or min(losses, key=losses.__getitem__)
        self.grids_, self.cell_quantiles_ = self._fit_grids(rows, values, size, self.n_grids, rng)
        self.N_ = self.grids_.shape[1]
        return self

    def predict(self, X: ArrayLike) -> Floats:
        """Predict the quantile at each row of `X`.

        Args:
            X: The covariates, of shape (samples, features).

        Returns:
            A prediction for each row. Beyond the training data, it is that of the outermost cells.
        """
        check_is_fitted(self)
        rows = (validate_data(self, X, dtype=np.float64, reset=False) - self.mean_) / self.scale_
        return predict_quantiles(rows, self.grids_, self.cell_quantiles_)

    def score(self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None) -> float:
        """Return the D² pinball score. The usual R² would reward predicting the mean.

        Args:
            X: The covariates, of shape (samples, features).
            y: The observed value of each sample.
            sample_weight: The weight of each sample. By default they are equal.

        Returns:
            The share of the best constant's pinball loss that the model removes. The best is 1.
        """
        predicted = self.predict(X)
        return float(d2_pinball_score(y, predicted, sample_weight=sample_weight, alpha=self.tau))

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        # Without this tag, scikit-learn's checks require a score of 0.5 on 200 rows of ten columns,
        # nine of them noise. Cells that weigh all columns equally cannot reach that, and the
        # threshold is meant for R², which `score` is not.
        tags.regressor_tags.poor_score = True
        return tags

    def _fit_grids(
        self, rows: Floats, values: Floats, size: int, n_grids: int, rng: np.random.Generator
    ) -> tuple[Floats, Floats]:
        grids = clvq_grids(rows, size, n_grids=n_grids, p=self.p, random_state=rng)
        return grids, cell_quantiles(rows, values, grids, self.tau)

    def _cross_validate(
        self, rows: Floats, values: Floats, rng: np.random.Generator
    ) -> dict[int, float]:
        """Return the held-out loss of each grid size, until several in a row are no better."""
        fold = rng.permutation(len(rows)) % _FOLDS
        n_grids = min(self.n_grids, _TRIAL_GRIDS)
        # A cell must be large enough to expect an observation beyond its quantile.
        max_size = max(1, len(rows) * min(self.tau, 1 - self.tau))
        losses: dict[int, float] = {}
        for size in (size for size in _CANDIDATE_SIZES if size <= max_size):
            predicted = np.empty(len(rows))
            for held_out in (fold == number for number in np.unique(fold)):
                fitted = self._fit_grids(rows[~held_out], values[~held_out], size, n_grids, rng)
                predicted[held_out] = predict_quantiles(rows[held_out], *fitted)
            losses[size] = float(mean_pinball_loss(values, predicted, alpha=self.tau))
            if np.argmin(list(losses.values())) < len(losses) - _PATIENCE:
                break
        return losses
