"""Suggests which field a setting should name, from a sample of the input."""

import difflib
import shlex

from streamq.config.input import InputConfig
from streamq.errors import ConfigError
from streamq.ingest.field_contents import FieldContents
from streamq.ingest.field_names import name_rank, normalize, usual_log_value
from streamq.ingest.field_sample import FieldSample, TableSample
from streamq.ingest.origin_fields import origin_rank
from streamq.ingest.shown_names import list_names, shown_names
from streamq.ingest.status_fields import status_field

FIELD_SETTINGS = ("user", "value", "time", "arm", "experiment", "metric")
"""The settings whose fields have usual names and contents."""

_FIELDS_SHOWN = 30
_MISSPELT = -1  # The rank of a field whose name is nearly the one that was given.


class MissingFieldError(ConfigError):
    """Says that a field is missing, lists those found, and suggests a fix.

    `likely` is the field to suggest, if the input's format settles it.
    """

    def __init__(
        self,
        setting: str,
        name: str,
        sample: FieldSample,
        config: InputConfig,
        likely: str | None = None,
    ) -> None:
        self.sample, self.likely = sample, likely
        headerless = isinstance(sample, TableSample) and not any(sample.header)
        likely = likely or suggest_field(setting, name, sample, config)
        placeholder = "POSITION" if headerless else "FIELD"
        advice = f"Pass --{setting} {shlex.quote(likely) if likely else placeholder}"
        if setting in ("filter", "failure"):
            advice = f"Correct --{setting}" + (f', perhaps to test "{likely}"' if likely else "")
        elif setting == "covariates":
            advice = "Correct covariates" + (f', perhaps to "{likely}"' if likely else "")
        if name.startswith("kafka:"):
            advice = f"Only Kafka messages can have it. {advice}"
        if setting == "user":
            advice += ", or --no-user if every event is independent"
            if not any(find_field(value, sample) for value in config.value):
                value = suggest_field("value", config.value[0], sample, config)
                advice += f". Also pass --value {shlex.quote(value) if value else placeholder}"
        if any(field.startswith(("resourceSpans", "resourceLogs")) for field in sample):
            super().__init__("this is OpenTelemetry's JSON. Pass --format otlp.")
            self.sample = {}
            return
        if headerless:
            found = f"the table has no header, so its columns are named 1 to {len(sample)}"
            advice += ". Add a line that names the columns to use names instead"
        else:
            found = f"found: {list_names(shown_names(sample).values(), _FIELDS_SHOWN) or 'none'}"
        super().__init__(f'no field "{name}"; {found}. {advice}.')


def suggest_field(setting: str, name: str, sample: FieldSample, config: InputConfig) -> str | None:
    """The field that `setting` should probably name in place of `name`, if one fits."""
    return next(iter(fitting_fields(setting, name, sample, config)), None)


def fitting_fields(setting: str, name: str, sample: FieldSample, config: InputConfig) -> list[str]:
    """The unused fields whose name and contents both fit `setting`, with the likeliest first."""
    unused = unused_fields(setting, sample, config)
    ranks = {field: _rank(setting, field, sample) for field in unused}
    usual = usual_log_value(sample) if setting == "value" else None
    if usual is not None and usual in ranks:
        ranks[usual] = 0
    # A name that the user did not type cannot be a slip: `server_id` is no misspelt `user_id`.
    is_default = setting in FIELD_SETTINGS and name in _names_of(setting, InputConfig())
    for field in unused:
        similarity = difflib.SequenceMatcher(None, normalize(name), normalize(field)).ratio()
        is_leaf = normalize(field.rpartition(".")[2]) == normalize(name)
        if similarity == 1 or (not is_default and (similarity >= 0.75 or is_leaf)):
            ranks[field] = _MISSPELT
    fitting = []
    for field, rank in ranks.items():
        if rank is None:
            continue
        contents = FieldContents(sample[field], config)
        # If no record has been seen yet, only the surest names are offered.
        if contents.fits(setting, max(rank, 0)) if sample[field] else rank <= 0:
            close = difflib.SequenceMatcher(None, name, field).ratio() if rank == _MISSPELT else 0
            is_sparse = 2 * len(contents.filled) < len(sample[field])
            fitting.append(((is_sparse, rank, -close, field != usual, field.count(".")), field))
    return [field for _, field in sorted(fitting, key=lambda pair: pair[0])]


def _rank(setting: str, field: str, sample: FieldSample) -> int | None:
    if setting in ("host", "build"):
        return origin_rank(setting, field, sample)
    if setting == "failure":
        return status.rank if (status := status_field(field, sample)) else None
    return name_rank(setting, field)


def unused_fields(setting: str, sample: FieldSample, config: InputConfig) -> list[str]:
    """The fields that no other setting reads, and that can be shown and typed after its flag."""
    taken: set[str | None] = set()
    if setting in FIELD_SETTINGS:
        names = [name for other in FIELD_SETTINGS for name in _names_of(other, config)]
        names += filter(None, (config.host, config.build))
        taken = {find_field(name, sample) for name in names}
    is_list = setting in ("value", "segments", "covariates")  # Their flags split at commas.
    return [
        field
        for field, shown in shown_names(sample).items()
        if field and field == shown and field not in taken and field.isprintable()
        if not (is_list and ("," in field or field != field.strip()))
    ]


def find_field(name: str, sample: FieldSample) -> str | None:
    """The field of `sample` that a setting reads if it is given `name`."""
    if name in sample:
        return name
    if not isinstance(sample, TableSample):
        return None
    matches = [field for field in sample if normalize(field) == normalize(name)]
    return next((field for field in [*matches, sample.name_of(name)] if field in sample), None)


def _names_of(setting: str, config: InputConfig) -> tuple[str, ...]:
    return config.value if setting == "value" else (getattr(config, setting),)
