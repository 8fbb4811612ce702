"""`streamq.analyze`: the report of a data frame, arrays or files."""

import os
from collections.abc import Iterator, Sequence
from typing import Any

import polars as pl

from streamq.analysis.files import Aggregated, aggregate, decode_files, now_ms
from streamq.config import Config
from streamq.config.load import load_config
from streamq.errors import ConfigError
from streamq.ingest.array_columns import NamedColumns, as_frame
from streamq.ingest.decoded import Decoded
from streamq.ingest.decoder import Decoder
from streamq.report.build import build_report
from streamq.report.model import Report
from streamq.state.shard import BATCH_ROWS

Path = str | os.PathLike[str]


Data = pl.DataFrame | NamedColumns | Path | Sequence[Path]


def analyze(data: Data, *, config: Path | None = None, **settings: Any) -> Report:
    """Estimate and compare the quantiles of `data`, as `streamq analyze` does.

    Invalid rows are skipped, and counted in `Report.rejected`. Environment variables are not read.

    Args:
        data: A Polars or pandas data frame, a mapping of column names to arrays, or one or more
            paths.
        config: The path of a TOML file of settings.
        **settings: Config keys, such as `user="uid"` or `quantiles=[0.5, 0.99]`. They override
            those in `config`.

    Returns:
        The estimates, comparisons and verdicts of every series.

    Raises:
        ConfigError: A setting is invalid, or a column is missing.
        StreamqError: The input cannot be read.
    """
    resolved = load_config(config, {}, settings)
    return build_report(aggregate_data(data, resolved).snapshot(), resolved)


def aggregate_data(data: Data, config: Config) -> Aggregated:
    """Decode any input that `analyze` accepts, and aggregate it into a shard."""
    arrival = now_ms()
    return aggregate(decode_data(data, config, arrival), config, arrival)


def decode_data(data: Data, config: Config, arrival_ms: int | None = None) -> Iterator[Decoded]:
    """Decode any input that `analyze` accepts into batches of events."""
    arrival_ms = arrival_ms or now_ms()
    if isinstance(data, str | os.PathLike):
        data = [data]
    if isinstance(data, Sequence) and all(isinstance(path, str | os.PathLike) for path in data):
        return decode_files([os.fspath(path) for path in data], config, arrival_ms, lambda _: None)
    if isinstance(data, pl.DataFrame):
        frame = data
    elif not isinstance(data, Sequence) and hasattr(data, "items") and getattr(data, "ndim", 2) > 1:
        frame = as_frame(data)
    else:
        raise ConfigError(
            f"cannot analyze a {type(data).__name__}. Pass a data frame, a path, or columns "
            'as in {"user_id": users, "value": values}.'
        )
    decoder, starts = Decoder(config), range(0, max(frame.height, 1), BATCH_ROWS)
    batches = (decoder.frame_records(frame.slice(start, BATCH_ROWS)) for start in starts)
    return (
        decoder.interpret(part, arrival_ms)
        for records in batches
        for part in decoder.parts(records)
    )
