"""A series' timeline: when its events came, from which users and hosts, and whether they failed.

Comparisons use it to judge an arm's current run against the control at the same times. Its counts
are in coarse bins, and in periods that get longer with age, so it grows with the logarithm of the
series' age and not with its traffic.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Literal

import numpy as np

from streamq.arrays import Hashes, Ints
from streamq.sketch.cells import Cells, IdMap
from streamq.sketch.minutes import Minutes

Table = Literal["totals", "by_group", "by_host"]

PERIODS_PER_DOUBLING: dict[Table, int] = {"totals": 8, "by_group": 2, "by_host": 2}
"""How many periods cover the ages from any one to twice that. Stored state rests on these."""

LABEL_BITS = 32
"""A cell's id is `minute << LABEL_BITS | label`, where the label is a group or a host."""
USER_GROUPS = 64
HOST_LABELS = 4096
FAILED = 0
"""The bin of failures. A value is in the bin that is one above its coarse bin."""
GROUP_BIN_SHIFT = 3
"""The table `by_group` joins every eight bins of values."""

_MAX_BUILDS = 50
_MAX_HOSTS = 1000


@dataclass(frozen=True, slots=True, eq=False)
class Timeline:
    """Immutable. Each table is some sets of cells that add up, the larger ones first."""

    minutes: Minutes
    """The minutes that had events, failures and those of hosts that were warming up included."""
    builds: Mapping[str, Minutes]
    tables: Mapping[Table, tuple[Cells, ...]]
    hosts: Mapping[str, int] = field(default_factory=dict)
    """The last minute of each of the latest hosts. It gives names to the labels in `by_host`."""

    @staticmethod
    def merge(parts: Sequence["Timeline"]) -> "Timeline":
        """The timeline of the events of one or more."""
        builds = dict(parts[0].builds)
        for name, minutes in chain.from_iterable(part.builds.items() for part in parts[1:]):
            builds[name] = Minutes.union([minutes, builds.get(name, minutes)])
        if len(builds) > _MAX_BUILDS:
            builds = dict(sorted(builds.items(), key=lambda b: (b[1].last, b[0]))[-_MAX_BUILDS:])
        tables = {
            name: tuple(cells for part in parts for cells in part.tables[name])
            for name in PERIODS_PER_DOUBLING
        }
        hosts = dict(parts[0].hosts)
        for name, last in chain.from_iterable(part.hosts.items() for part in parts[1:]):
            hosts[name] = max(last, hosts.get(name, last))
        if len(hosts) > _MAX_HOSTS:
            hosts = dict(sorted(hosts.items(), key=lambda host: host[::-1])[-_MAX_HOSTS:])
        return Timeline(Minutes.union(part.minutes for part in parts), builds, tables, hosts)

    @staticmethod
    def compact_each(timelines: Sequence["Timeline"]) -> list["Timeline"]:
        """Merge the sets at the end of each table that are of a like size, and join old periods."""
        tables = [dict(one.tables) for one in timelines]
        for name in PERIODS_PER_DOUBLING:
            kept = [_larger_than_the_rest(table[name]) for table in tables]
            rest = [table[name][n:] for table, n in zip(tables, kept, strict=True)]
            rest = [sets if sets[1:] else () for sets in rest]
            id_map = into_periods(name, [one.minutes.last for one in timelines])
            for table, n, merged in zip(tables, kept, Cells.merge_each(rest, id_map), strict=True):
                if len(merged):
                    table[name] = (*table[name][:n], merged)
        return [replace(one, tables=table) for one, table in zip(timelines, tables, strict=True)]

    @property
    def cell_sets(self) -> Iterator[Cells]:
        return chain.from_iterable(self.tables.values())

    @property
    def nbytes(self) -> int:
        return sum(cells.nbytes for cells in self.cell_sets)


def period_of(minutes: Ints, last: Ints | int, table: Table) -> Ints:
    """The first minute of each minute's period, when the newest minute is `last`.

    A period is 2^j minutes long and starts at a multiple of that. j is the greatest for which more
    than the table's number of such periods lie between it and `last`. So periods only ever join
    as time goes on, and all shards agree on them.
    """
    per_doubling = PERIODS_PER_DOUBLING[table]
    j = np.frexp(np.maximum((last - minutes) // per_doubling, 1))[1].astype(np.int64) - 1
    j -= (j > 0) & ((last >> j) - (minutes >> j) <= per_doubling)
    return minutes >> j << j


def host_label(host: str) -> int:
    return zlib.crc32(host.encode(errors="surrogatepass")) % HOST_LABELS


def split_ids(ids: Hashes) -> tuple[Ints, Ints]:
    """The minute and the label of each id."""
    signed = ids.view(np.int64)
    return signed >> LABEL_BITS, signed & (1 << LABEL_BITS) - 1


def join_ids(minutes: Ints, labels: Ints | int) -> Hashes:
    return (minutes << LABEL_BITS | labels).view(np.uint64)


def into_periods(table: Table, lasts: Sequence[int], labels: Ints | None = None) -> IdMap:
    """The map that moves each id to its period's start, given the last minute of each sum.

    `labels` renumbers the labels.
    """

    def id_map(ids: Hashes, sums: Ints, sizes: Ints) -> Hashes:
        minutes, own = split_ids(ids)
        starts = period_of(minutes, np.repeat(np.take(lasts, sums), sizes), table)
        return join_ids(starts, own if labels is None else labels[own])

    return id_map


def _larger_than_the_rest(sets: Sequence[Cells]) -> int:
    """How many sets at the start to leave alone, so that each cell is merged only a few times."""
    kept, rest = len(sets), 0
    while kept and (not rest or len(sets[kept - 1]) <= 4 * rest):
        kept, rest = kept - 1, rest + len(sets[kept - 1])
    return kept
