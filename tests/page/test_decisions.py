"""Decisions, alerts and failure rates on the page, live and in a file."""

import re
from collections import Counter
from dataclasses import replace

import numpy as np
import polars as pl
import pytest
from click.testing import CliRunner

from streamq.analysis.analyze import decode_data
from streamq.analysis.files import aggregate
from streamq.cli.app import app
from streamq.config import Config
from streamq.export.page.file import PageFile
from streamq.report.build import build_report
from streamq.state.shard import Shard
from tests.support.browser import HOSTILE, PHONE, expect, overflows
from tests.support.outcomes import STARTED, alert, decision, failure_rates
from tests.support.publications import key, monitor
from tests.support.rollout_files import rollout_frame

HOUR = 3600


def test_the_headline_is_the_most_urgent_decision_with_its_reason(page):
    with monitor(quantiles=0.5) as live:
        for arm in ("control", "a", "b"):
            live.add(arm, 300)
        fine = decision("promote", "a", "All is within tolerance.")
        live.publish(decisions=(fine, decision("roll_back", "b")))
        page.goto(live.url)
        expect(page.locator(".hero.bad h1")).to_have_text("Roll back b")
        expect(page.locator("h1 + p")).to_have_text("P95 is 31% slower.")
        expect(page.locator(".aside").first).to_have_text("Promote a All is within tolerance.")
        live.publish(decisions=(fine, decision("wait", "b")))
        expect(page.locator(".hero.wait h1")).to_have_text("Wait before promoting b")
        live.publish(decisions=(replace(fine, active=False),))
        expect(page.locator(".hero.wait h1")).to_have_text("Last run: Promote a")


def test_active_alerts_and_other_roll_backs_link_to_their_series(page):
    with monitor(quantiles=0.5) as live:
        for series in ("control", "canary", key("control", "web"), key("canary", "web")):
            live.add(series, 300)
        alerts = alert(ended=STARTED + 60), alert(experiment="web", summary="P95 has doubled.")
        live.publish(alerts=alerts, decisions=(decision("roll_back", experiment="web"),))
        page.goto(f"{live.url}/#experiment=shop")
        expect(page.locator("#alarms a")).to_have_text(["Roll backweb / ms / canary"])
        expect(page.locator("#alerts .summary")).to_have_text(["P95 has doubled."])
        page.locator("#alerts a").click()
        expect(page.locator("h1")).to_have_text("Roll back canary")
        live.publish(alerts=alerts[:1])
        expect(page.locator("#alerts")).to_be_empty()


def test_a_reason_and_a_summary_stay_text_on_a_phone(page):
    page.set_viewport_size(PHONE)
    text = " ".join(label[:200] for label in HOSTILE)
    with monitor(quantiles=0.5) as live:
        for arm in ("control", HOSTILE[0], HOSTILE[5]):
            live.add(arm, 300)
        decisions = decision("roll_back", HOSTILE[0], text), decision("wait", HOSTILE[5], text)
        live.publish(decisions=decisions, alerts=(alert(arm=HOSTILE[0], summary=text),))
        page.goto(live.url)
        escaped = text.replace("\u202e", r"\u202e").replace("\n", r"\u000a")
        expect(page.locator("h1 + p, #alerts .summary")).to_have_text([escaped] * 2)
        expect(page.locator("main img, main script")).to_have_count(0)
        assert not overflows(page)


def test_failure_rates_are_charted_with_their_intervals(page):
    with monitor(quantiles=0.5, failure="status>=500") as live:
        live.add("control", 1000)
        live.add("canary", 1000, scale=0.5)
        rates = failure_rates(live.report())
        for _ in range(3):
            live.publish(failure_rates=rates, decisions=())
        page.goto(live.url)
        expect(page.locator("h1")).to_have_text("canary fails more often than control")
        card = page.locator(".card", has=page.get_by_role("heading", name="Failure rate"))
        rows = ["control1%0.5% to 1.8%", "canary4%2.9% to 5.4%", "+3+0.8 to +5.2Regression"]
        expect(card.locator(".row")).to_have_text(rows)
        chart = card.locator(".level")
        expect(chart.locator(".band")).to_have_count(2)
        chart.hover(position={"x": chart.bounding_box()["width"] - 9, "y": 50})
        expect(page.locator(".readout")).to_contain_text(re.compile(r"4%.*2\.9% to 5\.4%"))
        expect(page.locator(".caution")).to_have_count(0)
        live.publish(failure_rates=failure_rates(live.report(), "undecided"), decisions=())
        expect(page.locator(".hero.wait h1")).to_contain_text("more failures are not yet ruled out")


@pytest.mark.parametrize("decisions", [(), (decision("wait"),)])
def test_a_large_improvement_is_doubted_if_failures_are_not_counted(page, decisions):
    with monitor(quantiles=0.5) as live:
        live.add("control", 1000)
        live.add("canary", 1000, scale=0.5)
        live.publish(decisions=decisions)
        page.goto(live.url)
        expect(page.locator(".hero .caution")).to_contain_text("No failure condition is set")


def test_a_file_shows_the_decision_and_counts_each_failure_in_its_step(page, tmp_path, monkeypatch):
    """Every event fails in the last two of ten hours."""
    rng = np.random.default_rng(0)
    user, time = rng.integers(0, 500, 3000), 1_766_016_000 + rng.integers(0, 10 * HOUR, 3000)
    failed = (rng.random(3000) < 0.1) | (time >= 1_766_016_000 + 8 * HOUR)
    arm, pod = np.where(user % 2, "canary", "control"), rng.choice(["a", "b"], 3000)
    columns = {"user_id": user, "ts": time, "arm": arm, "pod": pod, "status": 200 + 300 * failed}
    frame = pl.DataFrame(columns | {"value": rng.random(3000)})
    config, steps, add_failures = Config(failure="status>=500", host="pod"), [], Shard.add_failures

    def recording(shard, rows, now):
        if len(rows):
            columns = zip(rows.series, rows.origin, rows.time // 1000, strict=True)
            steps.append(
                Counter((rows.keys[s].arm, rows.origins[o].host, t) for s, o, t in columns)
            )
        add_failures(shard, rows, now)

    with PageFile(path := tmp_path / "report.html", ["events.csv"], config) as file:
        snapshot = aggregate(file.spool_events(decode_data(frame, config), 0), config, 0).snapshot()
        report = build_report(snapshot, config)
        monkeypatch.setattr(Shard, "add_failures", recording)
        file.write(
            replace(report, decisions=(decision("wait", reason=HOSTILE[1], experiment="default"),)),
            snapshot,
        )
    failures = frame.filter(status=500).sort("ts").select("arm", "pod", "ts")
    expected = failures.group_by(pl.col("ts").floordiv(2 * HOUR).alias("n"), maintain_order=True)
    assert steps == [Counter(rows.rows()) for _, rows in expected]
    page.goto(path.as_uri())
    expect(page.locator("h1")).to_have_text("Wait before promoting canary")
    expect(page.locator("h1 + p")).to_have_text(HOSTILE[1])


def test_a_replay_lists_what_would_have_happened(page, tmp_path):
    rollout_frame().write_csv(events := tmp_path / "events.csv")
    path = tmp_path / "replay.html"
    arguments = ["replay", str(events), "--interval", "1m", "--html", str(path)]
    CliRunner().invoke(app, arguments, catch_exceptions=False)
    page.goto(path.as_uri())
    expect(page.locator("h1")).to_have_text("Promote canary")
    expect(page.locator("#alerts h3")).to_have_text("What would have happened: 1 alert")
    expect(page.locator("#alerts")).to_contain_text("Roll back")
    expect(page.locator("#quantiles .chart svg").first).to_be_visible()
