"""How far each series' shortest window is from normal. It ranks series, and judges none."""

from collections.abc import Iterable
from typing import NamedTuple

from streamq.config import Config
from streamq.events import NO_ARM, SeriesKey
from streamq.report.incident_model import NormalRange
from streamq.report.model import FailureRate, Report, Result, series_of


class Departure(NamedTuple):
    """That of the quantile, or failure rate, that is furthest towards being worse."""

    share_of_range: float
    """0 at the normal value, and 1 at the worse end of the normal range."""
    value: float
    usual: NormalRange


def departures_from_normal(
    report: Report, ranges: Iterable[NormalRange], config: Config
) -> dict[SeriesKey, Departure]:
    """A build is set against the range of all builds together."""
    usual = {(series_of(one), one.quantile): one for one in ranges}
    found: dict[SeriesKey, Departure] = {}

    def consider(record: Result | FailureRate, quantile: float | None, value: float | None) -> None:
        key = series_of(record)
        own = usual.get((key, quantile))
        if own is None and config.build:
            own = usual.get((key._replace(arm=NO_ARM), quantile))
        if own is None or value is None:
            return
        flipped = quantile is not None and key.metric in config.higher_is_better
        limit = own.lower if flipped else own.upper
        share = (value - own.normal) / (limit - own.normal) if limit and limit != own.normal else 0
        if key not in found or share > found[key].share_of_range:
            found[key] = Departure(share, value, own)

    for window in config.windows[:1] if usual else ():
        for result in report.results:
            if result.window == window:
                consider(result, result.quantile, result.estimate)
        for rate in report.failure_rates:
            if rate.window == window:
                consider(rate, None, rate.rate)
    return found
