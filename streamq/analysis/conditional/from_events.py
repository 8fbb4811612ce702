"""`streamq.conditional.explain`: explains a finite input, in which each event's user is known."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from streamq.analysis.analyze import Data, Path, decode_data
from streamq.analysis.conditional.curves import DEFAULT_QUANTILE, check_request, explain_series
from streamq.analysis.conditional.explanation import Explanation
from streamq.analysis.conditional.range_comparisons import Observations
from streamq.analysis.events_by_series import by_series
from streamq.config import Config
from streamq.config.load import load_config
from streamq.errors import ConfigError
from streamq.events import Events, SeriesKey
from streamq.ingest.decoded import Decoded
from streamq.state.snapshot import ALL


def explain(
    data: Data,
    by: str | Sequence[str],
    *,
    quantile: float = DEFAULT_QUANTILE,
    config: Path | None = None,
    **settings: Any,
) -> Explanation:
    """Fit how each arm's quantile changes with numeric fields, as `streamq explain` does.

    It holds every event in memory, and needs the extra `conditional`.

    Args:
        data: A data frame, a mapping of column names to arrays, or one or more paths.
        by: The name of a numeric field, or several names. Each is fitted separately.
        quantile: The quantile to fit, between 0 and 1.
        config: The path of a TOML file of settings.
        **settings: Config keys, as in `streamq.analyze`. They override those in `config`.

    Returns:
        Each arm's curve, and its comparison with the control in each range of each field.

    Raises:
        ConfigError: An argument or setting is invalid, or the input holds histograms.
        StreamqError: The input cannot be read, no curve can be fitted, or the extra is not
            installed.
    """
    resolved = load_config(config, {}, {**settings, "covariates": by})
    return explain_events(decode_data(data, resolved), resolved, quantile)


def explain_events(batches: Iterable[Decoded], config: Config, quantile: float) -> Explanation:
    """Explain by each of `config.covariates`. Every event is held in memory."""
    if not config.covariates:
        raise ConfigError("name a numeric field to explain by, as in --by payload_bytes.")
    check_request(quantile)
    parts: dict[SeriesKey, list[Events]] = defaultdict(list)
    rejected: Counter[str] = Counter()
    for key, events in by_series(batches, config, rejected):
        if events.binned is not None and events.binned.any():
            raise ConfigError(
                f"{key} holds histograms, whose events have no fields of their "
                "own. Explaining needs raw values."
            )
        parts[key].append(events)
    fields: dict[str, dict[SeriesKey, Observations]] = {by: {} for by in config.covariates}
    while parts:
        key, series_parts = parts.popitem()
        events = Events.concat(series_parts)
        users = 1.0 if config.independent else events.user
        for by, x in zip(config.covariates, np.asarray(events.covariates).T, strict=True):
            fields[by][key] = Observations(x, events.value, users)
    return replace(explain_series(fields, quantile, ALL, config), rejected=dict(rejected))
