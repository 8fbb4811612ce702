"""The explanation of a running monitor, from the covariates that its reservoirs keep.

It reads an immutable snapshot, so it takes no lock that ingest needs, and its loops run without
the GIL. The work of one request is bounded, and one request is fitted at a time.
"""

import json
import threading
from collections.abc import Collection, Mapping
from dataclasses import replace
from http import HTTPStatus
from typing import NamedTuple

from streamq.analysis.conditional.curves import (
    DEFAULT_QUANTILE,
    check_request,
    explain_series,
    withhold_verdicts,
)
from streamq.analysis.conditional.explanation import Explanation
from streamq.analysis.conditional.optional_sklearn import MissingExtraError
from streamq.analysis.conditional.range_comparisons import Observed
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from streamq.events import SeriesKey
from streamq.state.snapshot import ALL, Snapshot, WindowSnapshot

MAX_CURVES = 24

_PARAMETERS = ("by", "quantile", "experiment", "metric", "segment", "window", "format")
_WAIT_SECONDS = 10
_fitting = threading.Lock()  # One for the process, like the cores that it spares.


class Response(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes


def respond(snapshot: Snapshot, config: Config, query: Mapping[str, str]) -> Response:
    """Answer an HTTP request with JSON or the picture, or with one line under `error`."""
    if not _fitting.acquire(timeout=_WAIT_SECONDS):
        return _json(HTTPStatus.SERVICE_UNAVAILABLE, {"error": "busy with other fits. Try again."})
    try:
        wanted = _choose("format", query.get("format", "json"), ("json", "svg"))
        explanation = explain_snapshot(snapshot, config, query)
    except MissingExtraError as error:
        return _json(HTTPStatus.NOT_IMPLEMENTED, {"error": str(error)})
    except ConfigError as error:
        return _json(HTTPStatus.BAD_REQUEST, {"error": str(error)})
    except StreamqError as error:
        return _json(HTTPStatus.UNPROCESSABLE_ENTITY, {"error": str(error)})
    finally:
        _fitting.release()
    if wanted == "svg":
        return Response(HTTPStatus.OK, "image/svg+xml", explanation.to_svg().encode())
    return _json(HTTPStatus.OK, explanation.to_dict())


def explain_snapshot(snapshot: Snapshot, config: Config, query: Mapping[str, str]) -> Explanation:
    """Raises `ConfigError` for a bad query, and `StreamqError` where the data gives no curve."""
    if not config.covariates or not config.reservoir_size:
        raise ConfigError(
            "this monitor keeps no covariates. Start it with covariates set to some numeric "
            "fields, and a reservoir_size above zero."
        )
    for name in query:
        _choose("parameter", name, _PARAMETERS)
    asked = query["by"].split(",") if "by" in query else config.covariates
    fields = [_choose("covariate", name.strip(), config.covariates) for name in asked]
    window = _choose("window", query.get("window", ALL), (ALL, *config.windows))
    try:
        quantile = float(query.get("quantile", DEFAULT_QUANTILE))
    except ValueError:
        raise ConfigError("quantile: should be a number, such as 0.95.") from None
    check_request(quantile)
    views = {key: snapshot.series[key][window] for key in _select(snapshot.series, query)}
    views = {key: view for key, view in views.items() if view.reservoir.seen}
    if not views:
        raise StreamqError(f"the window {window} has no raw events to explain yet.")
    if (curves := len(views) * len(set(fields))) > MAX_CURVES:
        raise ConfigError(
            f"that is {curves} curves, and the limit is {MAX_CURVES}. "
            "Narrow the request with experiment, metric or by."
        )
    observed = {
        by: {key: _observed(view, 1 + config.covariates.index(by)) for key, view in views.items()}
        for by in fields
    }
    explanation = explain_series(observed, quantile, window, config)
    explanation = replace(explanation, rejected=dict(snapshot.rejected))
    if snapshot.incomplete:
        return withhold_verdicts(explanation, snapshot.incomplete)
    return explanation


def _select(series: Collection[SeriesKey], query: Mapping[str, str]) -> list[SeriesKey]:
    """The series that the query names. Without `segment`, the overall ones."""
    keys, wanted = list(series), {"segment": "", **query}
    for name in ("experiment", "metric", "segment"):
        if keys and name in wanted:
            labels = [_label(key, name) for key in keys]
            _choose(name, wanted[name], sorted(set(labels)))
            keys = [key for key, label in zip(keys, labels, strict=True) if label == wanted[name]]
    return keys


def _label(key: SeriesKey, name: str) -> str:
    return "".join(map("=".join, key.segment)) if name == "segment" else str(getattr(key, name))


def _choose(what: str, given: str, known: Collection[str]) -> str:
    if given not in known:
        named = [name for name in known if name]
        listed = ", ".join(named[:20]) + ", ..." * (len(named) > 20)
        raise ConfigError(f'no {what} "{given[:100]}"; there is: {listed or "none"}.')
    return given


def _observed(view: WindowSnapshot, column: int) -> Observed:
    """An event's user has ΣN²/n events on average. The sample holds a share of the others."""
    rows, summary = view.reservoir.values, view.summary
    others = max(summary.squares / summary.events - 1, 0)
    return Observed(rows[:, column], rows[:, 0], 1 + others * len(rows) / summary.events)


def _json(status: HTTPStatus, content: object) -> Response:
    return Response(status, "application/json", json.dumps(content, allow_nan=False).encode())
