"""Made-up traffic as Kafka messages, and the exact answers for it."""

import time

import numpy as np
import polars as pl
from confluent_kafka import Producer

from streamq.sketch.distinct_users import COUNT_ERROR

QUANTILES = (0.5, 0.95, 0.999)


def events(count, users, series=2, seed=0):
    """Each user has a speed of their own and one arm, and visits every metric."""
    rng = np.random.default_rng(seed)
    user = rng.integers(users, size=count, dtype=np.int32)
    value = rng.lognormal(5, 0.5, users)[user] * rng.lognormal(0, 0.4, count)
    metric = rng.integers(series // 2, size=count, dtype=np.int16)
    return pl.DataFrame({"user": user, "metric": metric, "value": value.round(2)})


def labelled(frame):
    """The columns that a producer would send, but for the time."""
    return frame.select(
        user_id=pl.format("u{}", "user"),
        experiment=pl.lit("checkout"),
        arm=pl.when(pl.col("user") % 2 == 0).then(pl.lit("control")).otherwise(pl.lit("canary")),
        metric=pl.format("latency_{}", "metric"),
        value="value",
    )


def messages(frame, age=0):
    """Keys, and JSON bodies of about 115 bytes that are dated `age` seconds ago."""
    rows = labelled(frame)
    bodies = pl.struct(
        pl.lit(int((time.time() - age) * 1000)).alias("ts"), pl.all()
    ).struct.json_encode()
    return rows["user_id"].to_list(), rows.select(bodies).to_series().to_list()


def producer(address):
    queue = {"linger.ms": 20, "queue.buffering.max.messages": 10**6}
    return Producer({"bootstrap.servers": address, "delivery.report.only.error": True} | queue)


def produce(broker, frame, topic=None, age=0, header=False):
    """Send the events, keyed by user, to a new topic unless one is given.

    With `header`, the user is also in a header of that name.
    """
    topic = topic or broker.create_topic(8)
    with producer(broker.address) as client:
        for part in frame.iter_slices(500_000):
            for key, body in zip(*messages(part, age), strict=True):
                client.produce(topic, body, key, headers=[("user", key)] if header else None)
            assert client.flush(120) == 0
    return topic


def exact_answers(frame):
    """By (metric, arm): the events, the users, and the quantiles by nearest rank."""
    answers = {}
    for (metric, odd), rows in frame.group_by("metric", pl.col("user") % 2):
        quantiles = np.quantile(rows["value"].to_numpy(), QUANTILES, method="inverted_cdf")
        key = f"latency_{metric}", "canary" if odd else "control"
        answers[key] = (
            rows.height,
            rows["user"].n_unique(),
            dict(zip(QUANTILES, quantiles, strict=True)),
        )
    return answers


def check(report, answers, may_fold=False):
    """Raises unless the window `all` of a JSON report has the exact counts, and is within 0.1%.

    With `may_fold`, a folded series' estimate of its users may be five standard errors out.
    """
    results = [result for result in report["results"] if result["window"] == "all"]
    assert len(results) == len(answers) * len(QUANTILES)
    folded = {
        (w["metric"], w["arm"]): w["folded"] for w in report["windows"] if w["window"] == "all"
    }
    for result in results:
        key = result["metric"], result["arm"]
        count, users, quantiles = answers[key]
        assert result["events"] == count, result
        allowed = 5 * COUNT_ERROR if may_fold and folded[key] else 0
        assert abs(result["users"] / users - 1) <= allowed, result
        if result["rule"] == "nearest_rank":
            assert abs(result["estimate"] / quantiles[result["quantile"]] - 1) < 1e-3, result
