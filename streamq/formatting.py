"""Formats labels and numbers for people to read."""

import math
from datetime import UTC, datetime


def printable(text: str) -> str:
    """Escape control characters and lone surrogates, so that `text` is safe on a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def encodable(text: str, encoding: str | None) -> str:
    """Escape what `printable` does, and any character that a stream in `encoding` cannot carry."""
    encoding = encoding or "utf-8"
    return printable(text).encode(encoding, "backslashreplace").decode(encoding)


def number(value: float | None, digits: int = 3, *, signed: bool = False) -> str:
    """Round `value` to `digits` significant digits. An unknown value becomes a dash.

    The default of three digits is as many as the default bins resolve.
    """
    if value is None:
        return "-"
    sign = "+" if signed and value else ""
    rounded = float(f"{value:.{digits}g}")
    if not rounded:
        return "0"
    exponent = math.floor(math.log10(abs(rounded)))
    if not -6 <= exponent < 12:
        return f"{rounded:{sign}.{digits - 1}e}"
    return f"{rounded:{sign},.{max(digits - 1 - exponent, 0)}f}"


def with_unit(text: str, unit: str) -> str:
    return f"{text} {unit}".rstrip()


def duration(seconds: float) -> str:
    """Format a length of time as a setting would give it, such as `90m`."""
    size, unit = next((one for one in ((3600, "h"), (60, "m")) if not seconds % one[0]), (1, "s"))
    return f"{seconds / size:g}{unit}"


def percent(share: float | None, *, signed: bool = False) -> str:
    """Format a fraction as a percentage with one decimal. An unknown value becomes a dash."""
    return "-" if share is None else f"{share:{'+' if signed else ''}z,.1%}"


def percentile(quantile: float) -> str:
    """Format a quantile as a percentile: 0.5 becomes `50`, and 0.999 becomes `99.9`."""
    return f"{quantile * 100:.12g}"


def utc_time(seconds: float, pattern: str = "%Y-%m-%d %H:%M:%S") -> str:
    """Format epoch seconds. A time past the year 9999 is shown as the end of that year."""
    return datetime.fromtimestamp(min(seconds, 253_402_300_799), UTC).strftime(pattern)


def metric_title(experiment: str, metric: str) -> str:
    """Return `latency in checkout`, or only `latency` if the experiment has no other name."""
    return metric if experiment in ("default", metric) else f"{metric} in {experiment}"
