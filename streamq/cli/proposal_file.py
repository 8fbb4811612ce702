"""Writes a proposed config as TOML, with its guesses marked and without any secret."""

import json
import re
from collections.abc import Mapping
from pathlib import Path

from pydantic import SecretStr

from streamq.cli.new_file import write_new_file
from streamq.config import Config
from streamq.config.otlp import without_otlp_defaults
from streamq.formatting import encodable
from streamq.ingest.proposal import Proposal

_LONGEST_ALIGNED = 32


def as_toml(proposal: Proposal, encoding: str | None = "utf-8") -> str:
    """Return the text of the config, using only characters that `encoding` has."""
    config = proposal.config

    secret = secrets_left_out(config)
    settings = config.model_dump(
        mode="json", exclude=set(secret), exclude_unset=True, exclude_none=True
    )
    if config.format == "otlp":  # Written out, they would stay when a flag names another value.
        settings = without_otlp_defaults(settings) | {k: settings[k] for k in proposal.guesses}
    lines = {key: f"{key} = {_toml(value, encoding)}" for key, value in settings.items()}
    width = min(max((len(lines[key]) for key in proposal.guesses), default=0), _LONGEST_ALIGNED)
    for key, guess in proposal.guesses.items():
        lines[key] = f"{lines[key]:{width}}  # Guess: {encodable(guess.reason, encoding)}"
    remarks = [*proposal.remarks, *(_secret_remark(key, getattr(config, key)) for key in secret)]
    offers = [
        f"# {key} = {_toml(value, encoding)}  # Suggestion: {reason}"
        for key, value, reason in proposal.suggestions
    ]
    comments = [f"# {encodable(remark, encoding)}" for remark in remarks]
    return "".join(f"{line}\n" for line in [*lines.values(), *offers, *comments])


def secrets_left_out(config: Config) -> list[str]:
    """Return the settings that `as_toml` does not copy."""
    return sorted(key for key in config.model_fields_set if _holds_secret(getattr(config, key)))


def write_proposal(path: Path, proposal: Proposal) -> None:
    """Write the config to `path`. Raises `ConfigError` if that exists."""
    text = "# Proposed by `streamq check`. Confirm each guess.\n" + as_toml(proposal)
    write_new_file(path, text, if_exists="exists. Choose another name, or delete it.")


def _holds_secret(value: object) -> bool:
    if isinstance(value, Mapping):
        return any(map(_holds_secret, value.values()))
    return isinstance(value, SecretStr)


def _secret_remark(key: str, value: object) -> str:
    if isinstance(value, Mapping):
        return f"Not copied, as they may be secret: the [{key}] properties {', '.join(value)}."
    return f'Not copied, as it may be secret: {key}. Add {key} = {{ env = "NAME" }}.'


def _toml(value: object, encoding: str | None) -> str:
    """Spell a value that has JSON's types in TOML, on one line."""
    if isinstance(value, str):
        return '"' + "".join(_toml_character(character, encoding) for character in value) + '"'
    if isinstance(value, list | tuple):
        return f"[{', '.join(_toml(item, encoding) for item in value)}]"
    if isinstance(value, dict):
        pairs = [
            f"{key if re.fullmatch('[A-Za-z0-9_-]+', key) else _toml(key, encoding)} = "
            + _toml(item, encoding)
            for key, item in value.items()
        ]
        return f"{{ {', '.join(pairs)} }}"
    return json.dumps(value)


def _toml_character(character: str, encoding: str | None) -> str:
    if character in '"\\':
        return "\\" + character
    if encodable(character, encoding) == character:
        return character
    return f"\\u{ord(character):04x}" if ord(character) < 2**16 else f"\\U{ord(character):08x}"
