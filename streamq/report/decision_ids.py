"""Gives each decision an id that every replica, and a restarted monitor, arrives at too.

The id is a hash of the run, the decision, and how often the run has come to that decision. The
count gives a second `roll_back` its own id, so that it is not dropped as a repeat of the first.
"""

import hashlib
import json
from collections.abc import Iterable
from typing import Any

from pydantic import BaseModel, ConfigDict, PositiveInt

from streamq.report.model import Action, Decision, Report
from streamq.report.traffic import ArmKey


class RunHistory(BaseModel):
    """How often one run of an arm has come to each decision, and which was the latest."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    experiment: str
    arm: str
    control: str
    started: float
    latest: Action
    counts: dict[Action, PositiveInt]

    @property
    def progress(self) -> tuple[float, int]:
        return self.started, sum(self.counts.values())


class DecisionIds:
    """Replicas see a change a moment apart, so a recalled history never counts as a change here.

    It is consulted only when this monitor's own decision changes.
    """

    def __init__(self) -> None:
        self._histories: dict[ArmKey, RunHistory] = {}
        self._seen: dict[ArmKey, tuple[str, float, Action]] = {}
        self.current: dict[ArmKey, str] = {}
        """The id of each decision in the last complete report."""

    def update(self, report: Report) -> None:
        if report.incomplete:
            return
        seen, current = {}, {}
        for one in report.decisions:
            key = one.experiment, one.arm
            seen[key] = one.control, one.started, one.decision
            current[key] = self.current[key] if seen[key] == self._seen.get(key) else self._new(one)
        self._seen, self.current = seen, current
        self._histories = {key: self._histories[key] for key in current}

    @property
    def memory(self) -> list[dict[str, Any]]:
        """Each `RunHistory`, as plain JSON."""
        return [history.model_dump() for history in self._histories.values()]

    def recall(self, histories: Iterable[RunHistory]) -> None:
        """Adopt the histories that are of a later run, or that have more changes."""
        for history in histories:
            key = history.experiment, history.arm
            if key not in self._histories or history.progress > self._histories[key].progress:
                self._histories[key] = history

    def _new(self, one: Decision) -> str:
        known = self._histories.get((one.experiment, one.arm))
        if known and (known.control, known.started) != (one.control, one.started):
            known = None
        counts = dict(known.counts) if known else {}
        if not known or known.latest != one.decision or one.decision not in counts:
            counts[one.decision] = counts.get(one.decision, 0) + 1
        self._histories[one.experiment, one.arm] = RunHistory(
            experiment=one.experiment,
            arm=one.arm,
            control=one.control,
            started=one.started,
            latest=one.decision,
            counts=counts,
        )
        run = [one.experiment, one.arm, one.control, float(one.started)]
        text = json.dumps([*run, one.decision, counts[one.decision]])
        return hashlib.sha256(text.encode()).hexdigest()[:32]
