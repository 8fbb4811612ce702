"""Validates records and turns them into events. The rules are the same for every format."""

from collections import Counter
from dataclasses import replace

import numpy as np

from streamq._kernels.constants import MISSING_VALUE, RejectCodes
from streamq.arrays import Bools, Floats, Hashes, Ints
from streamq.config.input import InputConfig
from streamq.events import NO_EVENTS, Events, SeriesKey
from streamq.ingest.advice import MissingFieldError
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.date_order import AMBIGUOUS_DATE
from streamq.ingest.decoded import Decoded
from streamq.ingest.failures import count_failures, read_outcomes
from streamq.ingest.filters import matching_records
from streamq.ingest.hdr_encoding import MAX_EVENTS
from streamq.ingest.input_warnings import InputWarnings
from streamq.ingest.label_rows import LabelRows
from streamq.ingest.origin_index import OriginIndex
from streamq.ingest.quantities import read_quantities
from streamq.ingest.reasons import CODE
from streamq.ingest.record_columns import RecordColumns, Rows
from streamq.ingest.records import Records
from streamq.ingest.rejections import Rejections
from streamq.ingest.sample_weights import read_weights, rounded, scrambled
from streamq.ingest.series_index import SeriesIndex
from streamq.ingest.text_column import TextColumn
from streamq.ingest.time_reader import TimeReader, Times
from streamq.ingest.times import NO_TIME
from streamq.ingest.user_hash import UserHasher
from streamq.ingest.values import Values, read_values
from streamq.input_quality import InputQuality, Resolution, keep_coarsest

MAX_FUTURE_MS = 5 * 60_000
_RANDOM_GROUPS = 4096
_YEAR_1974_MS = 126_230_400_000


class BatchInterpreter:
    """Interprets one batch of records. A record is rejected for the first problem found in it."""

    def __init__(
        self,
        config: InputConfig,
        fields: ConfiguredFields,
        records: Records,
        time_reader: TimeReader,
        warnings: InputWarnings,
    ) -> None:
        self._config, self._fields, self._records = config, fields, records
        self._time_reader, self._warnings = time_reader, warnings
        self._reject_codes = records.reject_codes.copy()
        self._notes = Counter(records.notes)
        self._active = self._reject_codes == 0
        """The records that have been neither rejected nor filtered out so far."""
        self._value_rejections: list[tuple[Ints, Ints, RejectCodes]] = []
        """The record, the value field and the reject code of each bad value."""
        if fields.conditions:
            keep = matching_records(records, fields.conditions)
            self._notes["filtered"] = int((self._active & ~keep).sum())
            self._active &= keep
        self._label_rows = LabelRows(records, config)
        if (skipped := self._label_rows.skipped) is not None:
            self._notes["unreadable_experiment"] = int(self._active[skipped].sum())
        self._outcomes = read_outcomes(records, fields.failures) if fields.failures else None

    def decode(
        self,
        hasher: UserHasher,
        index: SeriesIndex,
        origin_index: OriginIndex | None,
        arrival_ms: int,
    ) -> Decoded:
        """Run every check, and build the events and the failures. Call it only once."""
        hint, attributable = self._missing_field_hint(), self._active & ~self._nested_labels()
        self._reject_nested()
        user = self._hash_users(hasher)
        times = self._time_reader.read(self._records, self._active, arrival_ms)
        time = self._event_times(times, arrival_ms)
        label_rows = self._label_rows
        if label_rows.too_many is not None:
            self._reject(label_rows.too_many, "too_many_experiments")
        labels = index.encode_labels(label_rows.columns, label_rows.spread(attributable))
        if labels.too_long is not None:
            self._reject(too_long := label_rows.any_of(labels.too_long), "label_too_long")
            attributable &= ~too_long
        user, weight = self._read_weights(user, time)
        origins = origin_index.encode(self._records.columns, self._active) if origin_index else None
        if origins and origins.too_long is not None:
            self._reject(origins.too_long, "label_too_long")
        values, value_field = self._read_values()
        if weight is not None and values.binned is not None:
            events_in = np.bincount(values.record, values.binned, len(weight))
            self._reject(events_in * (weight > 1) * weight > MAX_EVENTS, "bad_weight")
        failed, failed_field = self._read_failures(values.record)
        accepted = np.concatenate([values.record, failed]) if len(failed) else values.record
        self._check_dates(time, accepted, arrival_ms)
        batch = RecordColumns(index, label_rows, labels, user, time, origins, weight)
        events, resolutions = self._events(batch, values, value_field)
        failures = batch.failures(failed, failed_field)
        losses = self._count_losses(batch, attributable)
        counted = self._reject_codes == 0
        counted &= self._active
        warnings = self._warnings.observe(self._records, times, counted, arrival_ms, self._notes)
        quality = InputQuality(losses, resolutions, warnings)
        return Decoded(events, self._rejections(), dict(+self._notes), quality, hint, failures)

    def _events(
        self, batch: RecordColumns, values: Values, value_field: Ints
    ) -> tuple[Events, dict[SeriesKey, Resolution]]:
        """Return the events that succeeded, and the resolution of each series that has one."""
        if not len(values.record):
            return NO_EVENTS, {}
        keys, series, value_of = rows = batch.rows(values.record, value_field)
        overall = series[: len(values.record)]
        self._warnings.observe_values(values, keys, overall)
        events = batch.events(rows, values.record, values.value, values.binned)
        if self._config.covariates:
            events = replace(events, covariates=self._read_covariates(values.record[value_of]))
        kept = self._active[values.record]
        stray = self._warnings.history.stray_booleans(values, keys, overall)
        if stray is not None and stray.any():
            self._reject_values(values.record[stray], value_field[stray], "not_a_number")
            kept &= ~stray
        if not kept.all():
            events = events.take(kept[value_of])
        return events, _resolutions(values, rows)

    def _reject(self, mask: Bools, reason: str | RejectCodes) -> None:
        """Reject the active records in `mask`, all for one reason or each with its own code."""
        if (mask := mask & self._active).any():
            self._reject_codes[mask] = CODE[reason] if isinstance(reason, str) else reason[mask]
            self._active &= ~mask

    def _reject_values(self, record: Ints, value_field: Ints, reason: str) -> None:
        codes = np.full(len(record), CODE[reason], np.uint8)
        self._value_rejections.append((record, value_field, codes))

    def _rejections(self) -> Rejections:
        bad = np.flatnonzero(self._reject_codes)
        records = np.concatenate([bad, *(record for record, _, _ in self._value_rejections)])
        codes = [self._reject_codes[bad], *(codes for _, _, codes in self._value_rejections)]
        return Rejections.of(self._records.rows[records], np.concatenate(codes))

    def _count_losses(
        self, batch: RecordColumns, attributable: Bools
    ) -> Counter[tuple[SeriesKey, int]]:
        """Count the events that rejections cost. A record costs one for each value field."""
        if not self._value_rejections and not self._reject_codes.any():
            return Counter()
        rejected = np.flatnonzero(attributable & (self._reject_codes > 0))
        valueless = self._reject_codes[rejected] == MISSING_VALUE
        history, fields = self._warnings.history, len(self._config.value)

        def count_records(records: Ints) -> dict[tuple[SeriesKey, int], int]:
            value_field = np.tile(np.arange(fields), len(records))
            return batch.losses(np.repeat(records, fields), value_field)

        losses = Counter(count_records(rejected[~valueless]))
        for record, value_field, _ in self._value_rejections:
            losses.update(batch.losses(record, value_field))
        history.record_bad_values(key for key, _ in losses)
        absent = count_records(rejected[valueless])
        losses.update({pair: n for pair, n in absent.items() if history.is_measured(pair[0])})
        return losses

    def _nested_labels(self) -> Bools:
        nested = np.zeros(len(self._records), np.bool_)
        for name in (self._config.experiment, self._config.metric, self._config.arm):
            if (own := self._nested(name)) is not None:
                nested |= own
        return nested

    def _nested(self, name: str) -> Bools | None:
        """An arm field that lists experiments does not count."""
        column = (self._label_rows if name == self._config.arm else self._records).columns.get(name)
        nested = column.nested if isinstance(column, TextColumn) else None
        return None if nested is None else nested[: len(self._records)]

    def _missing_field_hint(self) -> str | None:
        missing = self._fields.find_missing(self._records.columns, strict=False)
        if missing and self._active.any():
            return str(MissingFieldError(*missing, self._records.sample_fields(), self._config))
        return None

    def _reject_nested(self) -> None:
        """Reject the records that have an object or list where a scalar is required."""
        for setting, name in self._fields.by_setting:
            if (nested := self._nested(name)) is not None and setting not in (
                "filter",
                "failure",
                "covariates",
            ):
                self._reject(nested, "not_scalar")

    def _hash_users(self, hasher: UserHasher) -> Hashes:
        column = self._records.columns.get(self._config.user)
        if self._config.no_user or column is None:
            if not self._config.no_user:
                self._reject(self._active, "missing_user")
            return np.zeros(len(self._records), np.uint64)
        hashes, reject_codes = hasher(column)
        self._reject(reject_codes > 0, reject_codes)
        return hashes

    def _read_weights(self, user: Hashes, time: Ints) -> tuple[Hashes, Ints | None]:
        """Return the users and the weights. With no users, each record gets a group at random.

        That is because the events which it stands for are not independent of each other.
        """
        if not self._config.sample_weight:
            return user, None
        column = self._records.columns.get(self._config.sample_weight)
        weights, bad = (column is not None and read_weights(column)) or (None, None)
        if weights is None and not self._config.no_user:
            return user, None
        draws = scrambled(user ^ time.view(np.uint64))
        draws += np.arange(len(user), dtype=np.uint64)
        if self._config.no_user:
            user = scrambled(scrambled(draws) & np.uint64(_RANDOM_GROUPS - 1))
        if weights is None or bad is None:
            return user, None
        self._reject(bad, "bad_weight")
        return user, rounded(weights, draws)

    def _event_times(self, times: Times | None, arrival_ms: int) -> Ints:
        """Reject the unreadable times, and give the arrival time to records that have none."""
        if times is None:
            return np.full(len(self._records), arrival_ms, np.int64)
        time = times.utc.copy()
        if time.min(initial=0) < 0:
            time[time == NO_TIME] = arrival_ms
            self._reject(time == AMBIGUOUS_DATE, "ambiguous_date")
            self._reject(time < 0, "bad_time")
        return time

    def _check_dates(self, time: Ints, accepted: Ints, arrival_ms: int) -> None:
        """Replace times too far in the future with the arrival time, and note implausible times.

        `time` is changed in place. The notes count only the records listed in `accepted`.
        """
        future = time > arrival_ms + MAX_FUTURE_MS
        time[future] = arrival_ms
        suspect = {"future_timestamp": future}
        if self._config.time_format == "auto":
            suspect["early_timestamp"] = time < min(_YEAR_1974_MS, arrival_ms)
        for note, mask in suspect.items():
            if mask.any():
                self._notes[note] = len(np.unique(accepted[mask[accepted]]))

    def _read_values(self) -> tuple[Values, Ints]:
        """Return the rows of all value fields, and the index of the value field of each row.

        A bad value is rejected on its own, so the record's other values are still accepted.
        """
        parts = [Values(np.empty(0, np.int64), np.empty(0), None)]
        sizes = np.zeros(len(self._config.value), np.int64)
        wanted = self._active
        no_value = wanted | (self._reject_codes == CODE["missing_user"])
        if self._outcomes:  # A failure needs no value.
            wanted, no_value = wanted & ~self._outcomes.failed, no_value & ~self._outcomes.failed
        for position, name in enumerate(self._config.value):
            if (column := self._records.columns.get(name)) is None:
                continue
            units = self._config.scale, self._records.divisors
            values, reject_codes = read_values(column, wanted, *units, self._notes)
            no_value &= reject_codes == MISSING_VALUE
            bad = np.flatnonzero(wanted & (reject_codes > 0) & (reject_codes != MISSING_VALUE))
            if len(bad):
                self._value_rejections.append((bad, np.full(len(bad), position), reject_codes[bad]))
            parts.append(values)
            sizes[position] = len(values.record)
        # This overrides missing_user: a record without a value had nothing to count, so its lack of
        # a user is not the problem to report.
        self._reject_codes[no_value] = MISSING_VALUE
        return Values.concat(parts[1:] or parts), np.repeat(np.arange(len(sizes)), sizes)

    def _read_failures(self, succeeded: Ints) -> tuple[Ints, Ints]:
        """Return the record and the value field of each failed event.

        It also notes the records in `succeeded` that could not be tested.
        """
        if not self._outcomes:
            return succeeded[:0], succeeded[:0]
        untested = succeeded[self._outcomes.unknown[succeeded]]
        self._notes["unknown_outcome"] = len(np.unique(untested))
        failed = self._outcomes.failed & self._active
        records, parts = np.flatnonzero(failed), []
        for position, name in enumerate(self._config.value):
            counts = count_failures(self._records.columns.get(name), failed)
            if len(bad := records[counts == 0]):
                self._reject_values(bad, np.full(len(bad), position), "histogram_too_large")
            parts.append(np.repeat(records, counts))
        return np.concatenate(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))

    def _read_covariates(self, record: Ints) -> Floats:
        """Return a row of covariates for each entry of `record`, with NaN for unusable ones."""
        table = np.full((len(record), len(self._config.covariates)), np.nan)
        for position, name in enumerate(self._config.covariates):
            if (column := self._records.columns.get(name)) is not None:
                table[:, position] = read_quantities(column).numbers[record]
        table[np.isinf(table)] = np.nan
        return table


def _resolutions(values: Values, rows: Rows) -> dict[SeriesKey, Resolution]:
    """The coarsest resolution in each overall series."""
    coarsest: dict[SeriesKey, Resolution] = {}
    if resolutions := dict(values.resolutions):
        value_of = np.arange(len(values.record))[rows.value_of]
        for row in np.flatnonzero(np.isin(value_of, list(resolutions))).tolist():
            keep_coarsest(
                coarsest, {rows.keys[rows.series[row]].overall: resolutions[value_of[row]]}
            )
    return coarsest
