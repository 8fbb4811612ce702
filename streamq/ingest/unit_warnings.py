"""Warns where values written with a unit may not be in the unit of the other values."""

import numpy as np

from streamq.arrays import Ints
from streamq.config.input import InputConfig
from streamq.events import SeriesKey
from streamq.ingest.values import Values

_MAX_METRICS = 10_000


class UnitWarnings:
    """Its warnings never clear, because the window `all` keeps the values that caused them."""

    def __init__(self, config: InputConfig) -> None:
        self._scale, self._scale_is_set = config.scale, "scale" in config.model_fields_set
        self._bare: set[tuple[str, str]] = set()
        """The experiments and metrics that have had a number other than zero without a unit."""
        self._with_unit: set[tuple[str, str]] = set()
        self._known_keys: tuple[SeriesKey, ...] = ()
        self._unseen = np.empty(0, np.bool_)
        """Which of the known keys have had no such number."""
        self.warnings: dict[str, str] = {}

    def observe(self, values: Values, keys: tuple[SeriesKey, ...], series: Ints) -> None:
        if values.has_unit is not None and values.has_unit.any():
            if self._scale != 1:
                self.warnings["unscaled_units"] = (
                    "Values written with a unit are read in milliseconds. "
                    f"--scale {self._scale:g} applies only to numbers without one."
                )
            _add_metrics(self._with_unit, keys, series[values.has_unit])
        if self._scale_is_set or self._scale != 1 or "mixed_units" in self.warnings:
            return
        if keys is not self._known_keys:
            self._learn_keys(keys)
        if self._unseen.any():
            bare = (values.value > 0) & self._unseen[series]
            new = series[bare if values.has_unit is None else bare & ~values.has_unit]
            _add_metrics(self._bare, keys, new)
            self._unseen[new] = False
        if both := self._with_unit & self._bare:
            self.warnings["mixed_units"] = (
                f'Some values of "{min(both)[1]}" have a unit and some have none, which were taken '
                "to be milliseconds. Pass --scale 1 if they are, or --scale 1000 if they are "
                "seconds."
            )

    def _learn_keys(self, keys: tuple[SeriesKey, ...]) -> None:
        """Look only at the new keys. They follow the known ones unless the index was reset."""
        known = len(self._known_keys) if keys[: len(self._known_keys)] == self._known_keys else 0
        new = [not key.segment and key[:2] not in self._bare for key in keys[known:]]
        self._unseen = np.append(self._unseen[:known], np.array(new, np.bool_))
        self._known_keys = keys


def _add_metrics(metrics: set[tuple[str, str]], keys: tuple[SeriesKey, ...], series: Ints) -> None:
    if len(series) and len(metrics) < _MAX_METRICS:
        metrics.update(keys[index][:2] for index in np.flatnonzero(np.bincount(series)).tolist())
