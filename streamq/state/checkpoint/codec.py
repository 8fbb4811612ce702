"""How keys, reservoirs and a shard's state are written in a frame's header.

Stored state must open in every later version: add fields, and never rename or reinterpret one.
"""

import numpy as np

from streamq.events import SeriesKey
from streamq.sketch.cells import Cells
from streamq.sketch.reservoir import Reservoir, restore_reservoir
from streamq.state.checkpoint.frames import Frame, FrameWriter, Json
from streamq.state.sample import Sample
from streamq.state.saved_state import SavedPart, SavedSeries, SavedShard


def read_key(stored: Json) -> SeriesKey:
    """A key is a tuple, so it is written as a JSON list."""
    experiment, metric, arm, segment = stored
    return SeriesKey(experiment, metric, arm, tuple(map(tuple, segment)))


def write_reservoir(out: FrameWriter, reservoir: Reservoir) -> Json:
    return {"size": reservoir.size, "seen": reservoir.seen, "values": out.array(reservoir.values)}


def read_reservoir(frame: Frame, stored: Json, rng: np.random.Generator) -> Reservoir:
    return restore_reservoir(stored["size"], stored["seen"], frame.array(stored["values"]), rng)


def write_shard(out: FrameWriter, shard: SavedShard) -> Json:
    def write_part(part: SavedPart) -> Json:
        sample, users = part.sample, part.sample.smallest_users
        return {
            "cells": [list(map(out.array, (c.users, c.starts, c.packed))) for c in part.cells],
            "reservoir": write_reservoir(out, sample.reservoir),
            "range": [sample.low, sample.high],
            "smallest_users": None if users is None else out.array(users),
        }

    def write_series(series: SavedSeries) -> Json:
        return {
            "whole": series.full,
            "last_seen": series.last_seen,
            "all": write_part(series.total),
            "panes": [[number, write_part(part)] for number, part in series.panes.items()],
        }

    return {
        "series": [[key, series and write_series(series)] for key, series in shard.series.items()],
        "accepted": shard.accepted,
        "rejected": shard.rejected,
        "notes": shard.notes,
    }


def read_shard(frame: Frame, stored: Json, rng: np.random.Generator) -> SavedShard:
    def read_part(part: Json) -> SavedPart:
        users, (low, high) = part["smallest_users"], part["range"]
        reservoir = read_reservoir(frame, part["reservoir"], rng)
        return SavedPart(
            tuple(Cells(*map(frame.array, cells)) for cells in part["cells"]),
            Sample(reservoir, low, high, None if users is None else frame.array(users)),
        )

    def read_series(series: Json) -> SavedSeries:
        panes = {number: read_part(part) for number, part in series["panes"]}
        return SavedSeries(series["whole"], series["last_seen"], read_part(series["all"]), panes)

    return SavedShard(
        {read_key(key): series and read_series(series) for key, series in stored["series"]},
        stored["accepted"],
        stored["rejected"],
        stored["notes"],
    )
