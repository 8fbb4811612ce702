"""Runs the manual's `streamq` commands and Python examples, loads its configs, follows its links.

The tutorial is followed step by step. The recipes and the development page have tests elsewhere.
"""

import gzip
import logging
import os
import re
import shlex
import signal
import sys
import tomllib
from urllib.request import Request

import polars as pl
import pytest
from click.testing import CliRunner

import streamq
from streamq.cli.app import app
from streamq.config import Config
from tests.support import otlp
from tests.support.events import traffic
from tests.support.processes import ROOT, Process, http_get

README = ROOT / "README.md"
TUTORIAL = ROOT / "docs" / "tutorial.md"
PAGES = [README, *sorted((ROOT / "docs").rglob("*.md"))]
RUN_HERE = [page for page in PAGES if page.stem not in ("recipes", "development", "tutorial")]
EVENTS = traffic(12_000, users=6000)
SPANS = otlp.traces(otlp.group([otlp.span(pairs={"user.id": "ann", "cloud.region": "eu"})]))
LOGS = otlp.logs([{"attributes": otlp.attributes({"user.id": "ann", "duration_ms": 7.5})}])
TOPICS = {
    "events": EVENTS[:100],
    "otlp_spans": [otlp.as_protobuf(SPANS)],
    "otlp_logs": [otlp.as_protobuf(LOGS)],
}


def blocks(page, *languages):
    found = re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    return [(language, body) for language, body in found if language in languages]


def commands(page):
    lines = [
        line.removeprefix("$ ")
        for language, body in blocks(page, "sh", "console")
        for line in body.replace("\\\n", " ").splitlines()
        if language == "sh" or line.startswith("$ ")
    ]
    return [line for line in lines if re.search(r"(^|\| )streamq ", line)]


def pages_with(find):
    return pytest.mark.parametrize("page", list(filter(find, RUN_HERE)), ids=lambda page: page.stem)


@pytest.fixture
def frame(tmp_path, monkeypatch):
    """The events, also in every file that the manual names, under every field name it uses."""
    monkeypatch.chdir(tmp_path)
    aliases = {"uid": "user_id", "prb_id": "user_id", "ms": "value", "rtt_ms": "value"}
    frame = pl.DataFrame(EVENTS).with_columns(**aliases, payload=pl.int_range(1, pl.len() + 1))
    frame = frame.with_columns(status=200, error=pl.lit(""), pod=pl.lit("a"), version="arm")
    timed = frame.with_columns(ts=1_700_000_000_000 + 10 * pl.col("payload"))
    timed.write_parquet("last-week.parquet")
    for name in ("events", "last-month", "this-week"):
        frame.write_csv(f"{name}.csv")
    (tmp_path / "old").mkdir()
    for name in ("monday.csv.gz", "old/1.gz"):
        (tmp_path / name).write_bytes(gzip.compress(frame.write_csv().encode()))
    frame.write_parquet("tuesday.parquet")
    frame.tail(10).write_ndjson("access.log")
    (tmp_path / "spans.jsonl").write_bytes(otlp.as_json(SPANS))
    return frame


def run_in_a_shell(line, folder, metric=r"streamq_events_total [1-9]"):
    """A pipeline ends with 0, and a monitor exports a line like `metric` and then stops cleanly."""
    python = f"{shlex.quote(sys.executable)} -m streamq"
    source, _, command = line.rpartition("| ")
    stdin = f"< <({source.replace('tail ', 'tail --pid=$$ ')})" if source else ""
    variables = {"STREAMQ_LISTEN": "127.0.0.1:0", "STREAMQ_INTERVAL": "0.3s"}
    variables |= {"XDG_STATE_HOME": str(folder), "PYTHONPATH": str(ROOT)}
    script = f"exec {stdin} {command.replace('streamq', python, 1)}"
    script = script.replace("127.0.0.1:4318", "127.0.0.1:0")
    with Process(["bash", "-c", script], env=os.environ | variables, cwd=folder) as process:
        if re.match(r"streamq (run|demo)", command):
            address = re.compile(r"http://[\d.:]+/(?!v1)")
            url = process.wait_for(lambda: address.search(process.stderr), "a URL")[0]
            if receiver := re.search(r"http://\S+/v1/traces", process.stderr):
                headers = {"Content-Type": "application/x-protobuf"}
                http_get(Request(receiver[0], otlp.as_protobuf(SPANS), headers))
            process.wait_for(lambda: re.search(f"\n{metric}", http_get(url + "metrics")), metric)
            process.send_signal(signal.SIGINT)
        assert process.wait() == 0, process.stderr


@pages_with(commands)
def test_the_commands_work(page, frame, tmp_path, request, caplog):
    caplog.set_level(logging.INFO)
    for line in commands(page):
        source = re.search(r"\w+:9092 --topic (\w+)", line)
        if source or "streamq.toml" in line:
            kafka = request.getfixturevalue("kafka")
            topic = kafka.create_topic()
            kafka.produce(topic, TOPICS[source[1] if source else "events"])
            (tmp_path / "streamq.toml").write_text(
                f'brokers = "{kafka.address}"\ntopic = "{topic}"'
            )
            line = line.replace(source[0], f"{kafka.address} --topic {topic}") if source else line
        assert ":9092" not in line
        if "|" in line or re.match(r"streamq (run|demo)", line):
            run_in_a_shell(line, tmp_path)
        else:
            done = CliRunner().invoke(
                app, shlex.split(line, comments=True)[1:], catch_exceptions=False
            )
            assert done.exit_code == 0, line
            assert done.output or caplog.text, line


@pages_with(lambda page: blocks(page, "python"))
def test_the_python_examples_work(page, frame):
    names = {"frame": frame, "streamq": streamq}
    for _, code in blocks(page, "python"):
        exec(code, names)
    assert len(names) > 3


@pages_with(lambda page: blocks(page, "toml"))
def test_the_configs_use_real_keys(page):
    for _, text in blocks(page, "toml"):
        settings = tomllib.loads(re.sub(r'\{ ?(env|file) = "[^"]*" ?\}', '"secret"', text))
        assert Config(**settings).model_fields_set == settings.keys()


def test_the_tutorial_prints_what_it_shows(tmp_path, monkeypatch, caplog):
    monkeypatch.chdir(tmp_path)
    exit_codes = []
    for language, body in blocks(TUTORIAL, "python", "console"):
        if language == "python":
            exec(body, {})
            continue
        for step in re.split(r"^\$ ", body, flags=re.MULTILINE)[1:]:
            command, *shown = step.splitlines()
            if command == "echo $?":
                assert shown == [str(exit_codes[-1])]
                continue
            caplog.clear()
            done = CliRunner().invoke(app, shlex.split(command)[1:], catch_exceptions=False)
            exit_codes.append(done.exit_code)
            printed = [line.rstrip() for line in done.stdout.splitlines()]
            printed += [f"{log.levelname.lower()}: {log.message}" for log in caplog.records]
            assert [line for line in shown if line not in ("...", *printed)] == [], command
    assert exit_codes == [0, 0, 0, 3]

    ((_, metric),) = blocks(TUTORIAL, "text")
    run_in_a_shell(commands(TUTORIAL)[-1], tmp_path, re.escape(metric.strip()))


def prose(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.DOTALL | re.MULTILINE)


def exists(file, anchor):
    """Whether the file exists, and has a heading that GitHub would give this anchor."""
    if not anchor or not file.exists():
        return file.exists()
    headings = re.findall(r"^#+ (.*)", prose(file), re.MULTILINE)
    return anchor in [re.sub(r"[^\w -]", "", text).lower().replace(" ", "-") for text in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_every_link_leads_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page))
    broken = [
        (path, anchor)
        for path, anchor in links
        if not exists(page.parent / path if path else page, anchor)
    ]
    assert broken == []


@pytest.mark.parametrize("folder", ["streamq", "deploy", "benchmarks"])
def test_every_page_that_the_code_names_exists(folder):
    files = [file for suffix in ("py", "y*ml") for file in (ROOT / folder).rglob(f"*.{suffix}")]
    broken = [
        (str(file.relative_to(ROOT)), path, anchor)
        for file in files
        for path, anchor in re.findall(r"\b(docs/[\w/-]+\.\w+)#?([\w-]*)", file.read_text())
        if not exists(ROOT / path, anchor)
    ]
    assert broken == []


def test_the_readme_lists_every_page():
    contents = README.read_text().partition("## Manual")[2]
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [path for path in paths if f"({path})" not in contents] == []
