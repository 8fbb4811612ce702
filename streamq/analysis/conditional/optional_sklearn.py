"""Imports the estimator on demand, so that a missing scikit-learn always gives the same error."""

from typing import TYPE_CHECKING

from streamq.errors import StreamqError

if TYPE_CHECKING:
    from streamq.analysis.conditional.estimator import QuantizationQuantileEstimator


class MissingExtraError(StreamqError, ImportError):
    """The extra `conditional` is not installed."""


def estimator_class() -> "type[QuantizationQuantileEstimator]":
    try:
        from streamq.analysis.conditional.estimator import QuantizationQuantileEstimator
    except ImportError as error:
        if not (error.name or "").startswith("sklearn"):
            raise
        raise MissingExtraError(
            "conditional quantiles need scikit-learn 1.6 or later. "
            'Install it with: pip install "streamq[conditional]"'
        ) from None
    return QuantizationQuantileEstimator
