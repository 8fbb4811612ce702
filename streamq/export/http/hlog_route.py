"""Serves `/api/v1/hlog`: one window of one series as an HdrHistogram log."""

from collections.abc import Collection, Mapping
from http import HTTPStatus

from streamq.config import Config
from streamq.errors import StreamqError
from streamq.events import SeriesKey
from streamq.export.hlog import window_interval, write_hlog
from streamq.export.http.responses import RequestError
from streamq.export.page.slices import segment_name
from streamq.state.snapshot import ALL, Snapshot

_LABELS = ("experiment", "metric", "segment", "arm")
_NAMES_SHOWN = 20


def series_hlog(snapshot: Snapshot, config: Config, query: Mapping[str, str]) -> bytes:
    """Return the log of the series and window that `query` names, or raise `RequestError`."""
    for name in query:
        _require_one_of("parameter", name, (*_LABELS, "window", "scale"), HTTPStatus.BAD_REQUEST)
    window, scale = query.get("window", ALL), query.get("scale")
    _require_one_of("window", window, (ALL, *config.windows), HTTPStatus.BAD_REQUEST)
    if scale is not None and not (scale.isdecimal() and len(scale) < 19 and int(scale)):
        raise RequestError(HTTPStatus.BAD_REQUEST, "scale: should be a whole number, such as 1000.")
    interval = window_interval(snapshot, config, _select_series(snapshot.series, query), window)
    try:
        return write_hlog([interval], int(scale) if scale else None).encode()
    except StreamqError as error:
        raise RequestError(HTTPStatus.UNPROCESSABLE_ENTITY, str(error)) from None


def _select_series(series: Collection[SeriesKey], query: Mapping[str, str]) -> SeriesKey:
    """Find the series that `query` names. It may omit a label that has only one possible value."""
    if not series:
        raise RequestError(HTTPStatus.NOT_FOUND, "there are no series yet.")
    keys, wanted = list(series), {"segment": "", **query}
    for name in _LABELS:
        values = [segment_name(k.segment) if name == "segment" else getattr(k, name) for k in keys]
        if name in wanted:
            _require_one_of(name, wanted[name], set(values), HTTPStatus.NOT_FOUND)
            keys = [key for key, value in zip(keys, values, strict=True) if value == wanted[name]]
        elif len(set(values)) > 1:
            message = f"choose with the parameter {name}; there is: {_list_names(set(values))}."
            raise RequestError(HTTPStatus.BAD_REQUEST, message)
    return keys[0]


def _require_one_of(kind: str, given: str, known: Collection[str], status: HTTPStatus) -> None:
    if given not in known:
        raise RequestError(status, f'no {kind} "{given[:100]}"; there is: {_list_names(known)}.')


def _list_names(names: Collection[str]) -> str:
    named = sorted(filter(None, names))
    return (", ".join(named[:_NAMES_SHOWN]) or "none") + ", ..." * (len(named) > _NAMES_SHOWN)
