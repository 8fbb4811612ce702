"""Conditional quantiles: how a quantile of the value changes with other fields.

`QuantizationQuantileEstimator` and `explain` need scikit-learn, from the extra `conditional`. The
other names do not.
"""

from typing import TYPE_CHECKING

from streamq.analysis.conditional.explanation import Explanation
from streamq.analysis.conditional.from_events import explain
from streamq.analysis.conditional.model import Curve, Panel, Range
from streamq.analysis.conditional.quantization import (
    cell_quantiles,
    clvq_grids,
    predict_quantiles,
    voronoi_assign,
)

if TYPE_CHECKING:
    from streamq.analysis.conditional.estimator import QuantizationQuantileEstimator

__all__ = [
    "Curve",
    "Explanation",
    "Panel",
    "QuantizationQuantileEstimator",
    "Range",
    "cell_quantiles",
    "clvq_grids",
    "explain",
    "predict_quantiles",
    "voronoi_assign",
]


def __getattr__(name: str) -> object:
    if name == "QuantizationQuantileEstimator":
        from streamq.analysis.conditional.optional_sklearn import estimator_class

        return estimator_class()
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
