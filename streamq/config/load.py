"""Loads the configuration. Flags override `STREAMQ_*` variables, which override the file."""

import difflib
import json
import tomllib
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from streamq.config import Config
from streamq.errors import ConfigError

_PREFIX = "STREAMQ_"


def load_config(
    path: str | PathLike[str] | None, environment: Mapping[str, str], overrides: Mapping[str, Any]
) -> Config:
    """Merge and validate the settings from the three places where they can be given.

    Args:
        path: The TOML file, or None if there is none.
        environment: The environment variables.
        overrides: The settings that take precedence, such as those from flags.

    Raises:
        ConfigError: With one line that names the bad setting and where it was given.
    """
    settings = {} if path is None else _read_toml(Path(path))
    origins = dict.fromkeys(settings, f"{path}: ")
    # Unknown variables are ignored, since Kubernetes sets STREAMQ_PORT for a streamq service.
    for key in Config.model_fields:
        if (name := _PREFIX + key.upper()) in environment:
            settings[key], origins[key] = _parse_variable(environment[name]), f"{name}: "
    for key, value in overrides.items():
        settings[key], origins[key] = value, ""
    try:
        return Config.model_validate(settings)
    except ValidationError as error:
        first = error.errors()[0]
        origin = origins.get(str(first["loc"][0]), "") if first["loc"] else ""
        raise ConfigError(origin + _describe_error(first)) from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        data = path.read_bytes()
        utf16 = data[:2] in (b"\xff\xfe", b"\xfe\xff")
        return tomllib.loads(data.decode("utf-16" if utf16 else "utf-8-sig"))
    except OSError as error:
        raise ConfigError(f"{path}: cannot read the config: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise ConfigError(f"{path}: the config is not UTF-8 text. Save it as UTF-8.") from None
    except tomllib.TOMLDecodeError as error:
        raise ConfigError(f"{path}: not valid TOML: {error}.") from None


def _parse_variable(text: str) -> object:
    """Parse a variable as JSON if it holds a table or a list. Otherwise return it unchanged."""
    if text.startswith(("{", "[")):
        try:
            return json.loads(text)
        except ValueError:
            pass
    return text


def _describe_error(error: Mapping[str, Any]) -> str:
    """Turn one of Pydantic's validation errors into a message for the user."""
    key = ".".join(part for part in error["loc"] if isinstance(part, str))
    if error["type"] == "extra_forbidden":
        close = difflib.get_close_matches(key.replace("-", "_"), Config.model_fields, n=1)
        hint = (
            f'Did you mean "{close[0]}"?' if close else "docs/reference/settings.md lists them all."
        )
        return f'unknown setting "{key}". {hint}'
    problem = error["msg"].removeprefix("Value error, ").replace("Input should", "should")
    return f"{key}: {problem}." if key else f"{problem}."
