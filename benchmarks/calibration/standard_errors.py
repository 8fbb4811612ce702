"""Standard errors against the true spread of the estimate over independent draws of users."""

from typing import NamedTuple

import numpy as np

from benchmarks.calibration import peers, tables
from benchmarks.calibration.one_look import OURS, cells
from benchmarks.calibration.traffic import CLUSTERED, QUANTILES, Simulated, generator
from streamq.config import Config
from streamq.sketch.bins import DEFAULT_LAYOUT, LogLinear
from streamq.sketch.user_histograms import summarize
from streamq.stats.quantiles import estimate_quantiles
from streamq.stats.summary_batch import SummaryBatch

ARMS = {20: 1000, 50: 1000, 200: 1000, 1_000: 500, 3_800: 300, 20_000: 150}
"""Users an arm, and how many such arms are drawn."""
WHOLE_SECONDS = Simulated("whole seconds", median=3.4, whole=True)
RETURNING = Simulated("returning users", events_each=60)


class Scenario(NamedTuple):
    """`ratios` has, by method, se / true spread: a row for each arm, a column for each quantile."""

    population: str
    users: int
    ratios: dict


def ratios_to_truth(population, users, runs, layout=DEFAULT_LAYOUT):
    """The estimates are a report's: of the raw values, while the reservoir would hold them all."""
    rng, reservoir_size = generator("spread", population.name, users), Config().reservoir_size
    summaries, ends, exact = [], [], np.full((runs, len(QUANTILES)), np.nan)
    for run in range(runs):
        user, values = population.draw(rng, users)
        clusters = population.clusters(rng, user)
        summaries.append(summarize(clusters.astype(np.uint64), values, layout))
        ends.append((values.min(), values.max()))
        if len(values) < reservoir_size:
            exact[run] = np.quantile(values, QUANTILES, method="median_unbiased")
    ours = estimate_quantiles(SummaryBatch(summaries, *np.transpose(ends)), QUANTILES, exact)
    truth = ours.estimate.std(axis=0, ddof=1)
    with np.errstate(all="ignore"):
        return {
            method: np.where(se == truth, 1, se / truth)
            for method, se in ((OURS, ours.se), ("published", peers.published(ours).se))
        }


def off_by(factor, ratios):
    """An absent standard error is not off."""
    return (ratios > factor) | (ratios < 1 / factor)


def standard_errors(populations, runs):
    cases = [(one.name, one, DEFAULT_LAYOUT, one.most_users) for one in populations]
    cases += [
        (WHOLE_SECONDS.name, WHOLE_SECONDS, DEFAULT_LAYOUT, WHOLE_SECONDS.most_users),
        (RETURNING.name, RETURNING, DEFAULT_LAYOUT, 1_000),
        ("coarse bins", CLUSTERED, LogLinear(2), CLUSTERED.most_users),
    ]
    scenarios = [
        Scenario(name, users, ratios_to_truth(population, users, runs(count), layout))
        for name, population, layout, most_users in cases
        for users, count in ARMS.items()
        if users <= most_users
    ]
    by_population = [
        [name, *_shares([one for one in scenarios if one.population == name])] for name, *_ in cases
    ]
    header = ["Absent", "Within 2×", "Off by 5×", "Published: within 2×", "Off by 5×"]
    tables.table(
        "Standard errors against the true spread",
        ["Population", *header],
        [*by_population, ["all", *_shares(scenarios)]],
    )
    by_size = [
        [f"P{100 * p:g}", f"{users:,}", *_shares([s for s in scenarios if s.users == users], [i])]
        for i, p in enumerate(QUANTILES)
        for users in ARMS
    ]
    tables.table("The same by quantile and size", ["Quantile", "Users", *header], by_size)
    wrong = [
        cell
        for name, users, ratios in scenarios
        for method, ratio in ratios.items()
        for cell in cells(method, name, f"{users:,}", QUANTILES, off_by(2, ratio))
    ]
    tables.worst("Arms given a standard error that is off by over 2×: the worst cell", wrong, max)
    return {"standard error off": wrong}


def _shares(scenarios, columns=slice(None)):
    """Each scenario weighs the same. Shares within and off are of the standard errors given."""

    def share(method, happened):
        return np.mean([happened(one.ratios[method][:, columns]).mean() for one in scenarios])

    row = [f"{share(OURS, np.isnan):.1%}"]
    for method in (OURS, "published"):
        given = 1 - share(method, np.isnan)
        off_by_2 = share(method, lambda ratios: off_by(2, ratios))
        off_by_5 = share(method, lambda ratios: off_by(5, ratios))
        row += [f"{1 - off_by_2 / given:.1%}", f"{off_by_5 / given:.1%}"] if given else ["-", "-"]
    return row
