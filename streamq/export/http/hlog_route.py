"""One window of one series, chosen by a request's query, as an HdrHistogram log."""

from collections.abc import Collection, Mapping
from http import HTTPStatus

from streamq.config import Config
from streamq.errors import StreamqError
from streamq.events import SeriesKey
from streamq.export.hlog import window_interval, write_hlog
from streamq.export.http.responses import Refusal
from streamq.export.page.slices import segment_name
from streamq.state.snapshot import ALL, Snapshot

_LABELS = ("experiment", "metric", "segment", "arm")
_NAMES_SHOWN = 20


def series_hlog(snapshot: Snapshot, config: Config, query: Mapping[str, str]) -> bytes:
    for name in query:
        _require("parameter", name, (*_LABELS, "window", "scale"), HTTPStatus.BAD_REQUEST)
    window, scale = query.get("window", ALL), query.get("scale")
    _require("window", window, (ALL, *config.windows), HTTPStatus.BAD_REQUEST)
    if scale is not None and not (scale.isdecimal() and len(scale) < 19 and int(scale)):
        raise Refusal(HTTPStatus.BAD_REQUEST, "scale: should be a whole number, such as 1000.")
    interval = window_interval(snapshot, config, _series(snapshot.series, query), window)
    try:
        return write_hlog([interval], int(scale) if scale else None).encode()
    except StreamqError as error:
        raise Refusal(HTTPStatus.UNPROCESSABLE_ENTITY, str(error)) from None


def _series(series: Collection[SeriesKey], query: Mapping[str, str]) -> SeriesKey:
    """A label may be left out where only one value is possible."""
    if not series:
        raise Refusal(HTTPStatus.NOT_FOUND, "there are no series yet.")
    keys, wanted = list(series), {"segment": "", **query}
    for name in _LABELS:
        values = [segment_name(k.segment) if name == "segment" else getattr(k, name) for k in keys]
        if name in wanted:
            _require(name, wanted[name], set(values), HTTPStatus.NOT_FOUND)
            keys = [key for key, value in zip(keys, values, strict=True) if value == wanted[name]]
        elif len(set(values)) > 1:
            message = f"choose with the parameter {name}; there is: {_listed(set(values))}."
            raise Refusal(HTTPStatus.BAD_REQUEST, message)
    return keys[0]


def _require(what: str, given: str, known: Collection[str], status: HTTPStatus) -> None:
    if given not in known:
        raise Refusal(status, f'no {what} "{given[:100]}"; there is: {_listed(known)}.')


def _listed(names: Collection[str]) -> str:
    named = sorted(filter(None, names))
    return (", ".join(named[:_NAMES_SHOWN]) or "none") + ", ..." * (len(named) > _NAMES_SHOWN)
