"""The page's stored charts, its incidents and its list of all series, in Chromium."""

import re

import polars as pl
import pytest

from streamq.config import Config
from streamq.export.http import serving
from tests.support.browser import HOSTILE, PHONE, expect, overflows, tab
from tests.support.incidents import between, publications, slowed, traffic
from tests.support.publications import key, monitor

SETTINGS = {"segments": "route", "host": "pod", "build": "version", "unit": "ms"}
DAY = 1440


@pytest.fixture(scope="module")
def frame():
    events = pl.concat([traffic(-7 * DAY, -90, 0.2), traffic(-90, 10, 30)])
    events = slowed(slowed(events, between(-20, -19.6), 8), between(0, 99), 2)
    return events.with_columns(version=pl.when(between(-2 * DAY, 99)).then(2).otherwise(1))


@pytest.fixture(scope="module")
def url(frame):
    """A server that has had only the last report, as after a restart."""
    with serving(Config(listen="127.0.0.1:0", interval="1h", **SETTINGS)) as server:
        server.publish(publications(frame, **SETTINGS)[-1])
        yield server.url


def median_chart(page):
    return page.locator(".quantile").first.locator(".level")


def test_after_a_restart_the_last_hour_shows_the_incident_and_the_blip(page, url, frame):
    page.goto(f"{url}/#window=5m")
    expect(page.locator("[name=range]")).to_have_value("1h")
    expect(page.locator("#verdict")).to_contain_text("value is worse than normal")
    expect(page.locator("#incidents .badge")).to_have_text(["Incident", "Blip"])
    expect(page.locator("#marks span")).to_have_text(["normal range", "blip", "incident"])
    chart = median_chart(page)
    assert len(re.findall("[ML]", chart.locator(".line").last.get_attribute("d"))) == 60
    blip, incident = (chart.locator(name).bounding_box() for name in (".blip", ".regression"))
    assert blip["x"] < incident["x"]
    chart.hover(position={"x": chart.bounding_box()["width"] - 9, "y": 50})
    value, unit = page.locator(".readout b").inner_text().split()
    exact = frame.filter(between(9, 10))["value"].median()
    assert (float(value), unit) == (pytest.approx(exact, rel=0.02), "ms")
    low, high = map(
        float, re.findall(r"normal: (\S+) to (\S+)", page.locator(".readout").inner_text())[0]
    )
    assert low < exact / 2 < high < exact


def test_it_opens_on_the_overall_incident_with_its_causes_and_recent_figures(page):
    settings = {"segments": "route"}
    quiet = traffic(-70, 5, 1, seed=1).with_columns(metric=pl.lit("a"))
    slow = slowed(traffic(-70, 5), between(0, 99), 2).with_columns(metric=pl.lit("b"))
    with serving(Config(listen="127.0.0.1:0", interval="1h", **settings)) as server:
        server.publish(publications(pl.concat([quiet, slow]).sort("ts"), **settings)[-1])
        page.goto(server.url)
        expect(page.locator("#verdict")).to_contain_text("b is worse than normal")
        expect(page.locator("[name=segment]")).to_have_value("")
        expect(page.locator("[name=window]")).to_have_value("5m")
        expect(page.locator("#verdict")).to_contain_text("route is worse")


def test_the_week_marks_the_new_build_and_stays_in_the_url(page, url):
    page.goto(url)
    page.select_option("[name=range]", "7d")
    expect(median_chart(page).locator(".build")).to_have_count(1)
    expect(page.locator("#key")).to_contain_text("Each point over time is 1 h of events")
    page.reload()
    expect(page.locator("[name=range]")).to_have_value("7d")


def test_all_series_come_worst_first_and_lead_to_their_charts(page, url):
    page.goto(url)
    page.get_by_role("link", name="All series").click()
    expect(page.locator("h1")).to_have_text("5 of 10 series need attention")
    rows = page.locator("#rows tbody tr")
    expect(rows.first).to_contain_text(re.compile(r"\+\d+.*% at P.* ms"))
    expect(rows.last).to_contain_text("no events")
    page.get_by_role("link", name="value / route=/pay / 2", exact=True).click()
    expect(page.locator("[name=segment]")).to_have_value("route=/pay")


def test_a_thousand_series_can_be_searched_on_a_phone(browser):
    with monitor(windows="5m", baseline="off", objectives="p50<150") as live:
        for i in range(999):
            live.add(key("all", metric=f"m{i}"), 400 if i == 713 else 5, scale=1 + 2 * (i == 713))
        live.add(key("all", metric=HOSTILE[0]), 5)
        live.publish()
        with tab(browser, viewport=PHONE) as page:
            page.goto(f"{live.url}/#view=all")
            rows = page.locator("#rows tbody tr")
            expect(rows).to_have_count(50)
            expect(rows.first).to_contain_text("m713Objective breached")
            page.get_by_role("button", name="Show more (950 left)").click()
            expect(rows).to_have_count(250)
            page.get_by_label("Find series").fill("shop IMG")
            live.publish()
            expect(rows).to_have_count(1)
            assert (page.locator("img").count(), overflows(page)) == (0, False)
