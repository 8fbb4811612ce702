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
from streamq.ingest.finite_input import decode_finite, decode_looking_ahead
from streamq.ingest.input_warnings import InputWarnings
from streamq.ingest.records import Records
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
    arrival = now_ms()
    batches = decode_data(data, resolved, arrival, rolling=True)
    return build_report(aggregate(batches, resolved, arrival).snapshot(), resolved)


def aggregate_data(data: Data, config: Config) -> Aggregated:
    """Like `aggregate_files`, for any input that `analyze` accepts."""
    arrival = now_ms()
    return aggregate(decode_data(data, config, arrival), config, arrival, fine_bins=True)


def decode_data(
    data: Data,
    config: Config,
    arrival_ms: int | None = None,
    *,
    rolling: bool = False,
    live: InputWarnings | None = None,
) -> Iterator[Decoded]:
    """Decode any input that `analyze` accepts into batches of events.

    Args:
        data: The input.
        config: The settings.
        arrival_ms: The time of events that have none. By default, the present.
        rolling: Whether the caller reports the rolling windows that `config` names, so that the
            input needs times that can fill them.
        live: If `data` is the next part of a live input, the warnings about that input.
    """
    arrival_ms = arrival_ms or now_ms()
    if not rolling:
        config = config.model_copy(update={"windows": ()})
    if isinstance(data, str | os.PathLike):
        data = [data]
    if isinstance(data, Sequence) and all(isinstance(path, str | os.PathLike) for path in data):
        paths = [os.fspath(path) for path in data]
        return decode_files(paths, config, arrival_ms, lambda _: None, rolling=rolling)
    frame, decoder = _as_frame(data), Decoder(config)

    def batches() -> Iterator[Records]:
        for start in range(0, max(frame.height, 1), BATCH_ROWS):
            yield decoder.frame_records(frame.slice(start, BATCH_ROWS))

    if live is None:
        return decode_finite(decoder, batches(), batches, arrival_ms)
    decoder.warnings = live
    return decode_looking_ahead(decoder, batches(), batches, arrival_ms)


def _as_frame(data: Data) -> pl.DataFrame:
    if isinstance(data, pl.DataFrame):
        return data
    is_columns = hasattr(data, "items") and getattr(data, "ndim", 2) > 1
    if isinstance(data, Sequence | os.PathLike) or not is_columns:
        raise ConfigError(
            f"cannot analyze a {type(data).__name__}. Pass a data frame, a path, or columns "
            'as in {"user_id": users, "value": values}.'
        )
    frame = as_frame(data)
    # A pandas column with a zone arrives in UTC without one, and must not be given `time_zone`.
    return frame.with_columns(
        frame[str(name)].dt.replace_time_zone("UTC")
        for name, column in data.items()
        if getattr(getattr(column, "dtype", None), "tz", None)
    )
