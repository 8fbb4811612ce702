"""Records to events: the one place that decides what a field means, whatever the format."""

from collections import Counter

import numpy as np

from streamq._kernels.constants import MISSING_VALUE, RejectCodes
from streamq.arrays import Bools, Floats, Hashes, Ints
from streamq.config.input import InputConfig
from streamq.events import NO_EVENTS, Events
from streamq.ingest.decoded import Decoded, Rejections
from streamq.ingest.filters import kept
from streamq.ingest.numbers import read_numbers
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Fields, Records
from streamq.ingest.series_index import SeriesIndex
from streamq.ingest.text_column import TextColumn
from streamq.ingest.times import NO_TIME, read_times
from streamq.ingest.user_hash import UserHasher
from streamq.ingest.values import Values, read_values

FUTURE_MS = 5 * 60_000
_YEAR_1974_MS = 126_230_400_000


class Interpretation:
    """The work on one batch. A record is rejected for the first fault that is found in it."""

    def __init__(self, config: InputConfig, fields: Fields, records: Records) -> None:
        self._config, self._fields, self._records = config, fields, records
        self._faults = records.faults.copy()
        self._notes = Counter(records.notes)
        self._live = self._faults == 0
        self._refused: list[tuple[Ints, RejectCodes]] = []
        if fields.conditions:
            keep = kept(records, fields.conditions)
            self._notes["filtered"] = int((self._live & ~keep).sum())
            self._live &= keep

    def decode(self, hasher: UserHasher, index: SeriesIndex, arrival_ms: int) -> Decoded:
        hint = self._hint()
        self._require_scalars()
        user, time = self._users(hasher), self._times(arrival_ms)
        paths = index.paths(self._records.columns, self._live)
        if paths.too_long is not None:
            self._reject(paths.too_long, "label_too_long")
        values, field = self._values()
        record = values.record
        self._check_dates(time, record, arrival_ms)
        events = NO_EVENTS
        if len(record):
            keys, series, sources = index.assign(paths, record, field)
            rows = slice(None) if sources is None else sources
            binned = None if values.binned is None else values.binned[rows]
            record, value = record[rows], values.value[rows]
            covariates = self._covariates(record)
            events = Events(keys, series, user[record], time[record], value, binned, covariates)
            if len(keys) > len(events):
                events = events.without_unused_keys()
        return Decoded(events, self._rejections(), dict(+self._notes), hint)

    def _reject(self, where: Bools, reason: str | RejectCodes) -> None:
        if (where := where & self._live).any():
            self._faults[where] = CODE[reason] if isinstance(reason, str) else reason[where]
            self._live &= ~where

    def _rejections(self) -> Rejections:
        bad = np.flatnonzero(self._faults)
        records, faults = zip((bad, self._faults[bad]), *self._refused, strict=True)
        return Rejections.of(self._records.rows[np.concatenate(records)], np.concatenate(faults))

    def _hint(self) -> str | None:
        lacking = self._fields.lacking(self._records.columns, strict=False)
        if lacking and self._live.any():
            return self._fields.complaint(*lacking, self._records.found())
        return None

    def _require_scalars(self) -> None:
        for role, name in self._fields.roles:
            column = self._records.columns.get(name)
            nested = column.nested if isinstance(column, TextColumn) else None
            if nested is not None and role not in ("filter", "covariates"):
                self._reject(nested, "not_scalar")

    def _users(self, hasher: UserHasher) -> Hashes:
        column = self._records.columns.get(self._config.user)
        if self._config.no_user or column is None:
            if not self._config.no_user:
                self._reject(self._live, "missing_user")
            return np.zeros(len(self._records), np.uint64)
        hashes, faults = hasher(column)
        self._reject(faults > 0, faults)
        return hashes

    def _times(self, arrival_ms: int) -> Ints:
        column = self._records.columns.get(self._config.time)
        if column is None:
            return np.full(len(self._records), arrival_ms, np.int64)
        times = read_times(column, self._config.time_format)
        times[times == NO_TIME] = arrival_ms
        self._reject(times < 0, "bad_time")
        return times

    def _check_dates(self, time: Ints, accepted: Ints, arrival_ms: int) -> None:
        """Note the times that are hard to believe, and bring back those in the future."""
        future = time > arrival_ms + FUTURE_MS
        time[future] = arrival_ms
        doubts = {"future_timestamp": future}
        if self._config.time_format == "auto":
            doubts["early_timestamp"] = time < min(_YEAR_1974_MS, arrival_ms)
        for note, where in doubts.items():
            if where.any():
                self._notes[note] = len(np.unique(accepted[where[accepted]]))

    def _values(self) -> tuple[Values, Ints]:
        """The rows of every value field, and each row's field. A bad value spoils no other."""
        parts = [Values(np.empty(0, np.int64), np.empty(0), None)]
        sizes = np.zeros(len(self._config.value), np.int64)
        empty = self._live | (self._faults == CODE["missing_user"])
        for place, name in enumerate(self._config.value):
            if (column := self._records.columns.get(name)) is None:
                continue
            units = self._config.scale, self._records.divisors
            values, faults = read_values(column, self._live, *units, self._notes)
            empty &= faults == MISSING_VALUE
            bad = np.flatnonzero(self._live & (faults > 0) & (faults != MISSING_VALUE))
            self._refused.append((bad, faults[bad]))
            parts.append(values)
            sizes[place] = len(values.record)
        self._faults[empty] = MISSING_VALUE  # Without a value, it is no loss that there is no user.
        return Values.concat(parts[1:] or parts), np.repeat(np.arange(len(sizes)), sizes)

    def _covariates(self, record: Ints) -> Floats | None:
        if not self._config.covariates:
            return None
        table = np.full((len(record), len(self._config.covariates)), np.nan)
        for place, name in enumerate(self._config.covariates):
            if (column := self._records.columns.get(name)) is not None:
                table[:, place] = read_numbers(column)[0][record]
        table[np.isinf(table)] = np.nan
        return table
