"""Puts an incident into sentences."""

from collections.abc import Iterator, Sequence
from itertools import groupby

from streamq.config import Config
from streamq.formatting import duration, metric_title, number, percentile, utc_time, with_unit
from streamq.report.incident_model import Cause, Incident


def summary_of(incident: Incident, config: Config) -> str:
    sentences = [_finding(incident, config), *_causes(incident.causes), _ending(incident, config)]
    return " ".join(filter(None, sentences))


def _finding(one: Incident, config: Config) -> str:
    segment = "".join(f" for {field}={value}" for field, value in one.segment.items())
    title = metric_title(one.experiment, one.metric) + segment
    if one.quantile is None:
        subject = f"The failure rate of {title}"
        value, normal = (f"{number(100 * rate, 2)}%" for rate in (one.value, one.normal))
    else:
        subject, unit = f"P{percentile(one.quantile)} of {title}", config.unit_of(one.metric)
        value, normal = (with_unit(number(v), unit) for v in (one.value, one.normal))
        if one.normal and one.size < 1000:
            value += f" ({one.size + 1:.1f}x)" if one.size >= 0.95 else f" ({one.size:+.0%})"
    usual = "on earlier days at this time" if one.reference == "daily" else "normally"
    verb = "rose" if one.size > 0 else "fell"
    onset = utc_time(one.onset, "%H:%M UTC")
    when = f"in the minute from {onset}" if one.kind == "blip" else f"from about {onset}"
    return f"{subject} {verb} to {value} {when}, against {normal} {usual}."


def _causes(causes: Sequence[Cause]) -> Iterator[str]:
    for (kind, field), group in groupby(causes, lambda one: (one.kind, one.field)):
        own = list(group)
        names, several = ", ".join(f"{field}={one.value}" for one in own), len(own) > 1
        share, before, now = (
            min(sum(getattr(one, name) or 0 for one in own), 1)
            for name in ("share", "traffic_before", "traffic")
        )
        if kind == "everywhere":
            yield f"Every {field} is worse." if now > 0.99 else f"Nearly every {field} is worse."
        elif kind == "new_build":
            yield f"It began with {names}."
        elif kind == "worse":
            verb = "account" if several else "accounts"
            yield f"{names} {verb} for {share:.0%} of it, with {now:.0%} of the events."
        else:
            yield (
                f"More traffic goes to {names}, which {'are' if several else 'is'} worse than the "
                f"rest: {now:.0%} of the events, up from {before:.0%}. That is {share:.0%} of it."
            )


def _ending(one: Incident, config: Config) -> str:
    if one.end_reason == "new_normal":
        after = duration(config.new_normal_after)
        return f"It did not recover. It ended because after {after} this is the new normal."
    if one.end_reason == "no_events":
        return "It ended because the events stopped, not because it recovered."
    if one.kind == "recurring":
        return "It has come at this time before, so it pages only if it is larger or longer."
    return "It has recovered." if one.ended and one.kind == "regression" else ""
