"""The earlier reports behind the live charts."""

from dataclasses import replace

import numpy as np
import pytest

from streamq.export.page.points import (
    MAX_POINTS,
    SPAN_SECONDS,
    ReportPoint,
    append_point,
    chart_series,
)
from streamq.report.model import Report
from tests.support.publications import key
from tests.support.snapshots import clustered, report, view

KEYS = [key(arm, **segment) for arm in ("control", "canary") for segment in ({}, {"os": "ios"})]


@pytest.fixture(scope="module")
def full():
    return report({one: view(*clustered(i, 300, scale=1 + i)) for i, one in enumerate(KEYS)})


def kept(point, times, **budget):
    history = ()
    for time in times:
        history = append_point(history, replace(point, time=time), **budget)
    return history


def test_a_trace_equals_the_records_with_gaps_where_there_were_none(full):
    history = [ReportPoint.from_report(one, 0, 3, sequential=True) for one in (Report(), full)]
    for records, part, fields in [
        (full.results, "levels", ("estimate", "lower", "upper")),
        (full.comparisons, "lifts", ("lift", "sequential_lower", "sequential_upper")),
    ]:
        for record in records:
            trace = chart_series(history, key(record.arm, **record.segment), "all")[part]
            before, after = zip(*trace[(0.5, 0.95, 0.999).index(record.quantile)], strict=True)
            assert before == (None, None, None)
            expected = np.array([getattr(record, name) for name in fields], float)
            np.testing.assert_allclose(np.array(after, float), expected, rtol=1e-4)
    assert any(result.upper is None for result in full.results)


def test_it_keeps_the_last_hour_evenly(full):
    history = kept(ReportPoint.from_report(full, 0, 3, sequential=True), range(0, 10_001, 5))
    times = [point.time for point in history]
    assert len(times) <= MAX_POINTS
    assert times[-1] == 10_000
    assert SPAN_SECONDS - 60 < times[-1] - times[0] <= SPAN_SECONDS
    assert np.diff(times).max() <= 2 * SPAN_SECONDS / MAX_POINTS


def test_large_reports_get_fewer_points_over_the_same_time(full):
    point = ReportPoint.from_report(full, 0, 3, sequential=True)
    history = kept(point, range(1000), budget=20 * point.nbytes)
    assert (len(history), history[0].time, history[-1].time) == (20, 0, 999)


def test_time_still_rises_after_the_clock_is_set_back(full):
    history = kept(ReportPoint.from_report(full, 0, 3, sequential=True), [10, 20, 30, 40, 20, 25])
    assert [point.time for point in history] == [10, 20, 25]
