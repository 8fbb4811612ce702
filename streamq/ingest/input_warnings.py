"""Keeps the warnings that stand about an input. No warning shows a record or a user id."""

import threading
from collections import Counter

from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig
from streamq.config.state import StateConfig
from streamq.events import SeriesKey
from streamq.ingest.field_sample import FieldSample
from streamq.ingest.field_warnings import FieldWarnings
from streamq.ingest.metric_history import MetricHistory
from streamq.ingest.otlp.user_warning import UserFallbackWarnings
from streamq.ingest.records import Records
from streamq.ingest.time_reader import Times
from streamq.ingest.time_warnings import TimeWarnings
from streamq.ingest.unit_warnings import UnitWarnings
from streamq.ingest.values import Values


class InputWarnings:
    """Watches an input, which is live until `start_finite_input` is called. It is thread-safe.

    Times get warnings only where rolling windows are kept. A finite input has those only if
    `config` sets them, and an `InputConfig` alone has none.
    """

    def __init__(self, config: InputConfig) -> None:
        self._windows = config.windows if isinstance(config, StateConfig) else ()
        self._windows_are_set = "windows" in config.model_fields_set
        self._live = True
        self._fields, self._units = FieldWarnings(config), UnitWarnings(config)
        self._times, self._users = TimeWarnings(config), UserFallbackWarnings()
        self._lock = threading.Lock()
        self.history = MetricHistory()
        """Kept here because it too must last as long as the input, which a decoder may not."""

    def start_finite_input(self) -> None:
        """Start the next file or data frame. The warnings about earlier ones still stand."""
        self._live, self._windows = False, self._windows if self._windows_are_set else ()
        self._times.start_finite_input()

    def require_times(self, sample: FieldSample) -> None:
        """Raise `ConfigError` if a finite input has rolling windows and an unread time field."""
        self._times.require_times(sample)

    def observe_values(self, values: Values, keys: tuple[SeriesKey, ...], series: Ints) -> None:
        """Take in a batch's values, each with the index into `keys` of its overall series."""
        with self._lock:
            self._units.observe(values, keys, series)

    def observe(
        self,
        records: Records,
        times: Times | None,
        counted: Bools,
        arrival_ms: int,
        notes: Counter[str],
    ) -> dict[str, str] | None:
        """Take in a batch, and add to its `notes`. `counted` are the records that were kept.

        Returns every warning that now stands, by kind, or None if no record could be read.
        """
        if records.reject_codes.all():
            return None
        with self._lock:
            wants_time = self._live and bool(self._windows)
            self._fields.observe(records, arrival_ms, wants_time=wants_time)
            if self._windows and counted.any():
                self._times.observe(times, counted, arrival_ms, self._windows[0], notes)
            self._users.observe(records, counted, notes)
            sources = self._fields, self._times, self._units, self._users
            return {kind: text for source in sources for kind, text in source.warnings.items()}
