"""`analyze --html`, and the steps of time behind its charts."""

import io
import json
import re
import tempfile

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from streamq.analysis.event_spool import EventSpool
from streamq.cli.app import app
from streamq.errors import ConfigError, StreamqError
from streamq.events import Events
from tests.support.browser import HOSTILE, expect, overflows
from tests.support.publications import key

START = 1_766_016_000  # A midnight in UTC.
HOUR = 3600


@pytest.fixture(scope="module")
def events():
    """Ten hours in no order, in which the canary is twice as slow from the sixth on."""
    rng = np.random.default_rng(0)
    user, time = rng.integers(0, 3000, 24_000), rng.integers(0, 10 * HOUR, 24_000)
    value = rng.lognormal(np.log(100), 0.4, 24_000) * (1 + (user % 2) * (time >= 5 * HOUR))
    columns = {
        "ts": START + time,
        "user_id": [f"person{one}" for one in user],
        "arm": np.where(user % 2, "canary", "control"),
        "os": np.where(user % 3, "web", "ios"),
        "value": value,
    }
    return pl.DataFrame(columns)


def analyze(*arguments, stdin=None):
    arguments = ["analyze", *map(str, arguments)]
    result = CliRunner().invoke(app, arguments, input=stdin, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def written(events, folder, *flags):
    """The page's path and its data."""
    events.write_csv(folder / "events.csv")
    analyze(folder / "events.csv", "--html", path := folder / "report.html", *flags)
    return path, data_of(path)


def data_of(path):
    return json.loads(re.search(r'id="data">(.*?)</script>', path.read_text("utf-8"))[1])


def test_each_step_and_the_distribution_match_the_raw_events(events, tmp_path):
    path, data = written(events, tmp_path, "--segments", "os")
    step = data["overview"]["file"]["step"]
    for (*_, segment, _), windows in zip(
        data["catalogue"]["subjects"], data["slices"], strict=True
    ):
        shown = windows["all"]
        assert shown["times"] == list(np.arange(START, START + 10 * HOUR, step))
        rows = events.filter(os=segment.removeprefix("os=")) if segment else events
        medians = {}
        for arm in shown["arms"]:
            own = rows.filter(arm=arm["name"])
            steps = [
                own.filter(pl.col("ts").is_between(t, t + step, "left")) for t in shown["times"]
            ]
            medians[arm["name"]] = np.array([part["value"].median() for part in steps])
            assert arm["levels"][0][0] == pytest.approx(medians[arm["name"]], rel=0.005)
            levels, estimates, *_ = arm["distribution"]
            ranks = np.sort(own["value"]).searchsorted(np.outer([0.999, 1.001], estimates))
            wanted = np.array(levels) * len(own)
            assert np.all((ranks[0] - 1 <= wanted) & (wanted <= ranks[1] + 1))
        lifts = medians["canary"] / medians["control"] - 1
        assert shown["arms"][1]["lifts"][0][0] == pytest.approx(lifts, abs=0.01)
    assert not re.search(rf"person\d|{re.escape(str(tmp_path))}", path.read_text("utf-8"))


def test_standard_input_gives_the_same_page_and_the_report_is_unchanged(events, tmp_path):
    _, from_file = written(events, tmp_path)
    printed = analyze("-", "--json", "--html", tmp_path / "piped.html", stdin=events.write_csv())
    assert data_of(tmp_path / "piped.html")["slices"] == from_file["slices"]
    assert printed == analyze(tmp_path / "events.csv", "--json")
    assert from_file["slices"][0]["all"]["comparisons"] == json.loads(printed)["comparisons"]


def test_the_file_works_alone_in_a_browser(page, events, tmp_path):
    path, _ = written(events, tmp_path, "--segments", "os", "--windows", "1h")
    page.goto(path.as_uri())
    expect(page.locator(".finding")).to_contain_text("canary is worse than control at P50 and P95")
    expect(page.locator(".chart > svg")).to_have_count(7)
    page.select_option("[name=segment]", "os=ios")
    page.select_option("[name=window]", "1h")
    page.reload()
    end = events["ts"].max() // 60 * 60
    count = len(events.filter(pl.col("ts") >= end - HOUR, os="ios"))
    expect(page.locator(".fact", has_text="Events shown").locator("dd")).to_have_text(f"{count:,}")
    assert all(url.startswith(path.as_uri()) for url in page.asked)


def test_an_estimated_user_count_is_marked(page, tmp_path):
    users = np.arange(40_000) % 10_000
    heavy = pl.DataFrame({"ts": START, "user_id": users, "value": users + 1.0})
    path, data = written(heavy, tmp_path, "--windows", "5m")
    page.goto(path.as_uri())
    count = page.locator("table", has_text="Standard error").locator("td").last
    expect(count).to_have_text("10,000")
    page.select_option("[name=window]", "5m")
    expect(count).to_have_text(f"~{data['slices'][0]['5m']['windows'][0]['users']:,}")


def test_labels_cannot_break_out_of_a_file_without_times(page, tmp_path):
    path, data = written(pl.DataFrame({"metric": HOSTILE, "value": 0}), tmp_path, "--no-user")
    page.goto(path.as_uri())
    metrics = [metric for _, metric, *_ in data["catalogue"]["subjects"]]
    assert len(metrics) == len(HOSTILE)
    assert set(metrics) > set(HOSTILE[:4])
    for metric in metrics:
        page.select_option("[name=metric]", metric)
        expect(page.locator("h1")).to_contain_text(f"{metric[-4:].strip()}")
        assert not overflows(page)
    assert data["overview"]["file"]["step"] == 0
    expect(page.locator("#key")).to_contain_text("no charts over time")
    assert page.locator("img, .chart.level").count() == 0


def test_a_few_bad_clocks_do_not_squeeze_the_charts(events, tmp_path):
    strays = events.head(3).with_columns(ts=pl.lit(1_000_000_000, pl.Int64))
    _, data = written(pl.concat([events, strays]), tmp_path)
    assert data["overview"]["file"]["strays"] == 3
    assert data["slices"][0]["all"]["times"][0] == START


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("a.csv", "would overwrite the input"),
        ("b.csv", "which is not an .html file"),
        ("absent/report.html", "there is no folder"),
        (".", "needs the name of a file"),
    ],
)
def test_a_slip_in_the_name_loses_nothing(tmp_path, name, message):
    for one in ("a.csv", "b.csv"):
        (tmp_path / one).write_text("user_id,value\nu,1\n")
    with pytest.raises(ConfigError, match=message):
        analyze("--html", tmp_path / name, tmp_path / "a.csv")
    assert {one.read_text() for one in tmp_path.iterdir()} == {"user_id,value\nu,1\n"}


def test_no_room_for_the_temporary_file_gets_one_clear_line(events, tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "absent"))
    with pytest.raises(StreamqError, match="Set TMPDIR"):
        written(events, tmp_path)


def test_the_spool_gives_back_what_a_plain_filter_would():
    rng = np.random.default_rng(0)
    spool, rows = EventSpool(io.BytesIO(), run_rows=4000), []
    for batch in range(7):
        keys = (key("a"), key(f"b{batch}"))
        series, time = rng.integers(0, 2, 2500), rng.integers(0, 200, 2500)
        user, binned = rng.integers(0, 2**64, 2500, np.uint64), rng.integers(1, 9, 2500)
        part = Events(keys, series, user, time, rng.random(2500), binned if batch == 3 else None)
        spool.add(part)
        rows += rows_of(part)
    spool.flush()
    assert spool.time_range() == (0, 199)
    for start, stop in [(-5, 0), (0, 1), (17, 18), (50, 120), (199, 200), (0, 999), (200, 300)]:
        found = [row for part in spool.between(start, stop) for row in rows_of(part)]
        assert sorted(found) == sorted(row for row in rows if start <= row[0] < stop)


def rows_of(events):
    counts = np.ones(len(events), int) if events.counts is None else events.counts
    columns = (c.tolist() for c in (events.time, events.user, events.value, counts))
    return list(zip(*columns, (events.keys[i] for i in events.series), strict=True))
