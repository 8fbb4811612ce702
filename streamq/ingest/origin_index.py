"""Finds the host and the build that served each record."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from streamq.arrays import Bools, Ints
from streamq.config.input import InputConfig
from streamq.events import Events, Origin
from streamq.ingest.label_level import LabelLevel, are_too_large, encode_levels
from streamq.ingest.text_column import Column


class RecordOrigins(NamedTuple):
    """The origins of a batch of records."""

    origins: tuple[Origin, ...]
    """Distinct, and the same tuple object from batch to batch until one is added."""
    origin: Ints
    """Each record's index into `origins`."""
    too_long: Bools | None
    """A mask of the records with a label over the length limit. None also means there are none."""

    def attach(self, events: Events, record: Ints) -> Events:
        """Return `events` with origins, given the record that each row came from."""
        events = replace(events, origins=self.origins, origin=self.origin[record])
        return events.without_unused_origins() if len(self.origins) > len(events) else events


class OriginIndex:
    """Like `SeriesIndex`, it runs Python only for new labels, and is reset when it grows large."""

    def __init__(self, config: InputConfig) -> None:
        self._config = config
        self._reset()

    def _reset(self) -> None:
        host = LabelLevel(self._config.host, "")
        self._levels = host, LabelLevel(self._config.build, "", host)
        self._indices: dict[Origin, int] = {}
        self._origins: tuple[Origin, ...] = ()
        self._index_of_code = np.empty(0, np.int64)
        """Several codes may share an origin, as those of `web-1` with and without a space do."""

    def encode(self, columns: Mapping[str, Column], wanted: Bools) -> RecordOrigins:
        """Return the origins of the `wanted` records."""
        if are_too_large(self._levels):
            self._reset()
        codes, too_long = encode_levels(self._levels, columns, wanted)
        pairs, indices = self._levels[-1], self._indices
        if new := pairs.label_tuples[len(self._index_of_code) :]:
            added = [indices.setdefault(Origin(*labels), len(indices)) for labels in new]
            self._index_of_code = np.concatenate([self._index_of_code, added])
            self._origins = tuple(indices)
        return RecordOrigins(self._origins, self._index_of_code[codes[pairs]], too_long)
