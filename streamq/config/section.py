"""The base class of the configuration's sections, and the value types that they share."""

import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, SecretStr

_UNITS = {"ms": 0.001, "s": 1, "m": 60, "h": 3600, "d": 86400}
_DURATION = re.compile(r"(\d+(?:\.\d+)?)\s*(ms|s|m|h|d)?")


class Section(BaseModel):
    """Immutable settings that refuse unknown keys."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, hide_input_in_errors=True
    )


def seconds(duration: object) -> float:
    """Convert `250ms`, `5s`, `5m`, `1h`, `14d` or a plain number to seconds."""
    match = _DURATION.fullmatch(str(duration).strip())
    if not match or not math.isfinite(amount := float(match[1])):
        raise ValueError(f"{duration!r} is not a duration; write it like 500ms, 5s, 5m, 1h or 14d")
    return amount * _UNITS[match[2] or "s"]


def resolve_secret(value: object) -> object:
    """Replace `{env = "NAME"}` or `{file = "PATH"}` with the text that it refers to.

    This lets a secret stay out of the config file. Any other value is returned unchanged.
    """
    match value:
        case {"env": str(name)} if name in os.environ:
            return os.environ[name]
        case {"env": name}:
            raise ValueError(f"the variable {name} is not set")
        case {"file": str(path)}:
            try:
                return Path(path).read_text(encoding="utf-8").rstrip("\r\n")
            except OSError as error:
                raise ValueError(f"cannot read {path}: {error.strerror}") from None
            except UnicodeDecodeError:
                raise ValueError(f"{path} is not UTF-8 text") from None
    return value


def _flatten(table: Mapping[str, object], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Yield each property with its dotted name, and its value as text.

    TOML reads an unquoted key such as `sasl.mechanism` as nested tables, so the parts of the name
    have to be joined again.
    """
    for key, given in table.items():
        value = resolve_secret(given)
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{key}.")
        elif isinstance(value, SecretStr):
            yield prefix + key, value.get_secret_value()
        elif isinstance(value, list):
            yield prefix + key, ",".join(map(str, value))
        else:
            yield prefix + key, str(value).lower() if isinstance(value, bool) else str(value)


def _as_properties(table: object) -> object:
    return dict(_flatten(table)) if isinstance(table, Mapping) else table


def as_list(value: object) -> object:
    if isinstance(value, str):
        return [item.strip() for item in value.split(",") if item.strip()]
    return [value] if isinstance(value, int | float) else value


Duration = Annotated[float, BeforeValidator(seconds), Field(gt=0)]
"""A positive time in seconds, which may be given with a unit, as in `5m`."""

CommaSeparated = BeforeValidator(as_list)
"""Lets a list be given as one item, or as `a,b,c` in a flag or variable."""

Secret = Annotated[SecretStr, BeforeValidator(resolve_secret)]
"""Text that is never shown. It is given directly, or through a variable or a file."""

Properties = Annotated[dict[str, SecretStr], BeforeValidator(_as_properties)]
"""A client library's own settings, by their dotted names. Any of them may be a `Secret`."""
