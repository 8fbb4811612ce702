"""Converts NumPy arrays, lists and pandas columns to a Polars data frame."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, Protocol

import numpy as np
import polars as pl

from streamq.errors import ConfigError


class NamedColumns(Protocol):
    """A mapping of names to arrays, or a pandas data frame."""

    def items(self) -> Iterable[tuple[Any, Any]]: ...


def as_frame(columns: NamedColumns) -> pl.DataFrame:
    """Build a data frame. Raises `ConfigError` if names repeat or the columns differ in length."""
    series = [_as_series(str(name), column) for name, column in columns.items()]
    for name, count in Counter(column.name for column in series).items():
        if count > 1:
            raise ConfigError(f'{count} columns are named "{name}". Rename or drop all but one.')
    if len({len(column) for column in series}) > 1:
        lengths = ", ".join(f"{column.name} has {len(column):,}" for column in series)
        raise ConfigError(f"the columns differ in length: {lengths}.")
    return pl.DataFrame(series)


def _as_series(name: str, column: Any) -> pl.Series:
    """Convert a column by way of NumPy, because Polars needs pyarrow for most pandas columns."""
    if isinstance(column, pl.Series):
        return column.alias(name)
    if isinstance(column, np.ma.MaskedArray) and column.ndim == 1:
        masked = np.ma.getmaskarray(column)
        return _as_series(name, column.data).set(pl.Series(masked), None)
    if hasattr(column, "isna"):
        if getattr(column.dtype, "tz", None):
            column = column.dt.tz_convert(None)
        if isinstance(column.dtype, np.dtype) and column.dtype != object:
            return _as_series(name, column.to_numpy()).set(
                pl.Series(column.isna().to_numpy()), None
            )
        column = column.astype(object).where(column.notna(), None).to_numpy()
    # NumPy would round a list's large integer ids to floats if one of them were missing.
    array = np.asarray(column, object if isinstance(column, Sequence) else None)
    if array.ndim != 1:
        raise ConfigError(
            f'"{name}" should be a one-dimensional array, not of shape {array.shape}.'
        )
    if array.dtype.kind == "M":
        return pl.Series(name, array.astype("datetime64[us]"))
    if array.dtype.kind == "m" and np.datetime_data(array.dtype)[0] != "ns":
        return pl.Series(name, array.astype("timedelta64[us]"))
    try:
        return pl.Series(name, array.tolist() if array.dtype == object else array)
    except (TypeError, ValueError, OverflowError, pl.exceptions.PolarsError):
        # The column has mixed types, or text with a lone surrogate, so pass it on as bytes.
        items = [item if item is None else _as_bytes(item) for item in array]
        return pl.Series(name, items, pl.Binary)


def _as_bytes(item: object) -> bytes:
    return item if isinstance(item, bytes) else str(item).encode(errors="surrogatepass")
