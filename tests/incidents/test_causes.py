"""What an incident names as its cause."""

import polars as pl
import pytest

from tests.support.incidents import between, last_report, slowed, traffic

AFTER = between(0, 99)
FRAME = traffic(-70, 8, 60)


def causes(frame, **settings):
    report = last_report(frame, **{"segments": "route", "host": "pod"} | settings)
    (incident,) = (one for one in report.incidents if not one.segment)
    (alert,) = (one for one in report.alerts if one.alert == "baseline_regression")
    assert alert.summary == incident.summary
    return {(one.kind, one.field, one.value) for one in incident.causes}, incident


def test_every_route_is_slower():
    found, incident = causes(slowed(FRAME, AFTER, 2))
    assert found == {("everywhere", "route", None), ("everywhere", "pod", None)}
    assert "Every route is worse." in incident.summary


def test_one_route_is_slower():
    found, incident = causes(slowed(FRAME, AFTER & (pl.col("route") == "/search"), 4))
    assert found == {("worse", "route", "/search"), ("everywhere", "pod", None)}
    assert incident.causes[0].traffic == pytest.approx(0.17, abs=0.01)


def test_more_traffic_goes_to_a_slow_route():
    more = traffic(0, 8, 600, seed=1).filter(route="/pay")
    found, incident = causes(pl.concat([FRAME, more]).sort("ts"))
    assert found == {("more_traffic", "route", "/pay")}, "no pod got worse"
    assert "25% of the events, up from 3%" in incident.summary


def test_two_pods_are_slower():
    found, _ = causes(slowed(FRAME, AFTER & pl.col("pod").is_in(["web-1", "web-4"]), 5))
    assert {one for one in found if one[1] == "pod"} == {
        ("worse", "pod", p) for p in ("web-1", "web-4")
    }


def test_one_pod_fails_every_request():
    frame = FRAME.with_columns(failed=(AFTER & (pl.col("pod") == "web-2")).cast(int))
    found, _ = causes(frame, failure="failed=1")
    assert found == {("worse", "pod", "web-2"), ("everywhere", "route", None)}


def test_builds_share_one_history_and_a_new_one_is_named():
    build = pl.when(AFTER).then(pl.lit("1.2")).when(between(-30, 0)).then(pl.lit("1.1"))
    frame = slowed(FRAME, AFTER, 2).with_columns(version=build.otherwise(pl.lit("1.0")))
    report = last_report(frame, build="version")
    (incident,) = report.incidents
    assert (incident.arm, [one.value for one in incident.causes]) == ("all", ["1.2"])
    assert len([one for one in report.alerts if one.ended is None]) == 1


def test_a_canary_that_is_rolled_back_is_one_page():
    new = AFTER & (pl.col("chance") < 0.4)
    frame = slowed(FRAME, new, 4).with_columns(version=pl.when(new).then(2).otherwise(1))
    report = last_report(frame, build="version")
    assert [(one.kind, one.value) for one in report.incidents[0].causes] == [("worse", "2")]
    assert [one.alert for one in report.alerts] == ["arm_regression"]


def test_a_small_segment_pages_by_itself():
    frame = slowed(FRAME, AFTER & (pl.col("route") == "/home") & (pl.col("chance") < 0.3), 2.5)
    (alert,) = last_report(frame, segments="route").alerts
    assert "for route=/home" in alert.summary


def test_one_route_that_is_spared_does_not_put_the_blame_on_another():
    health = traffic(-70, 8, 3, seed=2).with_columns(
        route=pl.lit("/healthz"), value=1 + pl.col("chance")
    )
    found, incident = causes(pl.concat([slowed(FRAME, AFTER, 2), health]).sort("ts"))
    assert found == {("everywhere", "route", None), ("everywhere", "pod", None)}
    assert "Nearly every route is worse." in incident.summary


def test_a_second_incident_is_not_set_against_the_first():
    slow = (between(-60, -10) | AFTER) & (pl.col("pod") == "web-2")
    report = last_report(
        slowed(traffic(-130, 8, 30), slow, 5),
        step=120,
        watch_from=-62,
        host="pod",
        segments="route",
    )
    _, second = (one for one in report.incidents if not one.segment)
    assert [one.value for one in second.causes if one.value] == ["web-2"]


def test_a_build_that_has_gone_does_not_silence_a_later_outage():
    new = between(0, 20) & (pl.col("chance") < 0.3)
    frame = slowed(slowed(traffic(-70, 40), new, 4), between(21, 99), 3)
    report = last_report(
        frame.with_columns(version=pl.when(new).then(2).otherwise(1)), build="version"
    )
    assert [one.alert for one in report.alerts if one.ended is None] == ["baseline_regression"]
