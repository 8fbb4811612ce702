"""Tests the command `streamq check`."""

import re

from click.testing import CliRunner

from streamq.cli.commands.check import command
from streamq.errors import ConfigError, StreamqError
from streamq.ingest.reasons import NOTES, REASONS
from tests.support.processes import ROOT


def check(*arguments):
    return CliRunner().invoke(command, list(map(str, arguments)))


def test_with_no_input_it_validates_the_config():
    assert "The configuration is valid." in check().output
    assert isinstance(check("--filter", "nonsense").exception, ConfigError)


def test_it_shows_each_field_and_each_rejection(tmp_path):
    (path := tmp_path / "events.csv").write_text(
        "user_id,value,ts,arm\nalice,1.5,1766188800,[b]\x1b[2J\nbob,-1,,b\nbob,20,,b\nbob,99,,b\n"
    )
    result = check(path, "--sample", 3, "--scale", 2)
    assert result.exit_code == 0
    for expected in [
        "a sample of 3 records",
        "2 users",
        "numbers from 3.00 to 40.0, after scaling by 2",
        "2025-12-20 00:00:00 to",
        r"b, [b]\x1b[2J",
        'absent, so "default"',
        "2 events would be accepted, in 2 series.",
        "1 would be rejected as negative_value (line 3).",
    ]:
        assert expected in result.output
    assert "alice" not in result.output
    assert "\x1b" not in result.output


def test_it_fails_where_nothing_would_be_counted(tmp_path):
    (path := tmp_path / "events").write_text('{"uid": 1, "value": -1}\n')
    assert "Pass --user uid" in str(check(path).exception)
    assert "no record in the sample" in str(check(path, "--user", "uid").exception)
    path.write_text("")
    assert isinstance(check(path).exception, StreamqError)


def test_it_samples_a_topic(kafka):
    topic = kafka.create_topic()
    kafka.produce(topic, [{"value": 1}, b"\0\0\0\0\1x", {"value": 2}], key=lambda _: "alice")
    result = check("--brokers", kafka.address, "--topic", topic, "--user", "kafka:key")
    assert result.exit_code == 0
    assert "2 events would be accepted" in result.output
    assert "1 would be rejected as no_registry" in result.output


def test_the_manual_has_every_reason_and_note():
    page = (ROOT / "docs" / "reference" / "input.md").read_text()
    first_column = " ".join(re.findall(r"^\|([^|]*)\|", page, re.M))
    assert {*REASONS, *NOTES} <= set(re.findall(r"`(\w+)`", first_column))


def test_it_lists_the_fields_that_no_setting_reads(tmp_path):
    (path := tmp_path / "events.csv").write_text("User ID,value,variant,time\x1b\nu,1,a,2\n")
    assert "Not read: variant, time\\x1b\n" in check(path).output
