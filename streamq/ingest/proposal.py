"""Guesses the settings that would read an input, from a sample of its fields."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field

from streamq.config import Config
from streamq.config.input import Condition
from streamq.ingest.advice import FIELD_SETTINGS, find_field, fitting_fields, unused_fields
from streamq.ingest.field_contents import CONTROL_LABELS, FieldContents
from streamq.ingest.field_names import name_rank, words
from streamq.ingest.field_sample import FieldSample
from streamq.ingest.suggestions import Suggestion, suggest_settings

_ID_NAME = re.compile(r"(id|uuid|num|number|key|hash)$")
_NOT_A_PERSON = frozenset(
    [
        "build",
        "checkpoint",
        "event",
        "experiment",
        "host",
        "item",
        "job",
        "message",
        "model",
        "order",
        "page",
        "pod",
        "product",
        "request",
        "run",
        "server",
        "sku",
        "span",
        "task",
        "trace",
        "transaction",
        "version",
    ]
)
_FEWEST_IDS = 20
_OTHERS_SHOWN = 4
_BOTH_FIT = "its name and contents fit"


@dataclass(frozen=True, slots=True)
class Guess:
    """A value for one setting, and why it was chosen."""

    value: str | bool | tuple[str, ...]
    reason: str


@dataclass(slots=True)
class Proposal:
    """The user's own settings, and guesses for those that the input needs besides."""

    given: Config
    guesses: dict[str, Guess] = field(default_factory=dict)
    remarks: list[str] = field(default_factory=list)
    """What could not be guessed, and what to do about it."""
    suggestions: list[Suggestion] = field(default_factory=list)
    """Settings that are offered, but are not part of `config`."""

    @property
    def config(self) -> Config:
        """The given settings with the guesses applied."""
        return self.given.model_copy(update={k: guess.value for k, guess in self.guesses.items()})


def propose(
    config: Config, sample: FieldSample, found: Collection[str] = (), user: str | None = None
) -> Proposal:
    """Guess a field for each setting whose own is not in `sample`.

    Args:
        config: The settings so far. Those whose fields the input has are kept.
        sample: The input's fields.
        found: Configured fields that the input has, though perhaps not in its first records.
        user: The field to use as the user, if the input's format settles that.
    """
    proposal = Proposal(config)
    if unsampled := {name: () for name in found if not find_field(name, sample)}:
        sample = {**sample, **unsampled}
    if user:
        proposal.guesses["user"] = Guess(user, "the only field that can group these records")
    for setting in (*FIELD_SETTINGS, "host", "build"):
        _guess_by_name(setting, proposal, sample)
    # What has a telling name is now taken, so the rest can be judged by contents alone.
    for setting in ("time", "user", "value"):
        _guess_by_contents(setting, proposal, sample)
    _guess_control(proposal, sample)
    if not config.filter and set(sample.get("type", ())) == {"Metric", "Point"}:
        reason = "k6's other records declare its metrics"
        proposal.guesses["filter"] = Guess(("type=Point",), reason)
    proposal.suggestions += suggest_settings(proposal.config, sample)
    return proposal


def _absent_names(setting: str, config: Config, sample: FieldSample) -> list[str]:
    """Return the fields that `setting` names and the input lacks."""
    if setting == "user" and config.no_user:
        return []
    names = config.value if setting == "value" else [getattr(config, setting)]
    return [name for name in names if name and not find_field(name, sample)]


def _guess_by_name(setting: str, proposal: Proposal, sample: FieldSample) -> None:
    for name in _absent_names(setting, proposal.config, sample):
        config = proposal.config
        filtered = {Condition.parse(text).field for text in config.filter}
        fitting = fitting_fields(setting, name, sample, config)
        if setting in ("arm", "experiment", "metric"):
            fitting = [other for other in fitting if other not in {*config.segments, *filtered}]
        if setting == "arm" and config.build and "arm" not in config.model_fields_set:
            # Builds serve as arms, so only a field that surely holds the arm may replace them.
            fitting = [other for other in fitting if name_rank("arm", other) == 0]
        if fitting:
            _add(proposal, setting, name, fitting, _BOTH_FIT)


def _guess_by_contents(setting: str, proposal: Proposal, sample: FieldSample) -> None:
    """Guess for a setting that the user left alone, and for which no name fits."""
    config = proposal.config
    absent = _absent_names(setting, config, sample)
    if not absent or setting in config.model_fields_set:
        return
    unused = {
        name: FieldContents(sample[name], config) for name in unused_fields(setting, sample, config)
    }
    if setting == "time":
        # Only a column without a name, since a named date may be a birthday.
        times = [name for name in unused if name.isdecimal() and unused[name].are_times()]
        if len(times) == 1:
            _add(proposal, setting, absent[0], times, "the only column of times")
    elif setting == "value":
        numbers = [name for name in unused if _could_be_value(name, unused[name])]
        if len(numbers) == 1:
            _add(proposal, setting, absent[0], numbers, "the only other field of numbers")
        elif numbers:
            proposal.remarks.append(f"Set value. These fields have numbers: {', '.join(numbers)}.")
        else:
            proposal.remarks.append("Set value. No field seems to have measurements.")
    elif ids := sorted(_repeated_ids(unused), key=lambda name: -len(unused[name].distinct)):
        _add(proposal, setting, absent[0], ids, "it has ids that recur, but are they users?")
    elif "no_user" not in config.model_fields_set:
        reason = (
            "no field looks like a user. If users send several events, intervals are too narrow"
        )
        proposal.guesses["no_user"] = Guess(True, reason)


def _could_be_value(name: str, contents: FieldContents) -> bool:
    is_label = {"id", "code", "status", "port", "year", "index", "version"} & {*words(name)}
    return not is_label and contents.are_measurements()


def _repeated_ids(fields: dict[str, FieldContents]) -> Iterator[str]:
    for name, contents in fields.items():
        named = _ID_NAME.search("_".join(words(name))) and _NOT_A_PERSON.isdisjoint(words(name))
        if (
            named
            and len(contents.distinct) >= _FEWEST_IDS
            and contents.repeat()
            and contents.are_ids()
        ):
            yield name


def _add(proposal: Proposal, setting: str, absent: str, fitting: list[str], reason: str) -> None:
    """Put the first of `fitting` in place of the field `absent`."""
    best, *others = fitting
    if setting in proposal.given.model_fields_set:
        reason = f'in place of "{absent}", which the input lacks'
    if others:
        reason += f" (or {', '.join(others[:_OTHERS_SHOWN])})"
    values = tuple(best if name == absent else name for name in proposal.config.value)
    proposal.guesses[setting] = Guess(values if setting == "value" else best, reason)


def _guess_control(proposal: Proposal, sample: FieldSample) -> None:
    config = proposal.config
    arm = find_field(config.arm, sample)
    if not arm or config.model_fields_set & {"control", "controls"} or arm == config.user:
        return
    labels = {label.lower(): label for label in sorted(FieldContents(sample[arm], config).distinct)}
    if config.control in labels.values() or len(labels) < 2:
        return
    if usual := next((labels[label] for label in CONTROL_LABELS if label in labels), None):
        proposal.guesses["control"] = Guess(usual, "a usual name for the control arm")
    else:
        proposal.remarks.append("Set control to the arm that the others are compared with.")
