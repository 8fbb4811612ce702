"""Keeps a decision from flapping while its evidence hovers about a threshold.

Its intervals hold at every look, so a promotion that was once earned stands until something
regresses or data goes missing. A roll-back stands for a few minutes after its last sign, and for
good once the arm has stopped, since its windows then empty.
"""

from collections.abc import Iterable
from dataclasses import asdict, replace
from typing import Any

from pydantic import BaseModel, ConfigDict

from streamq.report.model import Decision, Report
from streamq.report.traffic import ArmKey

ROLL_BACK_SECONDS = 300


class Held(BaseModel):
    """A decision, and when it was made. A `wait` is kept only to outrank an older memory."""

    model_config = ConfigDict(allow_inf_nan=False, frozen=True)

    decision: Decision
    time: float


class HeldDecisions:
    def __init__(self) -> None:
        self._held: dict[ArmKey, Held] = {}

    def update(self, report: Report) -> tuple[Decision, ...]:
        """The report's decisions, with those that are held in place of any that they outrank."""
        if report.incomplete:
            return report.decisions
        before, self._held, decisions = self._held, {}, []
        for new in report.decisions:
            key = new.experiment, new.arm
            if (held := before.get(key)) and _stands(held, new, report.now):
                self._held[key] = held
                decisions.append(replace(held.decision, active=new.active))
                continue
            if held and held.decision.decision == new.decision == "wait":
                self._held[key] = held
            elif held or new.decision != "wait":
                self._held[key] = Held(decision=new, time=report.now)
            decisions.append(new)
        return tuple(decisions)

    @property
    def memory(self) -> list[dict[str, Any]]:
        """Each `Held`, as plain JSON."""
        return [{"decision": asdict(h.decision), "time": h.time} for h in self._held.values()]

    def recall(self, memory: Iterable[Held]) -> None:
        """Adopt those that are newer than this monitor's own."""
        for held in memory:
            key = held.decision.experiment, held.decision.arm
            if key not in self._held or held.time > self._held[key].time:
                self._held[key] = held


def _stands(held: Held, new: Decision, now: float) -> bool:
    old = held.decision
    if (old.control, old.started) != (new.control, new.started) or new.decision == "roll_back":
        return False
    if old.decision == "roll_back":
        return not new.active or now - held.time < ROLL_BACK_SECONDS
    return old.decision == "promote" and not (new.missing == "data" and new.active)
