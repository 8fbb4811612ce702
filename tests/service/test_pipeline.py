import logging
import threading
import time
from unittest.mock import Mock

import numpy as np
import pytest

from streamq.config import Config
from streamq.errors import StreamqError
from streamq.ingest.source import SourceBatch
from streamq.kafka.lag import LagTracker
from streamq.kafka.positions import Partition, Position
from streamq.service.report_loop import run_monitor
from streamq.service.single_process import SingleProcessPipeline
from streamq.throttled_log import ThrottledLog
from tests.support.events import KEY, columns
from tests.support.processes import TIMEOUT


class Script:
    """A source that gives these batches and then ends."""

    def __init__(self, batches):
        self._batches = iter(batches)

    def start(self, position):
        assert position is None

    def read(self):
        return next(self._batches, None)


def pipeline(batches, config, stop=None):
    return SingleProcessPipeline(config, Script(batches), None, stop, np.random.default_rng(0))


def test_the_poll_goes_on_while_a_refresh_is_stuck():
    stuck, polled, stop, published = threading.Event(), threading.Event(), threading.Event(), []

    def batches():
        assert stuck.wait(TIMEOUT)
        yield from (SourceBatch(columns([user], 5)) for user in range(100))
        polled.set()

    def publish(publication):
        stuck.set()
        assert polled.wait(TIMEOUT)
        published.append(publication.report.accepted)

    run_monitor(pipeline(batches(), Config(), stop), Config(), publish, stop)
    assert (published[0], published[-1]) == (0, 100)


def test_a_failure_in_the_poll_stops_the_monitor():
    def batches():
        yield SourceBatch()
        raise StreamqError("broken")

    stop = threading.Event()
    with pytest.raises(StreamqError, match="broken"):
        run_monitor(pipeline(batches(), Config(), stop), Config(), lambda _: None, stop)


def test_while_behind_the_snapshot_says_so_and_no_series_is_dropped():
    began = time.monotonic()
    batches = [
        SourceBatch(columns([1], 5)),
        SourceBatch(complete_as_of=began - 1000),
        SourceBatch(complete_as_of=began),
    ]
    local, seen = pipeline(batches, Config(retention="1h", max_lag="10m")), []
    for now in (0, 4000, 4001):
        local.steps()[0]()
        snapshot, _ = local.snapshot(now)
        seen.append((snapshot.incomplete and snapshot.incomplete[-9:], list(snapshot.series)))
    assert seen == [("the input", [KEY]), ("the input", [KEY]), (None, [])]


def test_progress_is_the_newest_moment_whose_every_end_has_been_passed():
    def places(*offsets, topic_id="id"):
        return {Partition("t", n): Position(offset, topic_id) for n, offset in enumerate(offsets)}

    progress = LagTracker()
    for moment, ends in enumerate([(5, 5), (9, 5), (9, 9)]):
        progress.record_ends(moment, places(*ends))
    assert [progress.caught_up_as_of(places(*at)) for at in [(9, 4), (8, 9), (9, 8), (9, 9)]] == [
        None,
        0,
        1,
        2,
    ]
    progress.record_ends(3, places(2, topic_id="recreated"))
    assert progress.caught_up_as_of(places(9, 9)) == 2


def test_each_kind_of_warning_is_logged_once_in_ten_seconds(caplog):
    clock = iter([0, 1, 9, 10])
    log = ThrottledLog(logging.getLogger("streamq.test"), lambda: next(clock))
    for message, kind in enumerate("abaa"):
        log.warning(kind, str(message))
    assert caplog.messages == ["0", "1", "3"]


def test_adding_is_put_off_when_a_report_is_due_unless_the_queue_is_full(monkeypatch):
    monkeypatch.setattr("streamq.service.single_process.BATCH_ROWS", 10)
    monkeypatch.setattr("streamq.service.batch_queue._MAX_ROWS", 30)
    local, counted = (
        pipeline([SourceBatch(columns(range(10), 5))] * 3, Config(), threading.Event()),
        [],
    )
    local._add_seconds = TIMEOUT
    for _ in range(3):
        local.steps()[0]()
        local.work(time.monotonic() + 0.2)
        counted.append(local._shard.snapshot(0).accepted)
    assert counted == [0, 0, 30]


@pytest.mark.parametrize(
    ("rows", "until_report", "counted"),
    [(10, 0.9, 10), (9, 0.9, 0), (10, 10, 0), (40, 10, 40)],
    ids=["just before a report", "too few rows", "early in the interval", "a whole batch"],
)
def test_a_short_batch_is_added_ahead_of_a_report(monkeypatch, rows, until_report, counted):
    monkeypatch.setattr("streamq.service.single_process.BATCH_ROWS", 40)
    stop = Mock(**{"is_set.side_effect": [False, True]})  # Allows one turn of the loop.
    local = pipeline([SourceBatch(columns(range(rows), 5))], Config(interval=60), stop)
    local.steps()[0]()
    local.work(time.monotonic() + until_report)
    assert local._shard.snapshot(0).accepted == counted
