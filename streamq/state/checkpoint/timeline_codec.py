"""How timelines are written in a frame's header, many at a time."""

from collections.abc import Sequence

from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.minutes import MAX_MINUTES, Minutes
from streamq.state.checkpoint.codec import read_cells, read_count, read_counts, write_cells
from streamq.state.checkpoint.frames import Frame, FrameWriter, Json, require
from streamq.state.timeline import LABEL_BITS, PERIODS_PER_DOUBLING, Timeline


def write_timelines(out: FrameWriter, timelines: Sequence[Timeline | None]) -> list[Json]:
    sets = [cells for one in filter(None, timelines) for cells in one.cell_sets]
    compressed = iter(CompressedCells.of_each(sets))
    return [
        one
        and {
            "minutes": _write_minutes(one.minutes),
            "builds": {name: _write_minutes(minutes) for name, minutes in one.builds.items()},
            "hosts": one.hosts,
            **{
                name: write_cells(out, [next(compressed) for _ in table])
                for name, table in one.tables.items()
            },
        }
        for one in timelines
    ]


def read_timelines(frame: Frame, stored: Sequence[Json]) -> list[Timeline | None]:
    tables = [
        {name: read_cells(frame, one[name]) for name in PERIODS_PER_DOUBLING} if one else {}
        for one in stored
    ]
    sets = [cells for own in tables for table in own.values() for cells in table]
    expanded = iter(CompressedCells.expand_each(sets))
    return [
        Timeline(
            _read_minutes(one["minutes"]),
            {name: _read_minutes(minutes) for name, minutes in one["builds"].items()},
            {name: tuple(next(expanded) for _ in table) for name, table in own.items()},
            read_counts(one.get("hosts", {})),
        )
        if one
        else None
        for one, own in zip(stored, tables, strict=True)
    ]


def _write_minutes(minutes: Minutes) -> Json:
    return [minutes.first, minutes.last, f"{minutes.bits:x}"]


def _read_minutes(stored: Json) -> Minutes:
    first, last, bits = read_count(stored[0]), read_count(stored[1]), int(stored[2], 16)
    fits = 0 < bits < 1 << min(max(last - first + 1, 0), MAX_MINUTES)
    require(fits and last < 1 << 63 - LABEL_BITS, "the minutes of a series")
    return Minutes(first, last, bits)
