"""What `streamq check` shows and suggests for `failure`, `host` and `build`."""

import tomllib

import pytest
from click.testing import CliRunner

from streamq.cli.app import app
from streamq.config.input import InputConfig
from streamq.ingest.suggestions import suggest_settings

CSV = "user_id,value,status,pod,build\n" + "".join(
    f"u{i},{i},{503 if i % 4 == 0 else 200},web-{i % 3},b7\n" for i in range(40)
)


@pytest.mark.parametrize(
    ("fields", "flags"),
    [
        ({"status": "200 404"}, ["--failure 'status>=500'"]),
        (
            {"response_code": "200 0"},
            ["--failure 'response_code>=500' --failure 'response_code<100'"],
        ),
        ({"grpc.code": "OK OK Unavailable"}, ["--failure 'grpc.code!=OK'"]),
        ({"rpc.grpc.status_code": "0 14"}, ["--failure 'rpc.grpc.status_code!=0'"]),
        ({"isError": "false"}, ["--failure isError=true"]),
        ({"error": "- timeout"}, ["--failure 'error!='"]),
        (
            {"responseCode": "200", "success": "true", "threadName": "a", "Hostname": "laptop"},
            ["--failure success=false"],
        ),
        ({"status": "200", "expected_response": "true"}, ["--failure expected_response=false"]),
        (
            {"target_status_code": "200", "elb_status_code": "200", "target": "10.0.0.1:80 -"},
            ["--failure 'elb_status_code>=500'", "--host target"],
        ),
        (
            {"backend": "web", "server": "web1", "termination_state": "-- sD"},
            ["--failure 'termination_state!=--*'", "--host server"],
        ),
        ({"host": "a", "k8s.pod.name": "a"}, ["--host k8s.pod.name"]),
        ({"service.version": "1.2 1.3"}, ["--build service.version"]),
        ({"host": "shop.example.com", "remote_host": "a", "status": "new paid"}, []),
        ({"@version": "1", "http.version": "1.1", "error": "0.25", "area_code": "202"}, []),
    ],
)
def test_suggestions(fields, flags):
    sample = {name: texts.split() * 20 for name, texts in fields.items()}
    assert [one.flags for one in suggest_settings(InputConfig(), sample)] == flags


def check(*arguments, text=CSV):
    result = CliRunner().invoke(app, ["check", "-", *arguments], input=text)
    assert result.exit_code == 0, result.exception
    return result.output


def test_suggestions_are_written_as_comments(tmp_path):
    assert "--failure 'status>=500'" in check("--write", str(tmp_path / "new.toml"))
    text = (tmp_path / "new.toml").read_text("utf-8")
    assert tomllib.loads(text) == {}
    offered = [line[2:] for line in text.splitlines() if "# Suggestion: " in line]
    settings = {"failure": ["status>=500"], "host": "pod", "build": "build"}
    assert tomllib.loads("\n".join(offered)) == settings


def test_the_fields_and_the_share_of_failures_are_shown():
    output = check("--failure", "status>=500", "--host", "pod", "--build", "build")
    for line in ("40 events would", "10 of them (25.00%)", "web-0, web-1", "so the build"):
        assert line in output
    assert "consider" not in output
    assert "40 of them (100.00%)" in check("--failure", "status>0")
    assert "virtual host" in check(text=CSV.replace("pod", "host"))
