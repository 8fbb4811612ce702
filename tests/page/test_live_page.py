"""The live page in Chromium, served by the real server from a real shard."""

import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pytest

from tests.support.browser import HOSTILE, PHONE, expect, overflows, tab
from tests.support.processes import http_get
from tests.support.publications import key, monitor


def experiment(live, **canary):
    live.add("control")
    values = live.add("canary", **canary)
    return values, live.publish()


def card(page, title):
    return page.locator(".card", has=page.get_by_role("heading", name=title, exact=True))


def fact(page, name):
    return page.locator(".fact", has_text=name).locator("dd")


def test_an_empty_page_says_what_it_waits_for_and_then_fills_in(page):
    with monitor(topic="clicks", value="took") as live:
        page.goto(live.url)
        expect(page.locator("h1")).to_have_text("Waiting for the monitor to start")
        live.publish()
        expect(page.locator("h1")).to_have_text("Waiting for events on the topic “clicks”")
        expect(page.locator("pre")).to_contain_text('"took":')
        live.shard.record_rejections({}, {"filtered": 3})
        live.publish()
        expect(page.locator("h1")).to_have_text("Every event so far was filtered out")
        live.shard.record_rejections({"missing_user": 7}, {})
        live.publish()
        expect(page.locator("h1")).to_have_text("Every event so far was rejected")
        expect(card(page, "Health")).to_contain_text("Name its field with --user")
        experiment(live, tail=3)
        expect(page.locator("h1")).to_have_text("Roll back canary")
        expect(page.locator(".finding")).to_contain_text("canary is worse than control at P95")
        assert all(url.startswith(live.url) for url in page.asked)


def test_the_numbers_are_those_of_the_events_and_the_report(page):
    with monitor() as live:
        values, report = experiment(live, tail=3)
        page.goto(live.url)
        p95 = card(page, "P95")
        shown = p95.locator(".row", has_text="canary").locator("b").inner_text()
        assert float(shown) == pytest.approx(np.quantile(values, 0.95), rel=0.005)
        change = next(c for c in report.comparisons if (c.window, c.quantile) == ("all", 0.95))
        sequential = f"{change.sequential_lower:+.1%} to {change.sequential_upper:+.1%}"
        expect(p95.locator(".change")).to_have_text(f"{change.lift:+.1%}{sequential}Regression")
        expect(card(page, "P99.9").locator(".change")).to_contain_text("unboundedToo little data")
        assert card(page, "P99.9").locator(".lift .unbounded").get_attribute("d")
        assert not p95.locator(".lift .unbounded").get_attribute("d")


def test_a_chart_draws_earlier_reports_and_reads_them_out(page):
    with monitor() as live:
        for scale in (1, 1, 4, 4, 4):
            live.add("all", 1000, scale=scale)
            live.publish(after=400)  # So that the window 5m holds nothing.
            live.add("all", 1000, scale=scale)
            report = live.publish()
        page.goto(f"{live.url}/#range=live")
        chart = card(page, "P50").locator(".level")
        path = chart.locator(".line").get_attribute("d")
        heights = [float(y) for y in re.findall(r"M[\d.]+ ([\d.]+)", path)]
        assert len(heights) == 5, "an empty window is a gap in the line"
        assert min(heights[:2]) > max(heights[2:]) + 50
        chart.hover(position={"x": chart.bounding_box()["width"] - 9, "y": 50})
        latest = next(r for r in report.results if (r.window, r.quantile) == ("5m", 0.5))
        expect(page.locator(".readout b")).to_have_text(f"{latest.estimate:.0f}")


@pytest.mark.parametrize(
    ("settings", "canary", "headline"),
    [
        ({"quantiles": 0.5, "tolerance": 0.1}, {}, "canary is safe against control"),
        ({}, {}, "No regression found so far, but not yet ruled out at"),
        ({}, {"events": 3}, "Too little data to compare canary with control"),
        ({"quantiles": 0.5}, {"scale": 0.5}, "canary is better than control at P50"),
        ({"higher_is_better": "ms"}, {"scale": 0.5}, "canary is worse than control at P50 and P95"),
        ({"objectives": "p50<50"}, {}, "control misses its objective of P50 under 50"),
        ({"control": "old"}, {}, "Nothing to compare with"),
        ({"weights": {"shop": {"control": 9, "canary": 1}}}, {"scale": 2}, "cannot be trusted"),
    ],
)
def test_the_verdict_is_in_plain_words(page, settings, canary, headline):
    with monitor(**settings) as live:
        _, report = experiment(live, **canary)
        page.goto(live.url)
        expect(page.locator(".finding")).to_contain_text(headline)
        expect(page.locator("#warnings p")).to_have_text(list(report.warnings))


def test_lone_traffic_is_held_to_its_own_past_and_said_to_have_stopped(page):
    with monitor() as live:
        live.add("all")
        live.publish(after=600)
        page.goto(f"{live.url}/#window=all")
        expect(page.locator("#notices")).to_contain_text("no events in the last 5m")
        page.select_option("[name=window]", "5m")
        expect(page.locator("h1")).to_have_text("No events in the last 5m")
        live.add("all", scale=2)
        live.publish()
        expect(page.locator("h1")).to_have_text("ms is worse than in the 1h before at P50 and P95")
        expect(card(page, "Against the recent past")).to_contain_text("Regression")


def test_an_incomplete_report_gives_no_verdict(page):
    with monitor() as live:
        experiment(live, scale=2)
        live.publish(incomplete="2 shards are missing", shards=8, missing_shards=2, lag_seconds=90)
        page.goto(live.url)
        expect(page.locator("#verdict")).to_contain_text("2 shards are missing")
        expect(page.locator(".change .badge")).to_have_text(["On hold"] * 3)
        expect(fact(page, "Shards reporting")).to_have_text("6 of 8")
        expect(fact(page, "Lag")).to_have_text("1.5 min")
        expect(card(page, "P50").locator(".level .shade")).to_have_count(1)


def test_old_numbers_are_not_passed_off_as_current(page):
    def aged(route):
        response = route.fetch()
        assert float(response.headers["report-age"]) >= 0
        route.fulfill(response=response, headers={"Report-Age": "120"})

    with monitor() as live:
        experiment(live, scale=2)
        page.route("**/overview", aged)
        page.goto(live.url)
        expect(page.locator("#notices")).to_contain_text("stopped making reports. These numbers")
        expect(page.locator("h1")).to_contain_text("Last known: Roll back canary")
        page.unroute_all(behavior="wait")
        live.publish()
        expect(page.locator("#pulse")).to_have_text("Live")
    expect(page.locator("#pulse")).to_have_text("Not connected")
    expect(page.locator("#notices")).to_contain_text("not answering")


def test_among_a_thousand_series_only_the_chosen_slice_is_fetched(page):
    with monitor(windows="5m", baseline="off") as live:
        for i in range(500):
            segment = {"country": f"c{i // 100}"} if i >= 100 else {}
            for arm in ("control", "canary"):
                series = key(arm, f"e{i % 10}", f"m{i // 10 % 10}", **segment)
                slow = arm == "canary" and i in (43, 377)
                live.add(series, 600 if i in (43, 377) else 20, scale=1 + slow)
        live.publish()
        page.goto(live.url)
        expect(page.locator("h1")).to_contain_text("Roll back canary")  # It opens on the trouble.
        expect(page.locator("[name=metric]")).to_have_value("m4")
        page.get_by_role("link", name="e7 / m7 / country=c3 / canary").click()
        expect(page.locator("[name=segment]")).to_have_value("country=c3")
        page.select_option("[name=metric]", "m2")
        expect(fact(page, "Events shown")).to_have_text("40")
        chosen = {"experiment": ["e7"], "metric": ["m2"], "segment": ["country=c3"]}
        assert parse_qs(urlsplit(page.url).fragment) == chosen | {"window": ["all"]}
        assert sum(url.endswith("/catalogue") for url in page.asked) == 1
        assert all(len(http_get(url)) < 30_000 for url in set(page.asked) if "/page/" in url)
        page.reload()
        expect(page.locator("[name=metric]")).to_have_value("m2")
        page.go_back()
        expect(fact(page, "Events shown")).to_have_text("1,200")
        page.goto(f"{live.url}/#experiment=gone")
        expect(page.locator("#notices")).to_contain_text("There is no experiment “gone”")


def test_labels_stay_text_and_fit_a_dark_phone(browser):
    with monitor() as live, tab(browser, viewport=PHONE, color_scheme="dark") as page:
        for arm in ("control", *HOSTILE):
            live.add(key(arm, HOSTILE[0], HOSTILE[1], **{"a&b": "c=d#e"}), 50)
        live.publish()
        page.goto(live.url)
        seen = set()
        for group in range(2):
            page.select_option("[name=arm]", index=group)
            expect(page.locator(".legend .arm")).to_have_count([6, len(HOSTILE) - 4][group])
            seen |= set(page.locator(".legend .arm").all_inner_texts())
            assert not overflows(page)
            looks = page.locator(".legend .swatch").evaluate_all(
                "all => all.map(s => [getComputedStyle(s.firstChild).strokeDasharray,"
                " s.lastChild.getAttribute('d')])"
            )
            assert all(len(set(look)) == len(looks) for look in zip(*looks, strict=True))
        assert seen >= {*HOSTILE[:4], "\\u202eleft\\u000a"}
        assert page.locator("img, body script:not([type])").count() == 1  # The page's own script.
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        assert max(map(int, re.findall(r"\d+", colour))) < 50


def test_the_page_asks_for_the_token_and_keeps_it_out_of_urls(page):
    with monitor(http_token="s3cret") as live:
        experiment(live, scale=2)
        assert page.goto(live.url).status == 401
        for token, headline in [("wrong ü", "That token was refused"), ("s3cret", "Roll back")]:
            page.get_by_label("Token").fill(token)
            page.keyboard.press("Enter")
            expect(page.locator("h1")).to_contain_text(headline)
        page.reload()
        expect(page.locator("h1")).to_contain_text("Roll back canary")
        assert not any("s3cret" in url for url in page.asked)


@contextmanager
def proxy(prefix, upstream):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            if not self.path.startswith(prefix):
                return self.send_error(404)
            body = http_get(upstream + self.path.removeprefix(prefix)).encode()
            self.send_response(200)
            self.send_header("Content-Type", "text/html")
            self.end_headers()
            return self.wfile.write(body)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.05]).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}{prefix}"
        finally:
            server.shutdown()


def test_it_works_behind_a_path_prefix(page):
    with monitor() as live, proxy("/tools/streamq", live.url) as url:
        experiment(live, scale=2)
        for slash in ("/", ""):
            page.goto(url + slash)
            expect(page.locator("h1")).to_contain_text("Roll back canary")
        assert all(asked.startswith(url) for asked in page.asked)
        page.goto("about:blank")
