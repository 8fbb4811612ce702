"""Writes a file for a command that must never overwrite one."""

from pathlib import Path

from streamq.errors import ConfigError, StreamqError
from streamq.formatting import printable


def write_new_file(path: Path, text: str, *, if_exists: str) -> None:
    """Raises `ConfigError` if `path` exists. The message is the path followed by `if_exists`."""
    name = printable(str(path))
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise ConfigError(f"{name} {if_exists}") from None
    except OSError as error:
        raise StreamqError(f"{name}: cannot write it: {error.strerror}.") from None
