"""Tests the config that `streamq check` proposes and writes."""

import gzip
import json
import os
import random
import threading
import tomllib

import polars as pl
import pytest
from click.testing import CliRunner

from streamq.cli.app import app
from streamq.config.load import load_config
from streamq.errors import ConfigError

RNG = random.Random(0)
EVENTS = [
    {
        "requestId": f"r{i}",
        "visitor": f"alice{(user := RNG.randrange(300))}",
        "variant": ["stable", "canary"][user % 2],
        "timestamp": 1_766_188_800 + i,
        "status": 200,
        "load_ms": round(RNG.lognormvariate(4, 1), 1),
    }
    for i in range(600)
]
CSV = pl.DataFrame(EVENTS).write_csv()
GUESSES = {
    "user": "visitor",
    "value": ["load_ms"],
    "time": "timestamp",
    "arm": "variant",
    "control": "stable",
}


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "events.csv").write_text(CSV)
    return tmp_path


def run(*arguments, stdin=None):
    return CliRunner().invoke(app, list(arguments), input=stdin)


def written(folder, *arguments, stdin=None):
    result = run("check", *arguments, "--write", "new.toml", stdin=stdin)
    assert result.exit_code == 0, result.exception
    assert "alice" not in result.output
    return tomllib.loads((folder / "new.toml").read_text("utf-8"))


def test_a_printed_proposal_is_shown_at_work_but_the_check_still_fails():
    result = run("check", "events.csv")
    assert isinstance(result.exception, ConfigError)
    guessed = [line.split()[0] for line in result.output.splitlines() if "# Guess: " in line]
    assert sorted(guessed) == sorted(GUESSES)
    assert "600 events would be accepted, in 2 series." in result.output


def test_the_written_config_reads_the_input(folder):
    assert written(folder, "events.csv") == GUESSES
    report = json.loads(run("analyze", "events.csv", "--config", "new.toml", "--json").stdout)
    assert {(c["control"], c["arm"]) for c in report["comparisons"]} == {("stable", "canary")}
    again = run("check", "events.csv", "--config", "new.toml")
    assert (again.exit_code, "Guess" in again.output) == (0, False)


@pytest.mark.parametrize(
    "data", [CSV.encode(), gzip.compress(json.dumps(EVENTS).encode())], ids=["csv", "json"]
)
def test_standard_input(folder, data):
    assert written(folder, "-", stdin=data) == GUESSES


def test_a_named_pipe(folder):
    os.mkfifo(pipe := folder / "pipe")
    threading.Thread(target=pipe.write_text, args=(CSV,), daemon=True).start()
    assert written(folder, "pipe") == GUESSES


def test_a_topic(folder, kafka):
    topic = kafka.create_topic()
    events = [{"n": i, "rtt": 1.5} for i in range(100)]
    kafka.produce(topic, events, key=lambda event: f"alice{event['n'] % 25}")
    assert written(folder, "--brokers", kafka.address, "--topic", topic) == {
        "user": "kafka:key",
        "value": ["rtt"],
        "brokers": [kafka.address],
        "topic": [topic],
    }
    assert run("check", "--config", "new.toml").exit_code == 0


def test_settings_that_work_pass_and_still_get_guesses():
    result = run("check", "events.csv", "--no-user", "--value", "status")
    assert result.exit_code == 0
    assert 'value = ["status"]\n' in result.output
    assert 'arm = "variant"' in result.output
    assert "\nuser = " not in result.output


def test_the_users_settings_are_kept_and_secrets_are_not(folder, monkeypatch):
    (folder / "old.toml").write_text(
        r"""
        user = "requestId"
        value = "laod_ms"
        control = "a \"b\" \\ é \u007f 😀"
        objectives = ["p95<300"]
        weights = { "my test" = { a = 1, b = 3 } }
        memory_budget = "1GB"
        interval = "250ms"
        bins = "linear:100:0:2000"
        salt = "hunter2"
        kafka = { sasl.password = "hunter2" }
        """,
        "utf-8",
    )
    monkeypatch.setenv("STREAMQ_HTTP_TOKEN", "hunter2" * 5)
    result = run("check", "events.csv", "--config", "old.toml", "--write", "new.toml")
    text = (folder / "new.toml").read_text("utf-8")
    assert "hunter2" not in text + result.output
    assert all(note in text for note in ('in place of "laod_ms"', "sasl.password", "salt"))
    old, new = (load_config(name, {}, {}) for name in ("old.toml", "new.toml"))
    for key in old.model_fields_set - {"value", "salt", "kafka"}:
        assert getattr(new, key) == getattr(old, key)
    assert new.value == ("load_ms",)


def test_it_never_overwrites(folder):
    result = run("check", "events.csv", "--write", "events.csv")
    assert "exists" in str(result.exception)
    assert (folder / "events.csv").read_text() == CSV


@pytest.mark.parametrize(
    "arguments",
    [["odd.csv"], ["events.csv", "odd.csv"], ["events.csv", "--filter", "status=500"], []],
)
def test_a_config_that_does_not_read_the_input_is_not_written(folder, arguments):
    (folder / "odd.csv").write_text("user_id,width,height\nu,1,2\n")
    assert run("check", *arguments, "--write", "new.toml").exit_code != 0
    assert not (folder / "new.toml").exists()


def test_guesses_from_contents_alone(folder):
    rows = "".join(f"{i},N{i % 300}X,v{i % 30},{i / 8}\n" for i in range(600))
    (folder / "odd.csv").write_text("order_id,tailnum,model_version_id,gewicht\n" + rows)
    assert written(folder, "odd.csv") == {"user": "tailnum", "value": ["gewicht"]}


def test_a_table_without_a_header(folder):
    (folder / "odd.csv").write_text("1766188800,alice,12.5\n1766188801,bob,30\n")
    assert written(folder, "odd.csv", "--user", "2") == {"user": "2", "value": ["3"], "time": "1"}


def test_json_keyed_by_user_gets_no_proposal_that_names_one(folder):
    result = run("check", "-", stdin='{"alice": 12, "bob": 30}\n')
    assert result.exit_code != 0
    assert "alice" not in result.output + str(result.exception)
