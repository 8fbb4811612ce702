"""A release from start to finish: cap each user, choose the series, add noise, and report."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from streamq.analysis.analyze import Data, Path, decode_data
from streamq.analysis.files import now_ms
from streamq.analysis.privacy.contribution_bounds import collect
from streamq.analysis.privacy.grouped_mechanism import Scales, noisy_series
from streamq.analysis.privacy.noise import Noise, opendp_noise, scale_for
from streamq.analysis.privacy.noisy_report import noisy_report
from streamq.analysis.privacy.parameters import (
    DEFAULT_MAX_EVENTS,
    Mechanism,
    Privacy,
    PrivacyParameters,
    PrivateReport,
)
from streamq.analysis.privacy.per_user_mechanism import BIASED, paper_report, require_few_bins
from streamq.analysis.privacy.series_selection import (
    DELTA,
    declared_series,
    least_votes,
    popular_series,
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

_LAYOUT = LogLinear(7)
"""Stands in for the default layout, whose 65,537 bins would each take noise."""
_LABELS_SHARE = 0.1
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
    """The report that `streamq analyze --epsilon` gives. Each call spends `epsilon` again.

    `data`, `config` and `settings` are as for `analyze`. A user keeps at most `max_events` events
    in each metric. `public` declares the labels, as in `{"arm": ["control", "canary"]}`; without
    it, a tenth of `epsilon` goes on finding them. Needs the extra `privacy`.
    """
    terms = PrivacyParameters(epsilon, max_events, public or {}, mechanism)
    return release_data(data, load_config(config, {}, settings), terms)


def release_data(data: Data, config: Config, terms: PrivacyParameters) -> PrivateReport:
    # Never seeded: with a known seed, one user's rows would shift every later user's draws.
    rng = np.random.default_rng()
    return release_events(_quietly(data, config), config, terms, opendp_noise(), rng)


def release_events(
    batches: Iterable[Events],
    config: Config,
    terms: PrivacyParameters,
    noise: Noise,
    rng: np.random.Generator,
) -> PrivateReport:
    """Private only if `noise` and `rng` are unpredictable."""
    if config.no_user:
        raise ConfigError("a private release protects users, so it needs their ids. Use --user.")
    mechanism = _by_paper if terms.mechanism == "paper" else _by_groups
    report, privacy = mechanism(batches, config, terms, noise, rng)
    report = replace(report, warnings=(*_cautions(config, terms), *report.warnings))
    copied = {field.name: getattr(report, field.name) for field in fields(report)}
    return PrivateReport(**copied, privacy=privacy)


def _by_groups(
    batches: Iterable[Events],
    config: Config,
    terms: PrivacyParameters,
    noise: Noise,
    rng: np.random.Generator,
) -> tuple[Report, Privacy]:
    layout = _LAYOUT if config.bins == DEFAULT_BINS else config.layout
    epsilon, cap = float(terms.epsilon), int(terms.max_events)
    keys = declared_series(terms.public, config) if terms.public else []
    contributions = collect(batches, layout, cap, rng)
    on_labels, delta = (0.0, 0.0) if keys else (_LABELS_SHARE * epsilon, DELTA)
    keys = keys or popular_series(contributions, on_labels, noise, rng)
    privacy = Privacy("groups", "user", epsilon, delta, cap, layout.name, None)
    if not keys:
        too_few = (
            f"No series has the {least_votes(on_labels):,} or so users that it takes to name it at "
            "this epsilon. Rejected records are not shown; `streamq check FILE` finds them."
        )
        return Report(warnings=(too_few,)), privacy
    scales = Scales.of(keys, cap, epsilon - on_labels)
    series = noisy_series(contributions, keys, layout, cap, scales, noise)
    report = noisy_report(dict(zip(keys, series, strict=True)), config)
    return report, replace(privacy, noise_scale=scales.events)


def _by_paper(
    batches: Iterable[Events],
    config: Config,
    terms: PrivacyParameters,
    noise: Noise,
    rng: np.random.Generator,
) -> tuple[Report, Privacy]:
    require_few_bins(config.layout)
    if not terms.public:
        raise ConfigError(
            "the paper's mechanism does not hide labels, or who has events under them. "
            "Declare them, as in --public arm=control,canary."
        )
    keys = declared_series(terms.public, config)
    # A record is an event in each value field, overall and in each segment.
    scale = scale_for(len(config.value) * (1 + len(config.segments)), terms.epsilon)
    report = paper_report(collect(batches, config.layout, None, rng), keys, config, scale, noise)
    return report, Privacy(
        "paper", "event", float(terms.epsilon), 0.0, None, config.layout.name, scale
    )


def _cautions(config: Config, terms: PrivacyParameters) -> Iterator[str]:
    """These follow from the settings alone."""
    if terms.mechanism == "paper":
        yield BIASED
        if terms.max_events != DEFAULT_MAX_EVENTS:
            yield "The paper's mechanism caps no user, so --max-events has no effect."
    if terms.epsilon > _WEAK_EPSILON:
        yield f"An epsilon over {_WEAK_EPSILON} promises almost nothing."
    if config.layout.name.startswith("edges:"):
        yield "The guarantee holds only if the bin file is public or was fitted to other users."
    if "windows" in config.model_fields_set and config.windows:
        yield "A private release has only the window all, so the setting windows is not used."


def _quietly(data: Data, config: Config) -> Iterator[Events]:
    """The events of `data`, without the log of rejections that reading files usually writes."""
    paths = [data] if isinstance(data, str | os.PathLike) else data
    if isinstance(paths, Sequence) and all(isinstance(p, str | os.PathLike) for p in paths):
        named = read_files([os.fspath(p) for p in paths], Decoder(config), now_ms(), lambda _: None)
        yield from (decoded.events for _, decoded in named)
    else:
        yield from (decoded.events for decoded in decode_data(data, config))
