"""Reads HdrHistogram logs. Each interval is a record with the fields `interval` and `tag`."""

import re

import numpy as np
import polars as pl

from streamq.config.input import InputConfig
from streamq.ingest.advice import MissingFieldError
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.field_sample import SAMPLE_RECORDS
from streamq.ingest.hdr_encoding import is_empty
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.text_column import Column, TextColumn, as_text

_NUMBER = rb"(\d{1,15}(?:\.\d*)?)"
INTERVAL_LINE = re.compile(rb"(?:Tag=([^,]*),)?" + _NUMBER + rb",[^,]*,[^,]*,(D?HIST[\w+/=-]*)")
_METADATA_LINE = re.compile(rb"#\[(StartTime|BaseTime|ValueScale): " + _NUMBER)
_YEAR_SECONDS = 365 * 86400


class HistogramLogFormat:
    """Also supplies an interval's histogram, time and tag as the value, time and metric fields."""

    line_based = True

    def __init__(self, config: InputConfig, fields: ConfiguredFields) -> None:
        self._config, self._names = config, fields.names
        self._metadata: dict[bytes, float] = {}
        self._available_names = ["interval", "tag", config.value[0]]
        present = [*self._available_names, config.time, config.metric]
        if missing := fields.find_missing(present, strict=True):
            sample = dict.fromkeys(self._available_names, ())
            likely = "interval" if missing[0] == "user" else None
            raise MissingFieldError(*missing, sample, config, likely)

    def read(self, block: bytes, line: int, final: bool) -> tuple[Records, int]:
        rows, reject_codes, times, tags, histograms, scales = [], [], [], [], [], []
        lines = block.split(b"\n")
        for row, text in enumerate(map(bytes.strip, lines), line):
            # A concatenated log starts here, so the previous log's scale no longer applies.
            if text.startswith(b"#[Histogram log format"):
                self._metadata.pop(b"ValueScale", None)
            if metadata := _METADATA_LINE.match(text):
                self._metadata[metadata[1]] = float(metadata[2])
            match = INTERVAL_LINE.fullmatch(text)
            if not text or text.startswith((b"#", b'"StartTimestamp"')):
                continue
            if match and is_empty(match[3]):  # An interval in which nothing happened.
                continue
            rows.append(row)
            reject_codes.append(0 if match else CODE["malformed"])
            times.append(self._epoch_ms(float(match[2])) if match else None)
            tags.append(match and match[1])
            histograms.append(match and match[3])
            scales.append(self._metadata.get(b"ValueScale") or 1.0)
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
            np.array(reject_codes, np.uint8),
            lambda: {name: _sample_column(columns[name]) for name in self._available_names},
            divisors=np.array(scales),
        )
        return records, len(block)

    def _epoch_ms(self, seconds: float) -> int:
        """Convert an interval's timestamp to epoch milliseconds.

        If the log has no BaseTime, a timestamp more than a year before its StartTime is taken to be
        relative to the StartTime.
        """
        start = self._metadata.get(b"StartTime", 0.0)
        base = self._metadata.get(b"BaseTime", start if seconds < start - _YEAR_SECONDS else 0.0)
        return round((base + seconds) * 1000)


def _sample_column(column: Column) -> list[str]:
    fields = as_text(column).take(np.arange(min(len(column), SAMPLE_RECORDS))).to_list()
    return [field.decode(errors="replace") for field in fields]
