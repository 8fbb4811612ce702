"""The reports of a replay, against plain counts of the events before each look."""

from dataclasses import replace

import numpy as np
import pytest

from streamq.config import Config
from streamq.events import SeriesKey
from streamq.ingest.source import SourceBatch
from streamq.input_quality import InputQuality
from streamq.service.replay import monitor
from tests.support.events import KEY, columns

START = 1_700_000_040  # A whole minute.


def steady(seconds, rate=5, seed=0):
    rng = np.random.default_rng(seed)
    count = seconds * rate
    times = START + np.sort(rng.integers(seconds * 1000, size=count)) / 1000
    return columns(rng.integers(200, size=count), rng.lognormal(5, 0.3, count), times)


def replay(*arguments):
    return (publication.report for publication in monitor.replay(*arguments))


def sizes(report):
    return {window.window: window.events for window in report.windows}


def test_each_look_has_exactly_the_events_before_it_in_the_windows_of_run():
    events = steady(600)
    *looks, last = replay([SourceBatch(events)], Config())
    assert [look.now for look in looks] == list(range(START + 30, START + 600, 30))
    for look in looks:
        before = events.time[events.time < look.now * 1000]
        recent = before[before // 60_000 >= look.now // 60 - 5]
        assert sizes(look) == {"all": len(before), "1h": len(before), "5m": len(recent)}
    assert (last.now, last.accepted) == (events.time.max() / 1000, len(events))


def test_the_reports_do_not_depend_on_how_the_input_is_batched():
    events = steady(200)
    shuffled = events.take(np.random.default_rng(1).permutation(len(events)))
    pieces = [SourceBatch(events.take(slice(n, n + 77))) for n in range(0, len(events), 77)]
    whole = list(replay([SourceBatch(shuffled)], Config(), 45))
    assert len(whole) == 6
    assert list(replay(pieces, Config(), 45)) == whole


def test_failures_alone_move_the_clock():
    failures = columns(range(90), 0, START + np.arange(90))
    reports = replay([SourceBatch(failures=failures)], Config(failure=["status>=500"]))
    assert [(r.now - START, r.accepted) for r in reports] == [(30, 30), (60, 60), (89, 90)]


def test_a_loss_is_not_seen_before_it_happens():
    quality = InputQuality({(KEY, START // 60 + 2): 7})
    batch = SourceBatch(steady(240), {"bad_value": 7}, quality=quality)
    lost = {
        report.now - START: sum(one.rejected for one in report.losses if one.window == "all")
        for report in replay([batch], Config(), 60)
    }
    assert list(lost.values()) == [0, 0, 7, 7]


@pytest.mark.parametrize("days", [1, 3000])
def test_a_long_gap_is_skipped_once_its_alert_has_ended(days):
    first = steady(600)
    second = replace(first, time=first.time + days * 86_400_000)
    config = Config(objectives=["value:p50<100"], windows=["5m"])
    reports = list(replay([SourceBatch(first), SourceBatch(second)], config, 60))
    assert len(reports) < 40
    alerts = {alert.started: alert for report in reports for alert in report.alerts}
    over, current = alerts.values()
    assert START + 900 < over.ended < START + 1400
    assert current.started > START + days * 86_400
    assert current.ended is None


def test_no_events_give_no_report():
    keys = (SeriesKey("a", "b", "c"),)
    assert list(replay([SourceBatch(columns([], [], keys=keys))], Config())) == []
