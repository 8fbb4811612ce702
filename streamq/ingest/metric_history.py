"""Remembers what kind of values each metric has had, which decides what some records mean."""

import threading
from collections.abc import Iterable

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.events import SeriesKey
from streamq.ingest.values import Values

_MAX_METRICS = 100_000


class MetricHistory:
    """It is thread-safe. A metric is named by its experiment and its own name."""

    def __init__(self) -> None:
        self._measured: set[tuple[str, str]] = set()
        """The metrics that have had a value, whether or not it was accepted."""
        self._numeric: set[tuple[str, str]] = set()
        """The metrics that have had a value that is not 0, 1, true or false."""
        self._keys: tuple[SeriesKey, ...] = ()
        self._is_numeric = np.empty(0, np.bool_)
        """For each of `_keys`."""
        self._lock = threading.Lock()

    def stray_booleans(
        self, values: Values, keys: tuple[SeriesKey, ...], series: Ints
    ) -> Bools | None:
        """Take in a batch's values, and return those that are true or false in a numeric metric.

        There, `false` stands for a failure and not for zero. `series` indexes `keys`.
        """
        with self._lock:
            if keys is not self._keys:
                self._find_numeric(keys)
            undecided = ~self._is_numeric
            if undecided.any() and len(rows := np.flatnonzero(undecided[series])):
                other = (values.value[rows] != 0) & (values.value[rows] != 1)
                if values.is_boolean is not None:
                    other &= ~values.is_boolean[rows]
                _add(self._measured, (keys[i] for i in np.unique(series[rows])))
                if other.any():
                    _add(self._numeric, (keys[i] for i in np.unique(series[rows[other]])))
                    self._find_numeric(keys)
            if values.is_boolean is None:
                return None
            return values.is_boolean & self._is_numeric[series]

    def record_bad_values(self, keys: Iterable[SeriesKey]) -> None:
        with self._lock:
            _add(self._measured, keys)

    def is_measured(self, key: SeriesKey) -> bool:
        """If not, its records are some other kind of event, and lacking a value loses nothing."""
        return key[:2] in self._measured

    def _find_numeric(self, keys: tuple[SeriesKey, ...]) -> None:
        self._keys = keys
        self._is_numeric = np.array([key[:2] in self._numeric for key in keys], np.bool_)


def _add(metrics: set[tuple[str, str]], keys: Iterable[SeriesKey]) -> None:
    if len(metrics) < _MAX_METRICS:
        metrics.update(key[:2] for key in keys)
