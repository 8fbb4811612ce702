"""HdrHistogram logs. Each interval is a record with the fields `interval` and `tag`."""

import re

import numpy as np
import polars as pl

from streamq.config.input import InputConfig
from streamq.ingest.hdr_encoding import is_empty
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Fields, Records
from streamq.ingest.text_column import Column, TextColumn

_NUMBER = rb"(\d{1,15}(?:\.\d*)?)"
INTERVAL = re.compile(rb"(?:Tag=([^,]*),)?" + _NUMBER + rb",[^,]*,[^,]*,(D?HIST[\w+/=-]*)")
_SETTING = re.compile(rb"#\[(StartTime|BaseTime|ValueScale): " + _NUMBER)
_YEAR_SECONDS = 365 * 86400


class HistogramLog:
    by_line = True

    def __init__(self, config: InputConfig, fields: Fields) -> None:
        self._config, self._names = config, fields.names
        self._settings: dict[bytes, float] = {}
        self._found = ["interval", "tag", config.value[0]]
        fields.require([*self._found, config.time, config.metric], lambda: self._found)

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        rows, faults, times, tags, histograms, scales = [], [], [], [], [], []
        lines = block.split(b"\n")
        for row, text in enumerate(map(bytes.strip, lines), line):
            if text.startswith(b"#[Histogram log format"):  # Another log, joined to the last.
                self._settings.pop(b"ValueScale", None)
            if setting := _SETTING.match(text):
                self._settings[setting[1]] = float(setting[2])
            match = INTERVAL.fullmatch(text)
            if not text or text.startswith((b"#", b'"StartTimestamp"')):
                continue
            if match and is_empty(match[3]):  # An interval in which nothing happened.
                continue
            rows.append(row)
            faults.append(0 if match else CODE["malformed"])
            times.append(self._milliseconds(float(match[2])) if match else None)
            tags.append(match and match[1])
            histograms.append(match and match[3])
            scales.append(self._settings.get(b"ValueScale") or 1.0)
        config = self._config
        columns: dict[str, Column] = {
            "interval": pl.Series(rows, dtype=pl.Int64),
            "tag": TextColumn.of(tags),
            config.metric: TextColumn.of(tags),
            config.time: pl.Series(times, dtype=pl.Int64).cast(pl.Datetime("ms")),
            config.value[0]: TextColumn.of(histograms),
        }
        records = Records(
            {name: columns[name] for name in self._names if name in columns},
            np.array(rows, np.int64),
            np.array(faults, np.uint8),
            lambda: self._found,
            divisors=np.array(scales),
        )
        return records, len(block)

    def _milliseconds(self, seconds: float) -> int:
        """Without a base time, a time far before the start time counts from it."""
        start = self._settings.get(b"StartTime", 0.0)
        base = self._settings.get(b"BaseTime", start if seconds < start - _YEAR_SECONDS else 0.0)
        return round((base + seconds) * 1000)
