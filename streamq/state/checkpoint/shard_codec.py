"""How a shard's state is written in a frame's header, and read from every version of it."""

import operator

import numpy as np

from streamq.events import Origin
from streamq.sketch.cells import Cells
from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.groups import GROUP_SHIFT, GROUPS
from streamq.state.checkpoint.codec import (
    read_cells,
    read_count,
    read_counts,
    read_key,
    read_quality,
    read_reservoir,
    write_cells,
    write_quality,
    write_reservoir,
)
from streamq.state.checkpoint.frames import Frame, FrameWriter, Json
from streamq.state.checkpoint.timeline_codec import read_timelines, write_timelines
from streamq.state.checkpoint.validation import check_cells, check_user_sketch
from streamq.state.history import History
from streamq.state.part import Part
from streamq.state.sample import Sample
from streamq.state.saved_state import SavedSeries, SavedShard
from streamq.state.timeline import Timeline


def write_shard(out: FrameWriter, shard: SavedShard) -> Json:
    def write_part(part: Part) -> Json:
        sample, users = part.sample, part.sample.smallest_users
        return {
            "cells": write_cells(out, part.cells),
            "histograms": write_cells(out, part.histograms),
            "reservoir": write_reservoir(out, sample.reservoir),
            "range": [sample.low, sample.high],
            "smallest_users": None if users is None else out.array(users),
            "failures": sample.failures,
        }

    def write_series(series: SavedSeries, timeline: Json) -> Json:
        return {
            "whole": series.full,
            "last_seen": series.last_seen,
            "all": write_part(series.all),
            "panes": [[number, write_part(part)] for number, part in series.panes.items()],
            "timeline": timeline,
            "history": write_cells(out, series.history.sets),
            "coarse": series.coarse,
            "groups": series.groups,
        }

    timelines = write_timelines(
        out, [one.timeline if one else None for one in shard.series.values()]
    )
    return {
        "series": [
            [key, series and write_series(series, timeline)]
            for (key, series), timeline in zip(shard.series.items(), timelines, strict=True)
        ],
        "accepted": shard.accepted,
        "rejected": shard.rejected,
        "notes": shard.notes,
        "quality": write_quality(shard.quality),
        "hosts": [[*origin, *times] for origin, times in shard.hosts.items()],
        "memory": shard.memory,
    }


def read_shard(frame: Frame, stored: Json, rng: np.random.Generator) -> SavedShard:
    """Version 1 lacks the fields that are read with a default."""

    def read_part(part: Json) -> Part:
        users, (low, high) = part["smallest_users"], map(float, part["range"])
        sketch = None if users is None else check_user_sketch(frame.array(users, np.uint64))
        reservoir = read_reservoir(frame, part["reservoir"], rng)
        sample = Sample(reservoir, low, high, sketch, read_count(part.get("failures", 0)))
        if frame.version == 1:
            return Part(sample, _read_version_1_cells(frame, part["cells"], folded=sample.folded))
        return Part(sample, read_cells(frame, part["cells"]), read_cells(frame, part["histograms"]))

    def read_series(series: Json, timeline: Timeline | None) -> SavedSeries:
        return SavedSeries(
            series["whole"],
            float(series["last_seen"]),
            read_part(series["all"]),
            {operator.index(number): read_part(part) for number, part in series["panes"]},
            timeline,
            History(read_cells(frame, series.get("history", ()))),
            bool(series.get("coarse", False)),
            read_count(series.get("groups", GROUPS)),
        )

    timelines = read_timelines(frame, [one and one.get("timeline") for _, one in stored["series"]])
    return SavedShard(
        {
            read_key(key): None if one is None else read_series(one, timeline)
            for (key, one), timeline in zip(stored["series"], timelines, strict=True)
        },
        read_count(stored["accepted"]),
        read_counts(stored["rejected"]),
        read_counts(stored["notes"]),
        read_quality(stored.get("quality")),
        {
            Origin(str(host), str(build)): (read_count(first), read_count(last))
            for host, build, first, last in stored.get("hosts", ())
        },
        stored.get("memory"),
    )


def _read_version_1_cells(
    frame: Frame, stored: Json, *, folded: bool
) -> tuple[CompressedCells, ...]:
    """Version 1 did not compress cells, and numbered its groups from zero."""
    sets = [
        Cells(
            frame.array(users, np.uint64) << np.uint64(GROUP_SHIFT if folded else 0),
            frame.array(starts, np.int64),
            frame.array(packed, np.int64),
        )
        for users, starts, packed in stored
    ]
    return tuple(CompressedCells.of_each(list(filter(len, map(check_cells, sets)))))
