"""Runs the full demo in real time, and checks the layout of its screen."""

import io
import re
import signal
import time
from dataclasses import replace

import pytest
from rich.console import Console

from streamq.config import Config
from streamq.demo.scenario import demo_config
from streamq.demo.screen import render_screen
from streamq.demo.traffic import EVENTS_PER_SECOND, SLOWDOWN_AT
from streamq.report.model import Report
from tests.support.processes import Streamq
from tests.support.snapshots import clustered, report, view

URL = "http://127.0.0.1:9464"


def test_healthy_arms_then_a_slow_tail_then_a_roll_back_and_a_clean_stop():
    seen = []  # Seconds of traffic, and the comparisons by quantile.
    decisions = []

    def caught():
        time.sleep(0.4)
        latest = demo.wait_for_events(1)
        comparisons = {c["quantile"]: c for c in latest["comparisons"] if c["window"] == "all"}
        seen.append((latest["events"]["accepted"] / EVENTS_PER_SECOND, comparisons))
        decisions.extend(one["decision"] for one in latest["decisions"])
        return comparisons[0.95]["verdict"] == "regression" and latest

    with Streamq("demo", "--listen", "127.0.0.1:0") as demo:
        last = demo.wait_for(caught, "the regression")
        demo.wait_for(lambda: "> 3. Caught" in demo.stdout, "the last phase")
        assert 'decision="roll_back"} 1' in demo.get("/metrics")
        demo.wait_for(lambda: "Decision: roll back: canary" in demo.stdout, "the decision")
        demo.send_signal(signal.SIGINT)
        assert demo.wait() == 0
        assert len(demo.stderr.splitlines()) == 2, demo.stderr
        phases = [line[:4] for line in demo.stdout.splitlines() if line.startswith(">")]
        assert phases == ["> 1.", "> 2.", "> 3."]
        assert demo.stdout.count(f"Open http://{demo.address}/") == 3
        # The scenario starts when events are first counted, which a cold or busy machine delays.
        before = int(re.search(r"([\d,]+) events from", demo.stdout)[1].replace(",", ""))

    seen = [(seconds - before / EVENTS_PER_SECOND, comparisons) for seconds, comparisons in seen]
    healthy = [comparisons for seconds, comparisons in seen if seconds < SLOWDOWN_AT]
    verdicts = {
        comparison["verdict"] for comparisons in healthy for comparison in comparisons.values()
    }
    assert verdicts <= {"safe", "undecided", "insufficient_data"}
    assert list(dict.fromkeys(decisions))[-2:] == ["promote", "roll_back"]
    seconds, comparisons = seen[-1]
    assert SLOWDOWN_AT < seconds < 75
    assert comparisons[0.5]["verdict"] == "safe"
    assert abs(comparisons[0.5]["lift"]) < 0.01
    assert (last["events"]["rejected"], last["experiments"][0]["sample_ratio"]) == ({}, "ok")


def screen_lines(shown, elapsed, width=80):
    console = Console(file=io.StringIO(), width=width)
    console.print(render_screen(shown, elapsed, URL, width=width, unicode=True))
    return console.file.getvalue().splitlines()


@pytest.mark.parametrize("width", [64, 80, 160])
@pytest.mark.parametrize(("users", "scale"), [(2, 1), (3000, 0.5), (3000, 1), (3000, 3)])
def test_the_screen_fits_a_small_terminal_with_the_address_first(width, users, scale):
    arms = {"control": clustered(0, users), "canary": clustered(1, users, scale=scale)}
    shown = report({arm: view(*events) for arm, events in arms.items()})
    lines = screen_lines(replace(shown, accepted=1_000_000), 30, width)
    assert sum(line.startswith(("P50", "P95", "P99.9")) for line in lines) == 3
    assert f"{URL}/" in lines[0]
    assert len(lines) <= (17 if width >= 80 else 24)
    assert not any("…" in line for line in lines)
    assert any("Caught" in line for line in lines) == (scale == 3)


def test_the_address_is_shown_before_any_event():
    assert f"{URL}/" in screen_lines(Report(), 0)[0]


def test_the_demo_ignores_settings_that_describe_the_users_events():
    user_config = Config(
        control="old", user="uid", quantiles=0.9, cluster=True, listen="127.0.0.1:1"
    )
    config = demo_config(user_config, "127.0.0.1:2")
    assert (config.control, config.user, config.cluster) == ("control", "user_id", False)
    assert (config.listen, config.quantiles) == ("127.0.0.1:1", (0.5, 0.9, 0.95))
