"""Suggests which field a setting should name, from a sample of the input."""

import difflib
import re
import shlex
from collections.abc import Mapping, Sequence

from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.formatting import printable

FieldSample = Mapping[str, Sequence[str]]
"""Each field of the input, with its text in those of the first records that have it."""

SAMPLE_RECORDS = 1000

_USUAL_NAMES = {
    "user": r"user|uid|session|client|visitor|customer|device|thread|addr|(^|[_.])id$",
    "value": r"value|latency|duration|elapsed|rtt|(^|[_.])ms$|_time$",
}
"""Patterns for the names that these fields usually have, to suggest one in an error message."""


class MissingFieldError(ConfigError):
    """Says that a field is missing, lists those found, and suggests a fix."""

    def __init__(self, setting: str, name: str, sample: FieldSample, config: InputConfig) -> None:
        found = [printable(other[:60]) for other in sample if other]
        listed = ", ".join(found[:30]) + (", ..." if len(found) > 30 else "") or "none"
        likely = suggest_field(setting, name, sample, config)
        advice = f"Pass --{setting} {shlex.quote(printable(likely)) if likely else 'FIELD'}"
        if setting == "filter":
            advice = "Correct --filter"
        if name.startswith("kafka:"):
            advice = f"Only Kafka messages can have it. {advice}"
        if setting == "user":
            advice += ", or --no-user if every event is independent"
        super().__init__(f'no field "{name}"; found: {listed}. {advice}.')
        self.sample = sample


def suggest_field(setting: str, name: str, sample: FieldSample, config: InputConfig) -> str | None:
    """The field that `setting` should probably name in place of `name`, if one fits."""
    taken = {config.user, *config.value, config.time, config.arm, config.experiment, config.metric}
    unused = [other for other in sample if other and other not in taken]
    likely = difflib.get_close_matches(name, unused, n=1, cutoff=0.75) or [
        other for other in unused if re.search(_USUAL_NAMES.get(setting, "^$"), other, re.I)
    ]
    return next(iter(likely), None)
