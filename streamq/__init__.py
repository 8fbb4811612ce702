"""Streaming quantiles with standard errors that respect clustering by user.

The names here and in `streamq.conditional` are the public API. Every other module is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from streamq.errors import ConfigError, StreamqError

if TYPE_CHECKING:
    from streamq.analysis.aa import AAReport as AAReport
    from streamq.analysis.aa import aa as aa
    from streamq.analysis.aa_permutations import AAResult as AAResult
    from streamq.analysis.analyze import analyze as analyze
    from streamq.analysis.bootstrap import BootstrapCheck as BootstrapCheck
    from streamq.analysis.bootstrap import bootstrap as bootstrap
    from streamq.analysis.fit_bins import fit_bins as fit_bins
    from streamq.analysis.histogram import Histogram as Histogram
    from streamq.analysis.privacy.parameters import Privacy as Privacy
    from streamq.analysis.privacy.parameters import PrivateReport as PrivateReport
    from streamq.analysis.privacy.release import release as release
    from streamq.analysis.ratio import ratio as ratio
    from streamq.analysis.ratio_model import RatioComparison as RatioComparison
    from streamq.analysis.ratio_model import RatioReport as RatioReport
    from streamq.analysis.ratio_model import RatioResult as RatioResult
    from streamq.report.incident_model import Cause as Cause
    from streamq.report.incident_model import Incident as Incident
    from streamq.report.incident_model import NormalRange as NormalRange
    from streamq.report.model import Alert as Alert
    from streamq.report.model import Baseline as Baseline
    from streamq.report.model import Comparison as Comparison
    from streamq.report.model import Decision as Decision
    from streamq.report.model import Experiment as Experiment
    from streamq.report.model import FailureRate as FailureRate
    from streamq.report.model import Loss as Loss
    from streamq.report.model import Objective as Objective
    from streamq.report.model import Report as Report
    from streamq.report.model import Result as Result
    from streamq.report.model import Window as Window
    from streamq.service.embedded import Monitor as Monitor
    from streamq.sketch.reservoir import Reservoir as Reservoir

# Imported on first use, so that the command line does not wait for what it does not need.
_NAMES = {
    "analysis.aa": "AAReport aa",
    "analysis.aa_permutations": "AAResult",
    "analysis.analyze": "analyze",
    "analysis.bootstrap": "BootstrapCheck bootstrap",
    "analysis.fit_bins": "fit_bins",
    "analysis.histogram": "Histogram",
    "analysis.privacy.parameters": "Privacy PrivateReport",
    "analysis.privacy.release": "release",
    "analysis.ratio": "ratio",
    "analysis.ratio_model": "RatioComparison RatioReport RatioResult",
    "report.incident_model": "Cause Incident NormalRange",
    "report.model": (
        "Alert Baseline Comparison Decision Experiment FailureRate Loss Objective Report Result "
        "Window"
    ),
    "service.embedded": "Monitor",
    "sketch.reservoir": "Reservoir",
}
_MODULES = {name: f"streamq.{module}" for module, names in _NAMES.items() for name in names.split()}

__all__ = ["ConfigError", "StreamqError"]
__all__ += _MODULES

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _MODULES:
            raise AttributeError(f"module 'streamq' has no attribute {name!r}")
        return getattr(import_module(_MODULES[name]), name)
