"""One decision for each arm, from all its tests. The conditions are tried in the order below."""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from streamq.config import Config
from streamq.config.state import PANE_SECONDS
from streamq.report import reasons
from streamq.report.gaps import usual_silence
from streamq.report.judgement import Judgement
from streamq.report.model import Action, Decision
from streamq.report.reasons import Reason
from streamq.report.shortfall import shortfall
from streamq.report.traffic import ArmKey
from streamq.state.snapshot import ALL, Snapshot


def decide(judgement: Judgement, snapshot: Snapshot, config: Config) -> tuple[Decision, ...]:
    rows_of: dict[ArmKey, list[int]] = defaultdict(list)
    for row, pair in enumerate(judgement.pairs):
        rows_of[pair.keys[0].experiment, pair.keys[0].arm].append(row)
    if not rows_of:
        return ()
    decider = _Decider(judgement, snapshot, config)
    return tuple(decider.decide(rows_of[arm]) for arm in sorted(rows_of))


class _Decider:
    def __init__(self, judgement: Judgement, snapshot: Snapshot, config: Config) -> None:
        self._judgement, self._snapshot, self._config = judgement, snapshot, config
        self._pairs, self._evidence = judgement.pairs, judgement.evidence()
        levels = self._evidence.levels
        self._needed = np.isnan(levels) | np.isin(levels, config.promote_quantiles)
        self._metrics: dict[ArmKey, dict[str, int]] = defaultdict(dict)
        """The last minute of each metric of each arm."""
        for key in snapshot.series:
            if not key.segment:
                timeline = snapshot.timelines.get(key)
                last = timeline.minutes.last if timeline else 0
                self._metrics[key.experiment, key.arm][key.metric] = last

    def decide(self, rows: Sequence[int]) -> Decision:
        pair = self._pairs[rows[0]]
        (key, other), run = pair.keys, pair.run
        action, reason = self._action(rows)
        whole_run = next(self._pairs[row] for row in rows if self._pairs[row].first is None)
        remarks = reasons.remarks(whole_run, action, self._config)
        minute = self._snapshot.now // PANE_SECONDS
        return Decision(
            key.experiment,
            key.arm,
            other.arm,
            action,
            " ".join([reason.text, *remarks]),
            started=float(run.started * PANE_SECONDS) if run else 0.0,
            missing=reason.missing,
            metric=reason.metric,
            active=not run or minute - run.last <= usual_silence(run.arm.minutes, run.started),
        )

    def _action(self, rows: Sequence[int]) -> tuple[Action, Reason]:
        if self._snapshot.incomplete:
            return "wait", reasons.incomplete(self._snapshot.incomplete)
        if self._judgement.invalid[rows[0]]:
            return "wait", reasons.INVALID
        if (run := self._pairs[rows[0]].run) and run.order_guessed:
            return "wait", reasons.unknown_order(self._pairs[rows[0]].keys[1].arm)
        current, past = self._regressions(rows)
        if current:
            return "roll_back", current
        control = self._pairs[rows[0]].keys[1]
        expected = self._expected_metrics(rows[0])
        keys = {row: self._pairs[row].window_key for row in rows}
        overall = [row for row, (key, window) in keys.items() if window == ALL and not key.segment]
        whole_run = [row for row in overall if keys[row].key.metric in expected]
        if obstacle := next(self._obstacles(rows, overall, whole_run, expected), past):
            return "wait", obstacle
        blocked = np.argwhere(~self._evidence.within_tolerance[whole_run] & self._needed)
        cells = [(whole_run[row], column) for row, column in blocked.tolist()]
        if cells:
            return "wait", shortfall(cells, self._pairs, self._evidence, self._config)
        if doubt := next(self._doubts(whole_run), None):
            return "wait", doubt
        return "promote", reasons.promotion(control.arm, len(whole_run), self._config)

    def _regressions(self, rows: Sequence[int]) -> tuple[Reason | None, Reason | None]:
        """The clearest regression that lasts, and one from which the arm has recovered."""
        evidence, current, past = self._evidence, [], None
        for index, column in np.argwhere(evidence.verdicts[rows] == "regression").tolist():
            pair, of_failures = self._pairs[rows[index]], bool(np.isnan(evidence.levels[column]))
            recovered = self._judgement.recoveries.get((pair.keys[0], of_failures))
            if recovered is not None and (pair.first or 0) < recovered:
                past = reasons.recovered(pair, evidence.levels[column], recovered)
            else:
                size = np.nan_to_num(evidence.least_harm[rows[index], column])
                current.append((of_failures, pair.first is None, size, rows[index], column))
        if not current:
            return None, past
        *_, row, column = max(current)
        return reasons.regression(self._pairs[row], evidence, row, column, self._config), past

    def _expected_metrics(self, row: int) -> set[str]:
        """Those that the control has had during the run, or at all if it has stopped."""
        pair = self._pairs[row]
        metrics = self._metrics[pair.keys[1].experiment, pair.keys[1].arm]
        since = pair.run.started if pair.run else 0
        return {metric for metric, last in metrics.items() if last >= since} or set(metrics)

    def _obstacles(
        self,
        rows: Sequence[int],
        overall: Sequence[int],
        whole_run: Sequence[int],
        expected: set[str],
    ) -> Iterator[Reason]:
        """Whatever rules out a promotion, however good the intervals are."""
        pair, judgement = self._pairs[rows[0]], self._judgement
        control, run = pair.keys[1].arm, pair.run
        if not expected:
            yield reasons.no_control(control)
        for row in rows:
            if judgement.rejects_more[row, self._needed[: judgement.rejects_more.shape[1]]].any():
                yield reasons.rejected(self._pairs[row])
        for key in (self._pairs[row].keys[0] for row in whole_run):
            if (
                (found := judgement.events_per_user.get(key))
                and found.losing
                and found.ratio is not None
            ):
                yield reasons.lost(key.metric, control, found.ratio)
        if run and run.judged_from > run.last:
            yield reasons.not_judged_yet(run, self._config)
        own = self._metrics[pair.keys[0].experiment, pair.keys[0].arm]
        for metric in sorted(expected):
            if own.get(metric, -1) < (run.started if run else 0):
                yield reasons.no_events(metric, control)
        for one in (self._pairs[row] for row in overall if row not in whole_run):
            if one.windows[0].failures and not one.windows[0].summary.events:
                yield reasons.no_successes(one.keys[0].metric)

    def _doubts(self, whole_run: Sequence[int]) -> Iterator[Reason]:
        """Whatever could make the intervals look better than the arm is."""
        for row in whole_run:
            key = self._pairs[row].keys[0]
            if self._evidence.rounded[row, self._needed].any():
                yield reasons.rounded(key.metric)
            # An arm that loses its slowest events looks faster before the loss itself is clear.
            found = self._judgement.events_per_user.get(key)
            faster = self._evidence.harm[row, self._needed] < -self._config.tolerance
            if found and not found.cleared and faster.any():
                yield reasons.unexplained_gain(key.metric, steady=found.ratio is not None)
