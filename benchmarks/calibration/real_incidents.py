"""Alerts on real time-stamped data through `replay`, as it is and with slowdowns injected."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.calibration import tables
from benchmarks.calibration.traffic import flights_table
from streamq.config import Config
from streamq.ingest.decoder import Decoder
from streamq.ingest.source import SourceBatch
from streamq.report.record import Record
from streamq.service.replay.monitor import replay

_HOUR, _DAY = 3600, 86_400
_FACTORS = 1.5, 2, 3
_RUNS = 8
_HISTORY, _FAULT, _AFTER = 8 * _DAY, _DAY, _DAY
_NOW_MS = 2 * 10**12


class Recording(NamedTuple):
    name: str
    events: pl.DataFrame
    """It has `ts` in epoch seconds, `user_id` and `value`."""
    step: float
    """The seconds between looks."""

    def pages(self, events, first_look=0):
        """The start and end of each alert."""
        config, record = Config(), Record()
        batch = SourceBatch.of(Decoder(config).decode_frame(events, _NOW_MS))
        for publication in replay([batch], config, self.step, first_look):
            record.add(publication.report)
        return [(one.started, one.ended or math.inf) for one in record.alerts]

    def hours_to_page(self, onset, factor):
        """The hours from `onset` to each page, if all values are multiplied for a day from then."""
        ts = pl.col("ts")
        slow = ts.is_between(onset, onset + _FAULT, closed="left")
        events = self.events.filter(ts.is_between(onset - _HISTORY, onset + _FAULT + _AFTER))
        events = events.with_columns(pl.col("value") * pl.when(slow).then(factor).otherwise(1))
        return [(started - onset) / _HOUR for started, _ in self.pages(events, onset)]


def recordings(folder):
    """Those that are at hand."""
    if folder:
        pings = pl.read_csv(folder / "ripe-atlas-ping.csv.gz")
        events = pings.select(ts="timestamp", user_id="prb_id", value="rtt_ms")
        yield Recording("pings", events.drop_nulls().sort("ts"), 300)
    if (flights := flights_table()) is not None:
        ts = pl.col("time_hour").str.to_datetime(time_zone="UTC").dt.epoch("s")
        events = flights.select(ts=ts, user_id="tailnum", value="air_time")
        yield Recording("flights", events.drop_nulls().sort("ts"), _HOUR)


def _rows(recording):
    first, last = recording.events["ts"][[0, -1]]
    pages = len(recording.pages(recording.events))
    yield [recording.name, f"as it is, {(last - first) / _DAY:.0f} days", "", "", pages]
    onsets = np.linspace(first + 2 * _DAY, last - _FAULT - _AFTER, _RUNS)
    for factor in _FACTORS:
        runs = [recording.hours_to_page(onset, factor) for onset in onsets]
        caught = [hours[0] for hours in runs if hours and hours[0] <= _FAULT / _HOUR]
        median = f"{np.median(caught):.1f} h" if caught else ""
        other = sum(map(len, runs)) - len(caught)
        yield [recording.name, f"{factor}x for a day", f"{len(caught)} of {_RUNS}", median, other]


def real_incidents(folder):
    header = ["Data", "Scenario", "Paged within the day", "Median time", "Other pages"]
    rows = (row for recording in recordings(folder) for row in _rows(recording))
    tables.table("Incidents in real data, through replay", header, rows)
