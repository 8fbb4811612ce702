"""The fields that the settings name, and how they are matched to those of an input."""

from collections.abc import Callable, Collection, Mapping, Sequence

from streamq.config.input import Condition, InputConfig
from streamq.errors import ConfigError
from streamq.ingest.advice import MissingFieldError
from streamq.ingest.assignments import prefix_of, with_parts_joined
from streamq.ingest.field_names import normalize
from streamq.ingest.field_sample import FieldSample, column_position
from streamq.ingest.percentile_tables import refuse_percentile_table
from streamq.ingest.text_column import Column

_OPTIONAL_SETTINGS = ("time", "experiment", "metric", "arm")


def is_optional_default(setting: str, name: str) -> bool:
    """Whether `name` is only the default name of an optional field, which an input may lack."""
    return setting in _OPTIONAL_SETTINGS and name == InputConfig.model_fields[setting].default


class ConfiguredFields:
    """The fields that a configuration reads, and the error for an input that lacks one."""

    def __init__(self, config: InputConfig) -> None:
        self._config = config
        self.arm = config.arm
        self.conditions = [Condition.parse(text) for text in config.filter]
        self.failures = [Condition.parse(text) for text in config.failure]
        self.by_setting = [
            *([] if config.no_user else [("user", config.user)]),
            *(("value", name) for name in config.value),
            *((setting, getattr(config, setting)) for setting in _OPTIONAL_SETTINGS),
            *dict.fromkeys(("failure", condition.field) for condition in self.failures),
            *([("host", config.host)] if config.host else []),
            *([("build", config.build)] if config.build else []),
            *([("sample_weight", config.sample_weight)] if config.sample_weight else []),
            *(("segments", name) for name in config.segments),
            *(("filter", condition.field) for condition in self.conditions),
            *(("covariates", name) for name in config.covariates),
        ]
        """Pairs of a setting and the name of a field that it reads."""
        self.names = list(dict.fromkeys(name for _, name in self.by_setting))

    def present_in(self, header: Sequence[str]) -> set[str]:
        """Return the configured field names that occur at least once in `header`."""
        normalized = set(map(normalize, header)) - {""}
        return {name for name in self.names if name in header or normalize(name) in normalized}

    def column_indices(self, header: Sequence[str]) -> dict[str, int]:
        """Return the index in `header` of each configured field that it has.

        An exact match is preferred. Failing that, case, spacing and separators are ignored, and
        failing that, a number is a position, counted from 1. Raises `ConfigError` if two columns
        match one field.
        """
        normalized = [normalize(name) for name in header]
        indices = {}
        for name in self.names:
            matches = [index for index, heading in enumerate(header) if heading == name]
            if not matches and (wanted := normalize(name)):
                matches = [index for index, heading in enumerate(normalized) if heading == wanted]
            if len(matches) > 1:
                numbers = " and ".join(str(index + 1) for index in matches[:2])
                raise ConfigError(
                    f'columns {numbers} are both named "{name}". Rename one, or pass its number.'
                )
            if matches:
                indices[name] = matches[0]
            elif (position := column_position(name)) is not None and position < len(header):
                indices[name] = position
        if self._config.arm not in indices:
            indices |= {name: index for index, name in enumerate(header) if self._is_arm_part(name)}
        return indices

    def with_arm(self, columns: Mapping[str, Column]) -> Mapping[str, Column]:
        """The columns of a table, with the arm's parts joined if it has those in its place."""
        if not any(map(self._is_arm_part, columns)):
            return columns
        joined = with_parts_joined(columns, self._config.arm)
        return {name: column for name, column in joined.items() if name in self.names}

    def _is_arm_part(self, name: str) -> bool:
        arm = self._config.arm
        return not is_optional_default("arm", arm) and name.startswith(prefix_of(arm))

    def find_missing(self, present: Collection[str], *, strict: bool) -> tuple[str, str] | None:
        """Return the setting and name of a required field that is not in `present`, if any.

        The user field and at least one value field are always required. If `strict`, so is every
        field that the config names in place of a default, except for covariates and for filters
        that a missing field can pass (`field=` and `field!=x`).
        """
        needed = {"user"}
        present = {*present, self._config.arm} if any(map(self._is_arm_part, present)) else present
        if strict:
            needed |= {
                "value",
                "failure",
                "host",
                "build",
                "sample_weight",
                "segments",
                *_OPTIONAL_SETTINGS,
            }
        if not any(name in present for name in self._config.value):
            needed.add("value")
        required_by_filter = {
            name for name, operator, operand in self.conditions if operator != "!=" and operand
        }
        for setting, name in self.by_setting:
            by_default = is_optional_default(setting, name)
            needed_to_filter = strict and setting == "filter" and name in required_by_filter
            if name not in present and (needed_to_filter or (setting in needed and not by_default)):
                return setting, name
        return None

    def require(self, present: Collection[str], sample_fields: Callable[[], FieldSample]) -> None:
        """Check an entire input, such as a file, that has the configured fields in `present`.

        Raises `MissingFieldError` if it lacks a required field, and `PercentileTableError` if its
        records are not events.
        """
        sample = sample_fields()
        refuse_percentile_table(sample, self._config)
        if missing := self.find_missing(present, strict=True):
            raise MissingFieldError(*missing, sample, self._config)
