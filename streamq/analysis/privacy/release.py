"""`streamq.release`: caps each user's events, selects the series, adds noise, and reports."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from streamq.analysis.analyze import Data, Path, decode_data
from streamq.analysis.files import now_ms
from streamq.analysis.privacy.contribution_bounds import collect_contributions
from streamq.analysis.privacy.grouped_mechanism import NoiseScales, noisy_series
from streamq.analysis.privacy.noise import Noise, opendp_noise, scale_for
from streamq.analysis.privacy.noisy_report import noisy_report
from streamq.analysis.privacy.parameters import (
    DEFAULT_MAX_EVENTS,
    Mechanism,
    Privacy,
    PrivacyParameters,
    PrivateReport,
)
from streamq.analysis.privacy.per_user_mechanism import (
    BIAS_WARNING,
    per_user_report,
    require_few_bins,
)
from streamq.analysis.privacy.series_selection import (
    DELTA,
    declared_series,
    popular_series,
    vote_threshold,
)
from streamq.config import Config
from streamq.config.bins import DEFAULT_BINS
from streamq.config.load import load_config
from streamq.errors import ConfigError
from streamq.events import Events
from streamq.ingest.decoder import Decoder
from streamq.ingest.files import read_files
from streamq.report.model import Report
from streamq.sketch.bins import LogLinear

_COARSE_LAYOUT = LogLinear(7)
"""Replaces the default layout, because each of its 65,537 bins would need noise."""
_SELECTION_SHARE = 0.1
"""The share of ε that is spent on selecting the series when no labels are declared public."""
_WEAK_EPSILON = 10


def release(
    data: Data,
    *,
    epsilon: float,
    max_events: int = DEFAULT_MAX_EVENTS,
    public: Mapping[str, str | Sequence[str]] | None = None,
    mechanism: Mechanism = "groups",
    config: Path | None = None,
    **settings: Any,
) -> PrivateReport:
    """Report on `data` under differential privacy, as `streamq analyze --epsilon` does.

    Each call spends `epsilon` again. It needs the extra `privacy`.

    Args:
        data: A data frame, a mapping of column names to arrays, or one or more paths.
        epsilon: The privacy budget, from 0.001 to 1000. Smaller is more private.
        max_events: The most events to keep per user in each metric, from 1 to 1000.
        public: The labels that are not secret, as in `{"arm": ["control", "canary"]}`. Without it,
            a tenth of `epsilon` is spent on finding the series.
        mechanism: `groups` protects each user. `paper` is the mechanism of Yao, Li and Lu, which
            protects only single events, is biased, and needs `public`.
        config: The path of a TOML file of settings.
        **settings: Config keys, as in `streamq.analyze`. They override those in `config`.

    Returns:
        The noisy report, with a record of the privacy that it spent.

    Raises:
        ConfigError: An argument or setting is invalid, or a column is missing.
        StreamqError: The input cannot be read, or the extra is not installed.
    """
    parameters = PrivacyParameters(epsilon, max_events, public or {}, mechanism)
    return release_data(data, load_config(config, {}, settings), parameters)


def release_data(data: Data, config: Config, parameters: PrivacyParameters) -> PrivateReport:
    # Never seeded: with a known seed, one user's rows would shift every later user's draws.
    rng = np.random.default_rng()
    return release_events(
        _read_without_logging(data, config), config, parameters, opendp_noise(), rng
    )


def release_events(
    batches: Iterable[Events],
    config: Config,
    parameters: PrivacyParameters,
    noise: Noise,
    rng: np.random.Generator,
) -> PrivateReport:
    """Build a release. It is private only if `noise` and `rng` are unpredictable."""
    if config.no_user:
        raise ConfigError("a private release protects users, so it needs their ids. Use --user.")
    mechanism = _release_per_user if parameters.mechanism == "paper" else _release_grouped
    report, privacy = mechanism(batches, config, parameters, noise, rng)
    report = replace(report, warnings=(*_settings_warnings(config, parameters), *report.warnings))
    copied = {field.name: getattr(report, field.name) for field in fields(report)}
    return PrivateReport(**copied, privacy=privacy)


def _release_grouped(
    batches: Iterable[Events],
    config: Config,
    parameters: PrivacyParameters,
    noise: Noise,
    rng: np.random.Generator,
) -> tuple[Report, Privacy]:
    layout = _COARSE_LAYOUT if config.bins == DEFAULT_BINS else config.layout
    epsilon, cap = float(parameters.epsilon), int(parameters.max_events)
    keys = declared_series(parameters.public, config) if parameters.public else []
    contributions = collect_contributions(batches, layout, cap, rng)
    selection_epsilon, delta = (0.0, 0.0) if keys else (_SELECTION_SHARE * epsilon, DELTA)
    keys = keys or popular_series(contributions, selection_epsilon, noise, rng)
    privacy = Privacy("groups", "user", epsilon, delta, cap, layout.name, None)
    if not keys:
        too_few = (
            f"No series has the {vote_threshold(selection_epsilon):,} or so users that it takes to "
            "name it at this epsilon. Rejected records are not shown; `streamq check FILE` finds "
            "them."
        )
        return Report(warnings=(too_few,)), privacy
    scales = NoiseScales.for_budget(keys, cap, epsilon - selection_epsilon)
    series = noisy_series(contributions, keys, layout, cap, scales, noise)
    report = noisy_report(dict(zip(keys, series, strict=True)), config)
    return report, replace(privacy, noise_scale=scales.events)


def _release_per_user(
    batches: Iterable[Events],
    config: Config,
    parameters: PrivacyParameters,
    noise: Noise,
    rng: np.random.Generator,
) -> tuple[Report, Privacy]:
    require_few_bins(config.layout)
    if not parameters.public:
        raise ConfigError(
            "the paper's mechanism does not hide labels, or who has events under them. "
            "Declare them, as in --public arm=control,canary."
        )
    keys = declared_series(parameters.public, config)
    # One input record gives an event per value field, in the overall series and in each segment.
    scale = scale_for(len(config.value) * (1 + len(config.segments)), parameters.epsilon)
    report = per_user_report(
        collect_contributions(batches, config.layout, None, rng), keys, config, scale, noise
    )
    return report, Privacy(
        "paper", "event", float(parameters.epsilon), 0.0, None, config.layout.name, scale
    )


def _settings_warnings(config: Config, parameters: PrivacyParameters) -> Iterator[str]:
    """Yield the warnings that depend only on the settings, and so reveal nothing."""
    if parameters.mechanism == "paper":
        yield BIAS_WARNING
        if parameters.max_events != DEFAULT_MAX_EVENTS:
            yield "The paper's mechanism caps no user, so --max-events has no effect."
    if parameters.epsilon > _WEAK_EPSILON:
        yield f"An epsilon over {_WEAK_EPSILON} promises almost nothing."
    if config.layout.name.startswith("edges:"):
        yield "The guarantee holds only if the bin file is public or was fitted to other users."
    if "windows" in config.model_fields_set and config.windows:
        yield "A private release has only the window all, so the setting windows is not used."
    if config.failure:
        yield (
            "A private release leaves failed events out and has no failure rates, so an arm that "
            "fails more often can still be called safe."
        )
    if config.host or config.warm_up:
        yield "A private release has no hosts or times, so host and warm_up are not used."


def _read_without_logging(data: Data, config: Config) -> Iterator[Events]:
    """Yield the events of `data`, without the usual log of rejections, which is not private."""
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if isinstance(paths, Sequence) and all(isinstance(p, str | os.PathLike) for p in paths):
        decoder = Decoder(config.model_copy(update={"windows": ()}))
        named = read_files([os.fspath(p) for p in paths], decoder, now_ms(), lambda _: None)
        yield from (decoded.events for _, decoded in named)
    else:
        yield from (decoded.events for decoded in decode_data(data, config))
