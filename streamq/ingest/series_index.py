"""Gives each row its series: the overall one, and one for each segment that it has."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig
from streamq.events import SeriesKey
from streamq.ingest.dictionary_encoder import DictionaryEncoder
from streamq.ingest.labels import as_label, read_labels
from streamq.ingest.reasons import MAX_LABEL_LENGTH
from streamq.ingest.text_column import MISSING, Column, TextColumn, as_text

_MISSING_SEGMENT = MISSING - {"NA"}  # As a region it is North America, and as a country Namibia.
_MAX_BYTES = 2**21
_UNKNOWN, _NONE = -2, -1


class Paths(NamedTuple):
    """For each record, the number of its labels up to the arm, and then up to each segment."""

    numbers: list[Ints]
    too_long: Bools | None


class _Level:
    """One label field. A number stands for a label together with those of the levels above."""

    def __init__(self, field: str, default: str, missing: frozenset[str] = MISSING) -> None:
        self.field, self._default, self._missing = field, default, missing
        self.vocabulary = DictionaryEncoder()
        self.paths: list[tuple[str, ...]] = []
        self.too_long: list[int] = []
        self.series = np.empty(0, np.int64)
        """The number of the key, for each path and then each value field."""

    def read(self, cells: TextColumn, parents: Ints, above: list[tuple[str, ...]]) -> Ints:
        numbers, new = self.vocabulary.number(cells, parents)
        if len(new):
            codes, names = read_labels(cells.take(new))
            names = [self._default if name in self._missing else name for name in names]
            long = [len(name) > MAX_LABEL_LENGTH for name in names]
            self.too_long += numbers[new[np.array(long)[codes]]].tolist()
            pairs = zip(parents[new].tolist(), codes.tolist(), strict=True)
            self.paths += [(*above[parent], names[code]) for parent, code in pairs]
        return numbers


class SeriesIndex:
    """Python reads only the labels that are new, so many series cost little more than one.

    It starts afresh when it grows large, as it does under a runaway label.
    """

    def __init__(self, config: InputConfig) -> None:
        self._config = config
        self._value_names = list(map(as_label, config.value))
        self._forget()

    def _forget(self) -> None:
        config = self._config
        self._levels = [
            _Level(config.experiment, "default"),
            _Level(config.metric, ""),
            _Level(config.arm, "all"),
            *(_Level(name, "", _MISSING_SEGMENT) for name in dict.fromkeys(config.segments)),
        ]
        self._numbers: dict[SeriesKey, int] = {}
        self._keys: tuple[SeriesKey, ...] = ()

    def paths(self, columns: Mapping[str, Column], wanted: Bools) -> Paths:
        """Only the `wanted` records' labels are read. The numbers hold until the next call."""
        if sum(level.vocabulary.nbytes for level in self._levels) > _MAX_BYTES:
            self._forget()
        found, too_long, everyone = [], None, wanted.all()
        parents = np.zeros(len(wanted), np.int64)
        above: list[tuple[str, ...]] = [()]
        for depth, level in enumerate(self._levels):
            column = columns.get(level.field)
            cells = TextColumn.blank(len(wanted)) if column is None else as_text(column)
            if not everyone:
                cells = replace(cells, end=np.where(wanted, cells.end, cells.start))
            found.append(numbers := level.read(cells, parents, above))
            if depth < 3:
                parents, above = numbers, level.paths
            if level.too_long:
                here = np.isin(numbers, level.too_long)
                too_long = here if too_long is None else too_long | here
        return Paths(found[2:], too_long)

    def assign(
        self, paths: Paths, record: Ints, field: Ints
    ) -> tuple[tuple[SeriesKey, ...], Ints, Ints | None]:
        """From each row's record and value field: the keys, and the series of the output rows.

        The keys are all that it knows, and the same tuple until one is new.
        The third result is the input row behind each output row, or None if they are the same.
        """
        series, *segments = (
            self._series(level, numbers[record] * len(self._value_names) + field)
            for level, numbers in zip(self._levels[2:], paths.numbers, strict=True)
        )
        if len(self._numbers) > len(self._keys):
            self._keys = tuple(self._numbers)
        sources = None
        if segments:
            series = np.concatenate([series, *segments])
            rows = np.flatnonzero(series != _NONE)
            series, sources = series[rows], rows % len(record)
        return self._keys, series, sources

    def _series(self, level: _Level, places: Ints) -> Ints:
        """Look `places` up in the level's table, first making the keys that it lacks."""
        fields = len(self._value_names)
        if more := len(level.paths) * fields - len(level.series):
            level.series = np.concatenate([level.series, np.full(more, _UNKNOWN)])
        if (series := level.series[places]).min() != _UNKNOWN:
            return series
        unknown = np.unique(places[series == _UNKNOWN])
        level.series[unknown] = [
            self._number(level.paths[place // fields], level.field, place % fields)
            for place in unknown.tolist()
        ]
        return level.series[places]

    def _number(self, path: tuple[str, ...], last_field: str, value_field: int) -> int:
        if path[3:] == ("",):
            return _NONE
        metric, name = path[1], self._value_names[value_field]
        if metric and len(self._value_names) > 1:
            metric = f"{metric}.{name}"
        segment = ((last_field, path[3]),) if len(path) > 3 else ()
        key = SeriesKey(path[0], metric or name, path[2], segment)
        return self._numbers.setdefault(key, len(self._numbers))
