"""Serves `/api/v1/explain` for a running monitor, from the covariates in its reservoirs.

It reads an immutable snapshot, so it takes no lock that ingest needs, and its loops run without the
GIL. The work per request is bounded, and only one request is fitted at a time.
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
from streamq.analysis.conditional.range_comparisons import Observations
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from streamq.events import SeriesKey
from streamq.state.snapshot import ALL, Snapshot, WindowSnapshot

MAX_CURVES = 24

_PARAMETERS = ("by", "quantile", "experiment", "metric", "segment", "window", "format")
_WAIT_SECONDS = 10
_fit_lock = threading.Lock()  # Process-wide, because it limits the process's use of the CPU.


class ExplainResponse(NamedTuple):
    status: HTTPStatus
    content_type: str
    body: bytes


def respond(snapshot: Snapshot, config: Config, query: Mapping[str, str]) -> ExplainResponse:
    """Answer an HTTP request with JSON or SVG. A failure is JSON with a message under `error`."""
    if not _fit_lock.acquire(timeout=_WAIT_SECONDS):
        return _json_response(
            HTTPStatus.SERVICE_UNAVAILABLE, {"error": "busy with other fits. Try again."}
        )
    try:
        output_format = _require_one_of("format", query.get("format", "json"), ("json", "svg"))
        explanation = explain_snapshot(snapshot, config, query)
    except MissingExtraError as error:
        return _json_response(HTTPStatus.NOT_IMPLEMENTED, {"error": str(error)})
    except ConfigError as error:
        return _json_response(HTTPStatus.BAD_REQUEST, {"error": str(error)})
    except StreamqError as error:
        return _json_response(HTTPStatus.UNPROCESSABLE_ENTITY, {"error": str(error)})
    finally:
        _fit_lock.release()
    if output_format == "svg":
        return ExplainResponse(HTTPStatus.OK, "image/svg+xml", explanation.to_svg().encode())
    return _json_response(HTTPStatus.OK, explanation.to_dict())


def explain_snapshot(snapshot: Snapshot, config: Config, query: Mapping[str, str]) -> Explanation:
    """Explain the series that `query` selects.

    Raises `ConfigError` for a bad query, and `StreamqError` if no curve can be fitted.
    """
    if not config.covariates or not config.reservoir_size:
        raise ConfigError(
            "this monitor keeps no covariates. Start it with covariates set to some numeric "
            "fields, and a reservoir_size above zero."
        )
    for name in query:
        _require_one_of("parameter", name, _PARAMETERS)
    requested = query["by"].split(",") if "by" in query else config.covariates
    fields = [_require_one_of("covariate", name.strip(), config.covariates) for name in requested]
    window = _require_one_of("window", query.get("window", ALL), (ALL, *config.windows))
    try:
        quantile = float(query.get("quantile", DEFAULT_QUANTILE))
    except ValueError:
        raise ConfigError("quantile: should be a number, such as 0.95.") from None
    check_request(quantile)
    windows = {key: snapshot.series[key][window] for key in _select_series(snapshot.series, query)}
    windows = {
        key: window_snapshot
        for key, window_snapshot in windows.items()
        if window_snapshot.reservoir.seen
    }
    if not windows:
        raise StreamqError(f"the window {window} has no raw events to explain yet.")
    if (curves := len(windows) * len(set(fields))) > MAX_CURVES:
        raise ConfigError(
            f"that is {curves} curves, and the limit is {MAX_CURVES}. "
            "Narrow the request with experiment, metric or by."
        )
    observations = {
        by: {
            key: _observations(window_snapshot, 1 + config.covariates.index(by))
            for key, window_snapshot in windows.items()
        }
        for by in fields
    }
    explanation = explain_series(observations, quantile, window, config)
    explanation = replace(explanation, rejected=dict(snapshot.rejected))
    if snapshot.incomplete:
        return withhold_verdicts(explanation, snapshot.incomplete)
    return explanation


def _select_series(series: Collection[SeriesKey], query: Mapping[str, str]) -> list[SeriesKey]:
    """Return the series that the query names. Without `segment`, they are the overall series."""
    keys, wanted = list(series), {"segment": "", **query}
    for name in ("experiment", "metric", "segment"):
        if keys and name in wanted:
            labels = [_label(key, name) for key in keys]
            _require_one_of(name, wanted[name], sorted(set(labels)))
            keys = [key for key, label in zip(keys, labels, strict=True) if label == wanted[name]]
    return keys


def _label(key: SeriesKey, name: str) -> str:
    return "".join(map("=".join, key.segment)) if name == "segment" else str(getattr(key, name))


def _require_one_of(kind: str, given: str, known: Collection[str]) -> str:
    if given not in known:
        named = [name for name in known if name]
        listed = ", ".join(named[:20]) + ", ..." * (len(named) > 20)
        raise ConfigError(f'no {kind} "{given[:100]}"; there is: {listed or "none"}.')
    return given


def _observations(window_snapshot: WindowSnapshot, column: int) -> Observations:
    """Return the reservoir's sample, with an estimate of the events per user in it.

    The reservoir keeps no user ids. If user i has Nᵢ of the window's n events, a random event's
    user has ΣNᵢ²/n events on average. The sample holds that event, and each of the user's other
    events with a probability equal to the sampling rate.
    """
    rows, summary = window_snapshot.reservoir.values, window_snapshot.summary
    other_events = max(summary.squares / summary.events - 1, 0)
    return Observations(rows[:, column], rows[:, 0], 1 + other_events * len(rows) / summary.events)


def _json_response(status: HTTPStatus, content: object) -> ExplainResponse:
    return ExplainResponse(
        status, "application/json", json.dumps(content, allow_nan=False).encode()
    )
