"""How labels and numbers are shown to people."""

import math


def printable(text: str) -> str:
    """`text` with its control characters and lone surrogates escaped, fit for a terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def number(value: float | None, digits: int = 3, *, signed: bool = False) -> str:
    """`value` to no more digits than the bins resolve, or a dash if it is unknown."""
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


def percent(share: float | None, *, signed: bool = False) -> str:
    return "-" if share is None else f"{share:{'+' if signed else ''}z,.1%}"


def percentile(quantile: float) -> str:
    """`50`, `95`, `99.9`."""
    return f"{quantile * 100:.12g}"


def metric_title(experiment: str, metric: str) -> str:
    """`latency in checkout`, or only the metric where the events name no experiment."""
    return metric if experiment == "default" else f"{metric} in {experiment}"
