"""Tests what is said about a log that the settings do not read."""

import tomllib
from pathlib import Path

import pytest
from click.testing import CliRunner

from streamq.cli.app import app
from streamq.errors import ConfigError
from tests.support.decoding import read

AWS = (
    "2026-01-05T10:00:01.1Z lb 10.0.0.{i}:80 10.1.0.1:80 0.001 0.{i} 0.002 200 200 0 57 "
    '"GET / HTTP/1.1" "curl" - -'
)
HAPROXY = "10.0.0.{i}:80 [05/Jan/2026:10:00:01.655] web app/one "


def write(folder: Path, line: str) -> Path:
    (folder / "log").write_text("".join(line.format(i=i) + "\n" for i in range(1, 21)))
    return folder / "log"


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("user_id=u{i} value={i} ms", 'the value of "value" is followed by a word'),
        ("user_id=u{i} done value={i}", 'the value of "user_id" is followed by a word'),
        ("user_id=u{i} value={i} value=0", "a repeated key"),
    ],
)
def test_invalid_logfmt_is_explained(tmp_path: Path, line: str, message: str) -> None:
    with pytest.raises(ConfigError, match=message):
        read(write(tmp_path, line))


@pytest.mark.parametrize(
    ("line", "value"),
    [
        (f'http {AWS} arn "Root=1"', "target_processing_time"),
        (AWS, "backend_processing_time"),
        (HAPROXY + '1/0/3/6/{i} 200 27 - - ---- 1/1/1/1/0 0/0 "GET / HTTP/1.1"', "Ta"),
        (HAPROXY + "0/3/{i} 212 -- 0/0/0/0/3 0/0", "Tt"),
        ("client_ip=10.0.0.{i} upstream_response_time=0.1 request_time=0.{i}", "request_time"),
    ],
)
def test_the_usual_value_is_advised_and_proposed(tmp_path: Path, line: str, value: str) -> None:
    path, config = write(tmp_path, line), tmp_path / "new.toml"
    with pytest.raises(ConfigError, match=f"--value {value}"):
        read(path)
    CliRunner().invoke(app, ["check", str(path), "--write", str(config)])
    assert tomllib.loads(config.read_text())["value"] == [value]
