import json
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from streamq.analysis.conditional import from_snapshot as live
from streamq.analysis.conditional.from_snapshot import explain_snapshot, respond
from streamq.conditional import explain
from streamq.config import Config
from streamq.ingest.decoder import Decoder
from streamq.state.shard import Shard
from streamq.state.snapshot import Snapshot
from tests.support.payloads import KNEE, requests

NOW = 1_766_188_800
CONFIG = Config(covariates="concurrency,payload", segments="region")
EVENTS = requests(users=10_000, slowdown=2).with_columns(region=pl.col("user_id") % 3)


def snapshot_of(events, config=CONFIG):
    shard = Shard(config, np.random.default_rng(0))
    shard.add(Decoder(config).decode_frame(events, NOW * 1000).events, NOW)
    return shard.snapshot(NOW)


@pytest.fixture(scope="module")
def snapshot():
    return snapshot_of(EVENTS)


@pytest.mark.parametrize("query", [{}, {"window": "5m", "segment": "region=1", "metric": "value"}])
def test_the_reservoirs_show_where_the_canary_is_slower(snapshot, query):
    status, content_type, body = respond(snapshot, CONFIG, {"by": "payload", **query})
    (panel,) = json.loads(body)["panels"]
    assert (status, content_type) == (200, "application/json")
    assert panel["segment"] == ({"region": "1"} if query else {})
    assert [curve["events"] for curve in panel["curves"]] == [2000, 2000]
    slower = [one for one in panel["ranges"] if one["verdict"] == "regression"]
    assert slower
    assert all(one["stop"] > KNEE for one in slower)


def test_a_complete_sample_gives_the_files_curves_with_wider_intervals():
    events = EVENTS.head(3000)
    (sampled,) = explain_snapshot(
        snapshot_of(events), CONFIG, {"by": "payload", "quantile": "0.5"}
    ).panels
    (whole,) = explain(events, "payload", quantile=0.5).panels
    assert sampled.curves == whole.curves
    for ours, theirs in zip(sampled.ranges, whole.ranges, strict=True):
        assert ours.lift == theirs.lift
        assert ours.lift_upper - ours.lift_lower > theirs.lift_upper - theirs.lift_lower


def test_the_picture_has_a_chart_for_each_covariate(snapshot):
    status, content_type, body = respond(snapshot, CONFIG, {"format": "svg"})
    assert (status, content_type, body.count(b"<polyline")) == (200, "image/svg+xml", 4)


def test_no_verdict_rests_on_an_incomplete_snapshot(snapshot):
    found = explain_snapshot(replace(snapshot, incomplete="lag."), CONFIG, {"by": "payload"})
    assert {one.verdict for one in found.panels[0].ranges} == {"insufficient_data"}
    assert "lag." in found.warnings[0]


@pytest.mark.parametrize(
    ("query", "status", "message"),
    [
        ({"by": "size"}, 400, 'no covariate "size"; there is: concurrency, payload.'),
        ({"window": "2h"}, 400, "all, 5m, 1h"),
        ({"metric": "ttfb"}, 400, 'no metric "ttfb"'),
        ({"segment": "region"}, 400, "region=0, region=1"),
        ({"quantile": "p95"}, 400, "should be a number"),
        ({"quantile": "nan"}, 400, "between 0 and 1"),
        ({"quantile": "1e-320"}, 400, "between 0 and 1"),
        ({"format": "png"}, 400, "json, svg"),
        ({"field": "payload"}, 400, 'no parameter "field"'),
        ({"quantile": "0.999"}, 422, "P99.9 needs 5,000 events"),
    ],
)
def test_a_bad_query_gets_one_line(snapshot, query, status, message):
    response = respond(snapshot, CONFIG, query)
    assert response.status == status
    assert message in json.loads(response.body)["error"]


def test_a_monitor_with_nothing_to_explain_says_so():
    assert b"keeps no covariates" in respond(Snapshot(NOW), Config(), {}).body
    assert b"no raw events" in respond(Snapshot(NOW), CONFIG, {"metric": "value"}).body


def test_the_work_of_a_request_is_bounded():
    many = snapshot_of(EVENTS.head(1000).with_columns(metric=pl.col("user_id") % live.MAX_CURVES))
    assert b"Narrow the request" in respond(many, CONFIG, {}).body
