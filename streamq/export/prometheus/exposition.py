"""Prometheus's text format.

A large report has hundreds of thousands of samples that share a few thousand sets of labels.
prometheus_client escapes and sorts the labels anew for every sample, while holding the GIL that
the poll needs; here each set is written once, and Polars writes the lines without the GIL.
"""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import polars as pl

_RESERVED = {
    *("experiment", "metric", "arm", "window", "percentile", "segment"),
    *("verdict", "status", "goal", "threshold", "quantile", "le", "job", "instance"),
}
_LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')
_ESCAPE = re.compile(r"\\(.)")


class Family(NamedTuple):
    """One metric, with its samples as columns."""

    name: str
    description: str
    values: pl.Expr
    """A null has no sample."""
    labels: pl.Expr | None = None
    """The labels of each value, as `labels` writes them."""

    @property
    def kind(self) -> str:
        return "counter" if self.name.endswith("_total") else "gauge"


def numbers(values: Sequence[float | None]) -> pl.Expr:
    """A column of values, in which True is 1 and False is 0."""
    fractional = any(issubclass(kind, float) for kind in set(map(type, values)))
    column = pl.Series(values, dtype=pl.Float64 if fractional else None, strict=False)
    return pl.lit(column.cast(pl.Int8) if column.dtype == pl.Boolean else column)


def write(families: Sequence[Family]) -> list[bytes]:
    """The text in pieces, without the families that have no samples."""
    pieces = []
    texts = pl.select(_lines(family).alias(family.name) for family in families).row(0)
    for family, lines in zip(families, texts, strict=True):
        if lines:
            name = family.name
            head = f"# HELP {name} {family.description}\n# TYPE {name} {family.kind}\n"
            pieces += [head.encode(), lines]
    return pieces


def samples_of(family: Family) -> list[tuple[str, float]]:
    """The written labels and the value of each sample."""
    written = pl.lit("") if family.labels is None else family.labels
    return pl.select(labels=written, value=family.values.cast(pl.Float64)).drop_nulls().rows()


def _lines(family: Family) -> pl.Expr:
    name, _, values, pairs = family
    start = [pl.lit(f"{name} ")] if pairs is None else [pl.lit(name + "{"), pairs, pl.lit("} ")]
    return pl.concat_str(*start, values, pl.lit("\n")).str.join().cast(pl.Binary)


def labels(pairs: Mapping[str, str]) -> str:
    written = ",".join(f'{name}="{_escaped(value)}"' for name, value in pairs.items())
    return written.encode(errors="replace").decode()


def read_labels(written: str) -> dict[str, str]:
    """The inverse of `labels`."""
    return {name: _ESCAPE.sub(_unescaped, value) for name, value in _LABEL.findall(written)}


def label_name(field: str) -> str:
    """The label for a segment's field: `geo.region` gives `geo_region`, `job` `segment_job`."""
    name = re.sub(r"[^A-Za-z0-9_]", "_", field)
    return name if name[0].isalpha() and name not in _RESERVED else f"segment_{name}"


def _escaped(value: str) -> str:
    return value.replace("\\", "\\\\").replace('"', '\\"').replace("\n", "\\n")


def _unescaped(escape: re.Match[str]) -> str:
    return "\n" if escape[1] == "n" else escape[1]
