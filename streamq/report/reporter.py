"""Makes the successive reports of one monitor, which remember its decisions and incidents."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pydantic import BaseModel, ConfigDict, ValidationError

from streamq.config import Config
from streamq.report.alerts import AlertMemory, AlertTracker
from streamq.report.build import build_report
from streamq.report.decision_ids import DecisionIds, RunHistory
from streamq.report.held_decisions import Held, HeldDecisions
from streamq.report.incident_model import Incident
from streamq.report.incidents.breaches import is_lasting
from streamq.report.incidents.subjects import Subjects
from streamq.report.incidents.tracker import IncidentTracker
from streamq.report.model import Report
from streamq.report.traffic import ArmKey
from streamq.state.snapshot import Snapshot


class _Memory(BaseModel):
    """Unknown keys are ignored and missing ones are empty, so that releases can be mixed."""

    model_config = ConfigDict(allow_inf_nan=False)

    alerts: AlertMemory = AlertMemory()
    incidents: list[Incident] = []
    decisions: list[Held] = []
    decision_ids: list[RunHistory] = []


class Reporter:
    """Not thread-safe. Give it snapshots in order of time."""

    def __init__(self, config: Config) -> None:
        self._config = config
        self._alerts = AlertTracker()
        self._incidents = IncidentTracker()
        self._decisions = HeldDecisions()
        self._decision_ids = DecisionIds()

    def report(self, snapshot: Snapshot) -> Report:
        report = build_report(snapshot, self._config)
        report = replace(report, decisions=self._decisions.update(report))
        self._decision_ids.update(report)
        subjects, tracker = Subjects(snapshot, report, self._config), self._incidents
        if not report.incomplete:
            tracker.update(subjects)
        report = replace(report, incidents=tracker.incidents, normal_ranges=tracker.ranges)
        return replace(report, alerts=self._alerts.update(report, partial(is_lasting, subjects)))

    @property
    def decision_ids(self) -> Mapping[ArmKey, str]:
        """The id of each decision in the last complete report."""
        return self._decision_ids.current

    @property
    def memory(self) -> dict[str, Any]:
        """What `recall` needs after a restart or on another replica, as plain JSON."""
        return {
            "alerts": self._alerts.memory,
            "incidents": self._incidents.memory,
            "decisions": self._decisions.memory,
            "decision_ids": self._decision_ids.memory,
        }

    def recall(self, memory: object) -> None:
        """Add another reporter's `memory` to this one's. It may be old, or already known.

        Raises:
            ValueError: If it is not such a memory. Nothing is adopted then.
        """
        try:
            valid = _Memory.model_validate(memory)
        except ValidationError as error:
            first = error.errors()[0]
            where = ".".join(map(str, ("memory", *first["loc"])))
            raise ValueError(f"{where}: {first['msg']}") from None
        self._alerts.recall(valid.alerts)
        self._incidents.recall(valid.incidents)
        self._decisions.recall(valid.decisions)
        self._decision_ids.recall(valid.decision_ids)
