"""The records of incidents, and of what is normal. Numbers are as in `report/model.py`."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from typing import Any, Literal

IncidentKind = Literal["regression", "recurring", "blip"]
EndReason = Literal["recovered", "new_normal", "no_events"]


@dataclass(frozen=True, slots=True)
class SeriesRecord:
    """The labels that identify one series."""

    experiment: str
    metric: str
    arm: str
    segment: Mapping[str, str] = field(hash=False)


@dataclass(frozen=True, slots=True)
class NormalRange(SeriesRecord):
    """What is normal for one quantile of a series at this time, by its own history.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm. Builds that are arms are judged together, as the arm `all`.
        segment: The segment's field and value, or an empty mapping for the overall series.
        quantile: Which quantile this is, or None for the failure rate.
        normal: Its expected value.
        lower: The lower end of the range in which the last five minutes would be unremarkable.
        upper: The upper end of that range.
    """

    quantile: float | None
    normal: float
    lower: float | None
    upper: float | None


@dataclass(frozen=True, slots=True)
class Cause:
    """Something that accounts for an incident.

    Attributes:
        kind: `worse` if this part of the traffic got worse, `more_traffic` if it was worse already
            and gets more of the events, `everywhere` if most values of `field` got worse, or
            `new_build` if this build was first seen as the incident began.
        field: The field of the segments, the hosts or the builds.
        value: Its value. None for `everywhere`.
        share: The share of the incident that it accounts for, where that is known.
        traffic_before: Its share of the events at a normal time, where that is known.
        traffic: Its share of the events in the incident, where that is known.
    """

    kind: Literal["worse", "more_traffic", "everywhere", "new_build"]
    field: str
    value: str | None = None
    share: float | None = None
    traffic_before: float | None = None
    traffic: float | None = None


@dataclass(frozen=True, slots=True)
class Incident(SeriesRecord):
    """A time in which a series was worse than normal. Times are epoch seconds.

    Attributes:
        experiment: The name of the experiment.
        metric: The name of the metric.
        arm: The name of the arm. Builds that are arms are judged together, as the arm `all`.
        segment: The segment's field and value, or an empty mapping for the overall series.
        kind: `regression`, which raises an alert; `recurring`, which keeps to a schedule; or
            `blip`, which was over within about a minute.
        onset: When the series began to be worse, as far as the history shows.
        started: When it was recognised as this kind.
        ended: When it was seen to be over, or None while it lasts.
        end_reason: `recovered`, `new_normal` or `no_events`. None while it lasts.
        quantile: The lowest quantile that showed it, or None if only the failure rate did.
        value: That quantile or rate at its worst.
        normal: What would have been normal then.
        size: `value` minus `normal`, as a fraction of `normal`; for the failure rate, the plain
            difference.
        reference: `recent` if it is worse than just before, or else `daily`: worse than at this
            time on earlier days.
        causes: What accounts for it, as far as is known.
        summary: All this in a few sentences for people.
    """

    kind: IncidentKind
    onset: float
    started: float
    ended: float | None
    end_reason: EndReason | None
    quantile: float | None
    value: float
    normal: float
    size: float
    reference: Literal["recent", "daily"] = "recent"
    causes: tuple[Cause, ...] = ()
    summary: str = ""


def incident_to_dict(incident: Incident) -> dict[str, Any]:
    plain = {column.name: getattr(incident, column.name) for column in fields(incident)}
    return plain | {"segment": dict(incident.segment), "causes": list(map(asdict, incident.causes))}
