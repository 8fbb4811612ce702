"""The mechanism `paper`, of Yao, Li and Lu: noise on every bin of every user, clamped at zero.

It protects a single event, not a user. Clamping turns the noise in empty bins into events that
never happened, equally many in every arm, so differences between arms shrink. It is included only
for comparison.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import polars as pl

from streamq.analysis.privacy.contribution_bounds import Contributions
from streamq.analysis.privacy.noise import Noise
from streamq.config import Config
from streamq.errors import ConfigError
from streamq.events import SeriesKey
from streamq.report.build import build_report
from streamq.report.model import Report
from streamq.sketch.bins import Layout, bin_count
from streamq.sketch.cells import Cells
from streamq.sketch.reservoir import Reservoir
from streamq.sketch.summary import Summary
from streamq.sketch.user_histograms import UserHistograms
from streamq.state.snapshot import ALL, Snapshot, WindowSnapshot

BIAS_WARNING = (
    "The paper's mechanism adds events that never happened, so these numbers are biased, their "
    "intervals may be wrong, and no verdict is given. It hides single events, not users."
)

_MAX_BINS = 2100
_CELLS_PER_BATCH = 1_000_000


def require_few_bins(layout: Layout) -> None:
    if bin_count(layout) > _MAX_BINS:
        raise ConfigError(
            f"the paper's mechanism adds noise to every bin of every user, so it takes at most "
            f"{_MAX_BINS:,} bins. Pass a layout such as --bins linear:100:0:1000."
        )


def per_user_report(
    contributions: Contributions,
    keys: Sequence[SeriesKey],
    config: Config,
    scale: float,
    noise: Noise,
) -> Report:
    """Build the usual report from the noisy histograms alone."""
    summaries = [
        _noisy_summary(rows, config.layout, scale, noise) for rows in contributions.rows_of(keys)
    ]
    pairs = list(zip(keys, summaries, strict=True))
    snapshot = Snapshot(
        now=0.0,
        series={key: {ALL: WindowSnapshot(summary, Reservoir(0, rng=0))} for key, summary in pairs},
        accepted=sum(summary.events for key, summary in pairs if not key.segment),
        incomplete=BIAS_WARNING,
    )
    # The snapshot has no failures and no times, so anything that rests on them would be made up.
    return replace(build_report(snapshot, config), failure_rates=(), decisions=(), alerts=())


def _noisy_summary(rows: pl.DataFrame, layout: Layout, scale: float, noise: Noise) -> Summary:
    rows, bins = rows.sort("user"), bin_count(layout)
    users, user_indices = np.unique(rows["user"].to_numpy(), return_inverse=True)
    histograms = UserHistograms(layout)
    step = _CELLS_PER_BATCH // bins
    for first in range(0, len(users), step):
        batch_users = users[first : first + step]
        part = slice(*np.searchsorted(user_indices, [first, first + step]))
        exact = np.zeros((len(batch_users), bins), np.int64)
        cells = user_indices[part] - first, rows["bin"].to_numpy()[part]
        np.add.at(exact, cells, rows["count"].to_numpy()[part])
        noisy = noise(exact, scale)
        user_index, occupied = np.nonzero(noisy > 0)
        histograms.add(
            Cells.of(batch_users[user_index], occupied.copy(), noisy[user_index, occupied])
        )
    return histograms.summary
