"""Gives each row its series: the overall one, and one for each segment that it has."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig
from streamq.events import SeriesKey
from streamq.ingest.decoded import MAX_LABEL_LENGTH
from streamq.ingest.labels import as_label, label
from streamq.ingest.text import MISSING, Column, Text, as_text
from streamq.ingest.vocabulary import Vocabulary

_MISSING_SEGMENT = MISSING - {"NA"}  # As a region it is North America, and as a country Namibia.
_MAX_BYTES = 2**21
_NONE = -1


class Paths(NamedTuple):
    """For each record, the number of its labels up to the arm, and then up to each segment."""

    numbers: list[Ints]
    too_long: Bools | None


class _Level:
    """One label field. A number stands for a label together with those of the levels above."""

    def __init__(self, field: str, default: str, missing: frozenset[str] = MISSING) -> None:
        self.field, self._default, self._missing = field, default, missing
        self.vocabulary = Vocabulary()
        self.paths: list[tuple[str, ...]] = []
        self.too_long: list[int] = []

    def read(self, column: Column | None, parents: Ints, above: list[tuple[str, ...]]) -> Ints:
        cells = Text.blank(len(parents)) if column is None else as_text(column)
        numbers, new = self.vocabulary.number(cells, parents)
        if len(new):
            for parent, cell in zip(parents[new].tolist(), cells.take(new).cells(), strict=True):
                if len(name := label(cell)) > MAX_LABEL_LENGTH:
                    self.too_long.append(len(self.paths))
                name = self._default if name in self._missing else name
                self.paths.append((*above[parent], name))
        return numbers


class SeriesIndex:
    """Python reads only the labels that are new, so many series cost little more than one.

    It starts afresh when it grows large, as it does under a runaway label.
    """

    def __init__(self, config: InputConfig) -> None:
        self._config = config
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
        self._keys = np.empty(0, object)
        # From the arm's level on: the key's number, for each path and each value field.
        self._tables = [np.empty((0, len(config.value)), np.int64) for _ in self._levels[2:]]

    def paths(self, columns: Mapping[str, Column], records: int) -> Paths:
        """These hold until the next call."""
        if sum(level.vocabulary.nbytes for level in self._levels) > _MAX_BYTES:
            self._forget()
        found, too_long = [], None
        parents = np.zeros(records, np.int64)
        above: list[tuple[str, ...]] = [()]
        for depth, level in enumerate(self._levels):
            found.append(numbers := level.read(columns.get(level.field), parents, above))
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

        The third result is the input row behind each output row, or None if they are the same.
        """
        self._learn()
        series, *segments = (
            table.take(numbers[record] * table.shape[1] + field)
            for table, numbers in zip(self._tables, paths.numbers, strict=True)
        )
        sources = None
        if segments:
            series = np.concatenate([series, *segments])
            rows = np.flatnonzero(series != _NONE)
            series, sources = series[rows], rows % len(record)
        occurs = np.bincount(series, minlength=len(self._keys)) > 0
        if not occurs.all():
            series = (np.cumsum(occurs) - 1)[series]
        return tuple(self._keys[occurs]), series, sources

    def _learn(self) -> None:
        """Find the keys of the paths that are new."""
        fields = list(map(as_label, self._config.value))
        for place, level in enumerate(self._levels[2:]):
            if new := level.paths[len(self._tables[place]) :]:
                rows = [
                    [self._number(path, level.field, field) for field in fields] for path in new
                ]
                self._tables[place] = np.concatenate([self._tables[place], rows])
        if len(self._keys) < len(self._numbers):
            self._keys = np.fromiter(self._numbers, object, len(self._numbers))

    def _number(self, path: tuple[str, ...], last_field: str, value_field: str) -> int:
        experiment, metric, arm, *segment = path
        if segment == [""]:
            return _NONE
        if metric and len(self._config.value) > 1:
            metric = f"{metric}.{value_field}"
        pairs = tuple((last_field, value) for value in segment)
        key = SeriesKey(experiment, metric or value_field, arm, pairs)
        return self._numbers.setdefault(key, len(self._numbers))
