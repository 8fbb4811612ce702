"""Settings for what is estimated and how arms are compared. Changing them needs no state reset."""

import re
from decimal import Decimal
from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from streamq.config.section import CommaSeparated, Duration, Section, seconds
from streamq.events import SeriesKey
from streamq.formatting import printable


def _check_quantile(quantile: float) -> float:
    if not 0 < quantile < 1:
        raise ValueError(f"{quantile:g} is not above 0 and less than 1; write P95 as 0.95")
    return quantile


def _units_by_metric(given: object) -> object:
    """A unit that names no metric is for all the others, and has the key `*`."""
    if not isinstance(given, str):
        return given
    pairs = (item.rpartition("=") for item in given.split(",") if item.strip())
    return {metric.strip() or "*": unit.strip() for metric, _, unit in pairs}


Unit = Annotated[str, Field(max_length=20)]
Quantile = Annotated[float, AfterValidator(_check_quantile)]
Margin = Annotated[float, Field(ge=0)]

_OBJECTIVE = re.compile(
    r"(?:(?P<metric>.+?)\s*[:\s]\s*)?p(?P<percentile>\d+(?:\.\d+)?)\s*"
    r"(?P<side><=?|>=?|under|over)\s*(?P<threshold>[\d.]+(?:e[-+]?\d+)?)",
    re.IGNORECASE,
)


class ObjectiveConfig(Section):
    """A threshold for a quantile, given as a table or as text such as `latency_ms:p95<300`."""

    quantile: Quantile
    under: Margin | None = None
    over: Margin | None = None
    metric: str | None = None
    experiment: str | None = None
    """If `metric` or `experiment` is unset, the objective applies to every metric or experiment."""
    segment: dict[str, str] = Field(default_factory=dict, max_length=1)
    """If it is empty, the objective applies to the overall series."""

    def applies_to(self, key: SeriesKey) -> bool:
        return (
            self.experiment in (None, key.experiment)
            and self.metric in (None, key.metric)
            and tuple(self.segment.items()) == key.segment
        )

    @model_validator(mode="before")
    @classmethod
    def _from_text(cls, value: object) -> object:
        if not isinstance(value, str):
            return value
        if not (match := _OBJECTIVE.fullmatch(value.strip())):
            raise ValueError(f"{value!r} is not an objective; write it like latency_ms:p95<300")
        digits = match["percentile"]
        scale = 10 ** len(digits) if digits.startswith("99") and digits.isdecimal() else 100
        side = "under" if match["side"].lower().startswith(("<", "under")) else "over"
        quantile = float(Decimal(digits) / scale)  # p999 and p99.9 are both exactly 0.999.
        return {"metric": match["metric"], "quantile": quantile, side: match["threshold"]}

    @model_validator(mode="after")
    def _check_one_threshold(self) -> Self:
        if (self.under is None) == (self.over is None):
            raise ValueError('an objective needs a threshold: either "under" or "over"')
        return self


class AnalysisConfig(Section):
    quantiles: Annotated[tuple[Quantile, ...], CommaSeparated] = (0.5, 0.95, 0.999)
    control: str = "control"
    controls: dict[str, str] = Field(default_factory=dict)
    """The control arm of each experiment whose control differs from the setting `control`."""
    weights: dict[str, dict[str, Annotated[float, Field(gt=0)]]] = Field(default_factory=dict)
    """The intended split of users, by experiment and arm. It turns on the sample ratio check."""
    alpha: float = Field(0.05, ge=1e-12, le=0.5)
    """The probability that an experiment ever gets a false verdict in the window `all`."""
    min_effect: Margin = 0.01
    """The smallest lift that counts as a regression or an improvement."""
    tolerance: Margin = 0.05
    """An arm is safe once it is known to be worse than the control by no more than this."""
    failure_tolerance: float = Field(0.005, ge=0, le=1)
    """The same for the share of events that fail, as a difference: 0.005 is half a point."""
    promote_quantiles: Annotated[tuple[Quantile, ...], CommaSeparated] = (0.5, 0.95)
    """The quantiles that must be shown to be within tolerance before an arm is promoted."""
    warm_up: Annotated[float, BeforeValidator(seconds), Field(ge=0)] = 0.0
    """For how long a new run of an arm, or a new host, is not judged."""
    one_look: bool = False
    """Declare that the input is finished and will be judged only once, which needs less data."""
    baseline_margin: Margin = 0.2
    """Replaces both `min_effect` and `tolerance` when a series is compared with its own past."""
    new_normal_after: Annotated[Duration, Field(le=7 * 86400)] = 86400.0
    """An incident that has not recovered for this long ends, and its level counts as normal."""
    unit: Annotated[dict[str, Unit], BeforeValidator(_units_by_metric)] = Field(
        default_factory=dict
    )
    """The unit of the values, after scaling: `ms` for every metric, or `latency=ms,size=kB`."""
    resolution: Margin | None = None
    """The step to which values were rounded, after scaling. Zero declares that they are exact."""
    higher_is_better: Annotated[tuple[str, ...], CommaSeparated] = ()
    """The metrics, such as a frame rate, for which a decrease is a regression."""
    objectives: Annotated[tuple[ObjectiveConfig, ...], CommaSeparated] = ()

    def control_of(self, experiment: str) -> str:
        return self.controls.get(experiment, self.control)

    def unit_of(self, metric: str) -> str:
        return printable(self.unit.get(metric, self.unit.get("*", "")))

    @field_validator("quantiles", "promote_quantiles")
    @classmethod
    def _sort_quantiles(cls, quantiles: tuple[float, ...]) -> tuple[float, ...]:
        if not quantiles:
            raise ValueError("give at least one, such as 0.5,0.95,0.999")
        return tuple(sorted(set(quantiles)))

    @field_validator("weights")
    @classmethod
    def _check_weights(cls, weights: dict[str, dict[str, float]]) -> dict[str, dict[str, float]]:
        for experiment, arms in weights.items():
            if len(arms) < 2:
                raise ValueError(f"{experiment!r} needs a weight for each of two or more arms")
        return weights
