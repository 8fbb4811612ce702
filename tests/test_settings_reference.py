"""docs/reference/settings.md against the config models and the commands' flags."""

import re
import tomllib
from typing import NamedTuple

import click
import pytest

from streamq.cli.app import app
from streamq.config import Config
from streamq.config.analysis import ObjectiveConfig
from tests.support.processes import ROOT


class Row(NamedTuple):
    key: str
    default: str
    flag: str


PAGE = (ROOT / "docs" / "reference" / "settings.md").read_text("utf-8")
ROWS = [Row(*row) for row in re.findall(r"^\| `([\w.]+)` \| (.*?) \| (.*?) \| \S", PAGE, re.M)]
FIELDS = Config.model_fields | {
    f"objectives.{key}": field for key, field in ObjectiveConfig.model_fields.items()
}

each_row = pytest.mark.parametrize("row", ROWS, ids=lambda row: row.key)


@pytest.fixture(scope="module")
def flags():
    """Every flag of every command, with the key that it sets."""
    context = click.Context(app)
    commands = [app.get_command(context, name) for name in app.list_commands(context)]
    return {(flag, one.name) for command in commands for one in command.params for flag in one.opts}


def test_it_lists_every_key_once_and_no_other():
    assert sorted(row.key for row in ROWS) == sorted(FIELDS)


@each_row
def test_the_default_is_right(row):
    field = FIELDS[row.key]
    if field.is_required():
        assert row.default == "required"
        return
    default = field.get_default(call_default_factory=True)
    if row.default == "none":
        assert not default
        assert not isinstance(default, int | float), "write false or 0, not none"
    else:
        written = tomllib.loads(f"{row.key} = {row.default.strip('`')}")
        assert getattr(Config(**written), row.key) == default


@each_row
def test_it_says_whether_there_is_a_flag(row, flags):
    flag = "--" + row.key.replace("_", "-")
    assert row.flag == ("yes" if (flag, row.key) in flags else "no")
