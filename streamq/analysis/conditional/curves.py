"""Builds an explanation from each arm's events, whether they come from files or reservoirs."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from streamq.analysis.conditional.curve_fit import CurveFit
from streamq.analysis.conditional.explanation import Explanation
from streamq.analysis.conditional.model import Curve, Panel
from streamq.analysis.conditional.optional_sklearn import estimator_class
from streamq.analysis.conditional.range_comparisons import Observations, compare_ranges
from streamq.arrays import Floats
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from streamq.events import SeriesKey
from streamq.formatting import percentile
from streamq.report.controls import Controls

DEFAULT_QUANTILE = 0.95

_X_QUANTILES = np.linspace(0.02, 0.98, 49)
_MIN_TAIL_EVENTS = 5


def check_request(quantile: float) -> None:
    """Check the quantile, and that scikit-learn is installed, before any data is read."""
    if not 1e-9 <= quantile <= 1 - 1e-9:
        raise ConfigError(f"quantile: should be between 0 and 1, such as 0.95; got {quantile:g}.")
    estimator_class()


def explain_series(
    fields: Mapping[str, Mapping[SeriesKey, Observations]],
    quantile: float,
    window: str,
    config: Config,
) -> Explanation:
    """Build a panel for each field and metric. Raises `StreamqError` if no curve can be fitted."""
    warnings: list[str] = []
    no_curve: list[str] = []
    groups: dict[tuple[SeriesKey, str], dict[str, Observations]] = defaultdict(dict)
    for by, series in fields.items():
        for key, observations in sorted(series.items()):
            usable = observations.take(np.isfinite(observations.x))
            if reason := _why_no_curve(by, usable, quantile):
                no_curve.append(f"{key} has no curve: {reason}")
                continue
            if skipped := len(observations.x) - len(usable.x):
                warnings.append(
                    f"{skipped:,} of {len(observations.x):,} events of {key} have no "
                    f'number in "{by}", and were left out.'
                )
            groups[key._replace(arm=""), by][key.arm] = usable
    if not groups:
        raise StreamqError(no_curve[0] if no_curve else "there are no events to explain.")
    controls = Controls((key for series in fields.values() for key in series), config)
    panels = [
        _panel(key, by, arms, quantile, controls, config) for (key, by), arms in groups.items()
    ]
    warnings += [*no_curve, *dict.fromkeys(_missing_control_warnings(panels, controls))]
    return Explanation(quantile, window, tuple(panels), tuple(warnings))


def withhold_verdicts(explanation: Explanation, reason: str) -> Explanation:
    """Replace every verdict with `insufficient_data`, because events are known to be missing."""
    panels = tuple(
        replace(panel, ranges=tuple(replace(r, verdict="insufficient_data") for r in panel.ranges))
        for panel in explanation.panels
    )
    warning = f"No verdict is given, because events are missing: {reason}"
    return replace(explanation, panels=panels, warnings=(warning, *explanation.warnings))


def _why_no_curve(by: str, usable: Observations, quantile: float) -> str | None:
    needed = math.ceil(round(_MIN_TAIL_EVENTS / min(quantile, 1 - quantile, 0.25), 6))
    if not len(usable.x):
        return f'no event has a number in "{by}". Check the name; for text, use --segments.'
    if len(usable.x) < needed:
        return (
            f'P{percentile(quantile)} needs {needed:,} events with "{by}", and there are '
            f"{len(usable.x):,}. Gather more, or choose a quantile nearer the median."
        )
    if usable.x.min() == usable.x.max():
        return f'"{by}" is always {usable.x[0]:g}. Choose a field that varies.'
    return None


def _missing_control_warnings(panels: list[Panel], controls: Controls) -> Iterator[str]:
    for panel in panels:
        if panel.control is None and len(panel.curves) > 1:
            yield (
                f"Experiment {panel.experiment!r} has no curve for the control "
                f"{controls.of(panel.experiment)!r}, so its arms are not compared. "
                "Name it with --control."
            )


def _panel(
    key: SeriesKey,
    by: str,
    arms: Mapping[str, Observations],
    quantile: float,
    controls: Controls,
    config: Config,
) -> Panel:
    name = controls.of(key.experiment)
    control = name if name in arms else None
    pooled = np.concatenate([observations.x for observations in arms.values()])
    x = np.unique(np.quantile(pooled, _X_QUANTILES, method="inverted_cdf"))
    if len(x) == 1:  # One value holds nearly all the events.
        x = np.unique([pooled.min(), x[0], pooled.max()])
    order = sorted(arms, key=lambda arm: arm != control)
    curves = tuple(_curve(arm, arms[arm], x, quantile) for arm in order)
    compared = {arm: one for arm, one in arms.items() if controls.is_arm(key._replace(arm=arm))}
    ranges = (
        [] if control is None else compare_ranges(compared, control, key.metric, quantile, config)
    )
    labels = key.experiment, key.metric, dict(key.segment)
    return Panel(*labels, by, control, tuple(x.tolist()), curves, tuple(ranges))


def _curve(arm: str, observations: Observations, x: Floats, quantile: float) -> Curve:
    fit = CurveFit(observations.x, observations.y, quantile)
    inside = (x >= observations.x.min()) & (x <= observations.x.max())
    estimates = (y if ok else None for y, ok in zip(fit(x).tolist(), inside, strict=True))
    return Curve(arm, fit.events, fit.grid_points, tuple(estimates))
