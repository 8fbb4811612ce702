from contextlib import closing

import pytest

from streamq.export.webhook import Webhook
from streamq.report.model import Report
from streamq.report.publication import MonitorHealth, Publication
from streamq.state.snapshot import Snapshot
from tests.support.events import traffic
from tests.support.monitors import Monitor, new_group
from tests.support.outcomes import decision
from tests.support.processes import wait_for
from tests.support.receiver import receiver


def announce(hook, id_, one):
    publication = Publication(Report(7, decisions=(one,)), Snapshot(7), MonitorHealth(0), 7, 0)
    return hook.announce(publication, {("shop", "canary"): id_})


def test_each_change_is_posted_in_order_and_retried_with_its_id():
    with receiver(503, 429) as server:
        with closing(Webhook(server.url, retry_delays=[0.01] * 3)) as hook:
            announce(hook, "a", decision("wait"))
            announce(hook, "a", decision("wait", reason="Another reason."))
            announce(hook, "b", decision("roll_back"))
            announce(hook, "c", decision("promote", active=False))
        sent = [(body["id"], body["decision"]) for body in server.bodies]
    assert sent == [("a", "wait")] * 3 + [("b", "roll_back")]


@pytest.mark.parametrize(("statuses", "attempts"), [([404], 1), ([307], 1), ([500] * 3, 3)])
def test_a_message_that_is_given_up_is_counted_and_the_url_stays_secret(statuses, attempts, caplog):
    with receiver(*statuses) as server, closing(Webhook(server.url, retry_delays=[0, 0])) as hook:
        wait_for(lambda: announce(hook, "a", decision("wait")).health.webhook_failures, "a failure")
        assert "webhook is failing" in announce(hook, "a", decision("wait")).report.warnings[0]
    assert len(server.bodies) == attempts
    assert "did not deliver" in caplog.text
    assert "secret" not in caplog.text


@pytest.mark.parametrize("cluster", [False, True])
def test_a_restart_keeps_the_alert_and_repeats_only_the_same_id(kafka, tmp_path, cluster):
    topic, events = kafka.create_topic(), traffic(6000, users=3000)
    kafka.produce(topic, [e | {"value": e["value"] * (1 + (e["arm"] == "canary"))} for e in events])
    settings = {"group": new_group(), "state_dir": tmp_path, "cluster": cluster, "shards": 2}
    alerts = []
    with receiver() as server:
        for _ in range(2):
            with Monitor(kafka, topic, webhook=server.url, **settings) as monitor:
                monitor.settled(len(events))
                monitor.catch_up()  # So that a summary has been made since the decision.
                alerts.append([(a["alert"], a["started"]) for a in monitor.report()["alerts"]])
                assert monitor.stop() == 0
    first, second = (body for body in server.bodies if body["decision"] == "roll_back")
    assert first["id"] == second["id"]
    assert alerts[0] == alerts[1] == [("arm_regression", first["time"])]
