"""The record of a series of reports: every alert, incident and change of decision."""

from dataclasses import asdict, dataclass, field
from typing import Any

from streamq.report.incident_model import Incident, incident_to_dict
from streamq.report.model import Alert, Decision, Report, series_of
from streamq.report.traffic import ArmKey


@dataclass
class Record:
    changes: list[tuple[float, Decision]] = field(default_factory=list)
    """Each new decision with its time. The first of each run counts, even if it is `wait`."""
    _alerts: dict[tuple[object, ...], Alert] = field(default_factory=dict)
    _incidents: dict[tuple[object, ...], Incident] = field(default_factory=dict)
    _latest: dict[ArmKey, tuple[object, ...]] = field(default_factory=dict)

    def add(self, report: Report) -> None:
        for alert in report.alerts:
            key = alert.alert, alert.experiment, alert.metric, alert.arm, alert.started
            self._alerts[key] = alert
        self._incidents |= {(series_of(one), one.onset): one for one in report.incidents}
        for one in report.decisions:
            state = one.control, one.started, one.decision
            if one.active and self._latest.get((one.experiment, one.arm)) != state:
                self._latest[one.experiment, one.arm] = state
                self.changes.append((report.now, one))

    @property
    def alerts(self) -> list[Alert]:
        """In the order of their starts, each as it was last seen."""
        return list(self._alerts.values())

    @property
    def incidents(self) -> list[Incident]:
        """Each as it was last seen."""
        return list(self._incidents.values())

    def to_dict(self) -> dict[str, Any]:
        return {
            "alerts": list(map(asdict, self.alerts)),
            "decisions": [{"time": time, **asdict(one)} for time, one in self.changes],
            "incidents": list(map(incident_to_dict, self.incidents)),
        }
