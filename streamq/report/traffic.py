"""When each arm had events, over all its metrics."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from streamq._kernels.constants import BIN_BITS
from streamq.arrays import Floats, Ints
from streamq.events import NO_ARM
from streamq.report.periods import Periods, periods_until
from streamq.sketch.cells import Cells
from streamq.sketch.minutes import Minutes
from streamq.state.snapshot import ALL, Snapshot
from streamq.state.timeline import Timeline, split_ids

ArmKey = tuple[str, str]
"""An experiment and one of its arms."""

_ONE_BIN = np.zeros(2**BIN_BITS, np.int32)
_MAX_DISPERSION = 10.0
_MAX_TELLING_MINUTES = 128


@dataclass(frozen=True, slots=True, eq=False)
class Traffic:
    minutes: Minutes
    builds: Mapping[str, Minutes]
    newest: int
    """The minute of its last event, even one that `minutes` leaves out. It sets the periods."""
    period_starts: Ints
    events: Floats
    """The events from each of `period_starts`, failures included."""
    dispersion: float
    """Roughly how many events a user sends in one period."""

    def per_period(self, periods: Periods) -> Floats:
        return periods.add_up(self.period_starts, self.events)

    def events_since(self, minute: int) -> float:
        """Those of the whole period of `minute` are included."""
        periods = periods_until(self.newest, "totals")
        return float(self.per_period(periods) @ (periods.ends > minute))

    def before(self, stop: int) -> "Traffic":
        """As if it had ended then. Every build must have come earlier."""
        builds = {name: minutes.before(stop) for name, minutes in self.builds.items()}
        return replace(self, minutes=self.minutes.before(stop), builds=builds)

    def rate_at(self, minute: int, *, however_old: bool = False) -> float:
        """The events in each minute that had any, in the period of `minute`.

        It is zero once that period is too long to tell, unless `however_old`.
        """
        periods = periods_until(self.newest, "totals")
        at = periods.position_of(np.array([min(minute, self.minutes.last)]))[0]
        start, end = int(periods.starts[at]), int(periods.ends[at])
        if end - start > _MAX_TELLING_MINUTES and not however_old:
            return 0.0
        return float(self.per_period(periods)[at]) / max(self.minutes.count_between(start, end), 1)


def traffic_by_arm(snapshot: Snapshot) -> dict[str, dict[str, Traffic]]:
    """By experiment and arm. Experiments whose events name no arm are left out."""
    timelines: dict[ArmKey, list[Timeline]] = defaultdict(list)
    dispersions: dict[ArmKey, float] = defaultdict(lambda: 1.0)
    with_arms = {key.experiment for key in snapshot.timelines if key.arm != NO_ARM}
    for key, timeline in snapshot.timelines.items():
        if not key.segment and key.experiment in with_arms:
            arm, summary = (key.experiment, key.arm), snapshot.series[key][ALL].summary
            timelines[arm].append(timeline)
            dispersions[arm] = max(dispersions[arm], summary.squares / max(summary.events, 1))
    merged = [Timeline.merge(parts) for parts in timelines.values()]
    totals = Cells.merge_each([one.tables["totals"] for one in merged], bin_map=_ONE_BIN)
    found: dict[str, dict[str, Traffic]] = defaultdict(dict)
    for arm, timeline, cells in zip(timelines, merged, totals, strict=True):
        ids, _, events = cells.rows()
        found[arm[0]][arm[1]] = Traffic(
            timeline.minutes,
            timeline.builds,
            timeline.minutes.last,
            split_ids(ids)[0],
            events.astype(np.float64),
            min(dispersions[arm], _MAX_DISPERSION),
        )
    return found
