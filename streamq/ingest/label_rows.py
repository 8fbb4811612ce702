"""The sets of labels in a batch: one for each record, and one more for each of its experiments."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from streamq.arrays import Bools, Ints, ranges
from streamq.config.input import InputConfig
from streamq.config.otlp import FLAGS
from streamq.ingest.assignments import read_assignments
from streamq.ingest.labels import read_labels
from streamq.ingest.reasons import MAX_EXPERIMENTS, MAX_LABEL_LENGTH
from streamq.ingest.records import Records
from streamq.ingest.text_column import MISSING, Column, TextColumn, as_text, concat_columns


class LabelRows:
    """The first rows are the records' own. One whose arm field lists experiments has no arm there.

    Attributes:
        columns: The label fields, with an entry for each row.
        record: The record of each row. None if there are only the records' own.
        too_many: A mask of the records that are in too many experiments, or None.
        skipped: The record of each experiment that could not be read, or None.
    """

    def __init__(self, records: Records, config: InputConfig) -> None:
        self.columns: Mapping[str, Column] = records.columns
        self.record: Ints | None = None
        self.too_many: Bools | None = None
        self._count = count = len(records)
        self.skipped: Ints | None = None
        flags = records.columns.get(FLAGS)
        listed = records.columns.get(config.arm) if flags is None else flags
        if not (found := read_assignments(listed)):
            return
        pairs, lists_them, self.skipped = found
        lists_them &= flags is None
        self.too_many = np.bincount(pairs.record, minlength=count) > MAX_EXPERIMENTS
        pairs = pairs.take(np.flatnonzero(~self.too_many[pairs.record]))
        self.record = np.append(np.arange(count), pairs.record)
        self._copies = np.bincount(pairs.record, minlength=count)
        names = {config.metric, config.build, *config.segments} & records.columns.keys()
        columns = {name: as_text(records.columns[name]).take(self.record) for name in names if name}
        own = as_text(records.columns.get(config.arm, TextColumn.empty(count)))
        arms = concat_columns(
            [replace(own, end=np.where(lists_them, own.start, own.end)), pairs.arm]
        )
        if own.nested is not None:
            arms = replace(arms, nested=np.append(own.nested & ~lists_them, pairs.record < 0))
        experiments = as_text(records.columns.get(config.experiment, TextColumn.empty(count)))
        columns[config.experiment] = _renamed_if_own(
            concat_columns([experiments, pairs.experiment]), self.record
        )
        self.columns = columns | {config.arm: arms}

    def spread(self, mask: Bools) -> Bools:
        """A mask of records as one of rows."""
        return mask if self.record is None else mask[self.record]

    def any_of(self, mask: Bools) -> Bools:
        """A mask of rows as one of the records that have any of them."""
        if self.record is None:
            return mask
        return np.bincount(self.record[mask], minlength=self._count) > 0

    def of(self, record: Ints) -> tuple[Ints, Ints | None]:
        """The rows of these records, their own first, and the position in `record` of each.

        The positions are None if the rows are just `record`.
        """
        if self.record is None:
            return record, None
        first, copies = self._count + self._copies.cumsum() - self._copies, self._copies[record]
        positions = np.arange(len(record))
        rows = np.append(record, ranges(first[record], copies))
        return rows, np.append(positions, np.repeat(positions, copies))


def _renamed_if_own(experiments: TextColumn, record: Ints) -> TextColumn:
    """A record must not count twice in one experiment, where its build would be another arm."""
    codes, labels = read_labels(experiments)
    names = ["default" if label in MISSING else label for label in labels]
    code_of = {name: code for code, name in enumerate(names)}
    codes = np.array([code_of[name] for name in names], np.int64)[codes]
    rows = np.flatnonzero((codes == codes[record]) & (record != np.arange(len(record))))
    if not len(rows):
        return experiments
    renamed = TextColumn.of([f"flag:{name}"[:MAX_LABEL_LENGTH].encode() for name in names])
    return experiments.with_rows(rows, renamed.take(codes[rows]))
