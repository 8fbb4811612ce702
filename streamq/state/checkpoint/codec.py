"""How keys, reservoirs and a shard's state are written in a frame's header.

Stored state must open in every later version: add fields, and never rename or reinterpret one.
"""

import math
import operator
from collections.abc import Mapping

import numpy as np

from streamq.events import SeriesKey
from streamq.input_quality import InputQuality, Resolution
from streamq.sketch.cells import Cells
from streamq.sketch.reservoir import Reservoir, restore_reservoir
from streamq.state.checkpoint.frames import Frame, FrameWriter, Json, require
from streamq.state.checkpoint.validation import check_cells, check_user_sketch
from streamq.state.sample import Sample
from streamq.state.saved_state import SavedPart, SavedSeries, SavedShard


def read_key(stored: Json) -> SeriesKey:
    """A key is a tuple, so it is written as a JSON list."""
    experiment, metric, arm, segment = stored
    pairs = tuple((field, value) for field, value in segment)
    labels = [experiment, metric, arm, *(label for pair in pairs for label in pair)]
    require(all(isinstance(label, str) for label in labels), "the name of a series")
    return SeriesKey(experiment, metric, arm, pairs)


def read_count(stored: Json) -> int:
    require(operator.index(stored) >= 0, "a count")
    return int(stored)


def read_counts(stored: Json) -> dict[str, int]:
    return {name: read_count(count) for name, count in stored.items()}


def write_quality(quality: InputQuality) -> Json:
    losses: dict[SeriesKey, list[tuple[int, int]]] = {}
    for (key, pane), count in quality.losses.items():
        losses.setdefault(key, []).append((pane, count))
    return {
        "losses": list(losses.items()),
        "resolutions": list(quality.resolutions.items()),
        "warnings": quality.warnings,
    }


def read_quality(stored: Json | None) -> InputQuality:
    """The field is optional: a frame without it has no findings."""
    if stored is None:
        return InputQuality()
    losses = {
        (read_key(key), operator.index(pane)): read_count(count)
        for key, panes in stored["losses"]
        for pane, count in panes
    }
    warnings = None if stored["warnings"] is None else read_warnings(stored["warnings"])
    return InputQuality(losses, read_resolutions(stored["resolutions"]), warnings)


def read_resolutions(stored: Json) -> dict[SeriesKey, Resolution]:
    resolutions = {read_key(key): Resolution(*map(float, widths)) for key, widths in stored}
    widths = [width for resolution in resolutions.values() for width in resolution]
    require(all(0 <= width < math.inf for width in widths), "a resolution")
    return resolutions


def read_warnings(stored: Json) -> Mapping[str, str]:
    return {kind: str(text) for kind, text in stored.items()}


def write_reservoir(out: FrameWriter, reservoir: Reservoir) -> Json:
    return {"size": reservoir.size, "seen": reservoir.seen, "values": out.array(reservoir.values)}


def read_reservoir(frame: Frame, stored: Json, rng: np.random.Generator) -> Reservoir:
    values = frame.array(stored["values"], np.float64, ranks=(1, 2))
    return restore_reservoir(stored["size"], operator.index(stored["seen"]), values, rng)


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
            "all": write_part(series.all),
            "panes": [[number, write_part(part)] for number, part in series.panes.items()],
        }

    return {
        "series": [[key, series and write_series(series)] for key, series in shard.series.items()],
        "accepted": shard.accepted,
        "rejected": shard.rejected,
        "notes": shard.notes,
        "quality": write_quality(shard.quality),
    }


def read_shard(frame: Frame, stored: Json, rng: np.random.Generator) -> SavedShard:
    def read_cells(users: Json, starts: Json, packed: Json) -> Cells:
        indices = frame.array(starts, np.int64), frame.array(packed, np.int64)
        return check_cells(Cells(frame.array(users, np.uint64), *indices))

    def read_part(part: Json) -> SavedPart:
        users, (low, high) = part["smallest_users"], map(float, part["range"])
        sketch = None if users is None else check_user_sketch(frame.array(users, np.uint64))
        sample = Sample(read_reservoir(frame, part["reservoir"], rng), low, high, sketch)
        return SavedPart(tuple(read_cells(*cells) for cells in part["cells"]), sample)

    def read_series(series: Json) -> SavedSeries:
        panes = {operator.index(n): read_part(part) for n, part in series["panes"]}
        last_seen = float(series["last_seen"])
        return SavedSeries(series["whole"], last_seen, read_part(series["all"]), panes)

    return SavedShard(
        {read_key(key): None if one is None else read_series(one) for key, one in stored["series"]},
        read_count(stored["accepted"]),
        read_counts(stored["rejected"]),
        read_counts(stored["notes"]),
        read_quality(stored.get("quality")),
    )
