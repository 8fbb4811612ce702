"""Warns of fields that settings name but no record has, and of an arm or time that is not read."""

import shlex

from streamq.config.analysis import AnalysisConfig
from streamq.config.input import InputConfig
from streamq.formatting import printable
from streamq.ingest.advice import suggest_field
from streamq.ingest.configured_fields import ConfiguredFields, is_optional_default
from streamq.ingest.field_sample import SAMPLE_RECORDS
from streamq.ingest.records import Records

_ENOUGH_RECORDS = 100
_SAMPLE_EVERY_MS = 5 * 60_000
_MAX_FIELDS = 1000
_UNREAD = {
    "arm": "so all events are in one arm and nothing is compared",
    "time": "so rolling windows go by when events arrive",
}


class FieldWarnings:
    def __init__(self, config: InputConfig) -> None:
        self._config, self._fields = config, ConfiguredFields(config)
        self._absent = set(self._fields.names)
        self._sample: dict[str, list[str]] = {}
        self._batches = self._sampled_records = self._sampled_at = 0
        self.warnings: dict[str, str] = {}

    def observe(self, records: Records, arrival_ms: int, *, wants_time: bool) -> None:
        """`wants_time` says whether a time field that is not read deserves a warning."""
        self._batches += 1
        changed = not self._absent.isdisjoint(records.columns)
        self._absent.difference_update(records.columns)
        if due := self._sample_is_due(arrival_ms):
            self._sampled_records += len(records)
            self._sampled_at = arrival_ms
        elif not changed:
            return
        absent = [pair for pair in self._fields.by_setting if pair[1] in self._absent]
        named = [pair for pair in dict.fromkeys(absent) if not is_optional_default(*pair)]
        wanted = {"arm": not self._config.build, "time": wants_time}  # A build serves as an arm.
        defaults = [pair for pair in absent if wanted.get(pair[0]) and is_optional_default(*pair)]
        if not named and not defaults:
            self._sample = {}
        elif due:
            self._add_sample(records)
        self.warnings = {}
        if named:
            self.warnings["absent_field"] = " ".join(self._absent_field(*pair) for pair in named)
        for setting, name in defaults:
            if likely := self._suggest(setting, name):
                kind = "control" if setting == "arm" and self._has_control(likely) else setting
                self.warnings[f"unread_{kind}"] = (
                    f'No record has the field "{name}", {_UNREAD[setting]}. '
                    f'If "{likely}" holds the {setting}, pass --{setting} {shlex.quote(likely)}.'
                )

    def _has_control(self, field: str) -> bool:
        """Whether a field holds the name of the control, which leaves no doubt that it has arms."""
        control = self._config.control if isinstance(self._config, AnalysisConfig) else "control"
        return control.casefold() in map(str.casefold, self._sample.get(field, ()))

    def _absent_field(self, setting: str, name: str) -> str:
        likely = self._suggest(setting, name)
        advice = f'Did you mean "{likely}"?' if likely else "Check its name."
        return f'No record has the field "{printable(name)}", which --{setting} names. {advice}'

    def _suggest(self, setting: str, name: str) -> str | None:
        if self._sample.keys() <= set(self._fields.names):
            return None
        likely = suggest_field(setting, name, self._sample, self._config)
        return printable(likely) if likely and not self._fields.present_in([likely]) else None

    def _sample_is_due(self, arrival_ms: int) -> bool:
        """Sampling is slow, so it is done on batches 1, 2, 4 and so on at first, then rarely."""
        if self._sampled_records < _ENOUGH_RECORDS and self._batches.bit_count() == 1:
            return True
        return arrival_ms - self._sampled_at >= _SAMPLE_EVERY_MS

    def _add_sample(self, records: Records) -> None:
        """Add to the earlier samples, since a live batch may be too small to judge a field by."""
        for name, texts in records.sample_fields().items():
            if name in self._sample or len(self._sample) < _MAX_FIELDS:
                self._sample[name] = [*self._sample.get(name, ()), *texts][-SAMPLE_RECORDS:]
