"""How keys, counts, cells and reservoirs are written in a frame's header.

Stored state must open in every later version. Add fields, or else raise the version of frames.
"""

import math
import operator
from collections.abc import Iterable, Mapping

import numpy as np

from streamq.events import SeriesKey
from streamq.input_quality import InputQuality, Resolution
from streamq.sketch.compressed_cells import CompressedCells
from streamq.sketch.reservoir import Reservoir, restore_reservoir
from streamq.state.checkpoint.frames import Frame, FrameWriter, Json, require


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


def write_cells(out: FrameWriter, sets: Iterable[CompressedCells]) -> Json:
    return [(out.array(one.users), out.array(one.data), one.cells, one.events) for one in sets]


def read_cells(frame: Frame, stored: Json) -> tuple[CompressedCells, ...]:
    """Raises `DamagedError`. The bytes are only checked when they are expanded."""
    sets = tuple(
        CompressedCells(
            frame.array(users, np.uint64), frame.array(data, np.uint8), *map(read_count, totals)
        )
        for users, data, *totals in stored
    )
    require(all(0 < len(one.users) <= one.cells <= len(one.data) for one in sets), "its counts")
    return sets
