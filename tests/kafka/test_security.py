"""SASL over TLS and the documented ACLs. These tests start, and restart, their own broker."""

import signal

import pytest
from confluent_kafka.admin import (
    AclBinding,
    AclOperation,
    AclPermissionType,
    ResourcePatternType,
    ResourceType,
)

from tests.support.events import assert_counts_exactly, traffic
from tests.support.faults import Load
from tests.support.kafka import Broker
from tests.support.monitors import Monitor, new_group
from tests.support.processes import require, run_tool

PASSWORD = "correct-horse-battery"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tls")
    key, certificate = folder / "key.pem", folder / "certificate.pem"
    run_tool(
        [
            require("openssl", "install OpenSSL (apt-get install openssl)"),
            *("req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=test"),
            *("-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate),
        ]
    )
    (folder / "keystore.pem").write_text(key.read_text() + certificate.read_text())
    (folder / "password").write_text(PASSWORD + "\n")
    return folder


@pytest.fixture(scope="module")
def broker(folder):
    module = "org.apache.kafka.common.security.scram.ScramLoginModule"
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": folder / "keystore.pem",
        "sasl.enabled.mechanisms": "SCRAM-SHA-256",
        "listener.name.secure.scram-sha-256.sasl.jaas.config": f"{module} required;",
        "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
        "super.users": "User:ANONYMOUS",
    }
    user = ["--add-scram", f"SCRAM-SHA-256=[name=monitor,password={PASSWORD}]"]
    with Broker(properties, listeners={"SECURE": "SASL_SSL"}, format_args=user) as broker:
        yield broker


def allow(broker, kind, prefix, *operations):
    admin = broker.admin()
    bindings = [
        AclBinding(
            ResourceType[kind], prefix, ResourcePatternType.PREFIXED, "User:monitor", "*",
            AclOperation[operation], AclPermissionType.ALLOW,
        )
        for operation in operations
    ]  # fmt: skip
    for future in admin.create_acls(bindings).values():
        future.result()


@pytest.fixture
def secure(broker, folder):
    def start(topic, password=None, properties=None, **settings):
        kafka = {
            "security.protocol": "SASL_SSL",
            "ssl.ca.location": str(folder / "certificate.pem"),
            "sasl": {"mechanism": "SCRAM-SHA-256", "username": "monitor"},
            "sasl.password": password or {"file": str(folder / "password")},
        } | (properties or {})
        return Monitor(broker, topic, brokers=broker.addresses["SECURE"], kafka=kafka, **settings)

    return start


def test_read_on_the_topic_is_all_that_one_process_needs(broker, secure):
    topic, events = broker.create_topic(2), traffic(500)
    broker.produce(topic, events)
    with secure(topic) as monitor:
        assert f'not allowed to read the topic "{topic}"' in monitor.error_line(1)
    allow(broker, "TOPIC", topic, "READ")
    with secure(topic, properties={"debug": "conf,security"}) as monitor:
        assert_counts_exactly(monitor.settled(500), events)
        shown = monitor.get("/metrics") + monitor.get("/api/v1/report")
        assert monitor.stop() == 0
        assert "librdkafka:" in monitor.stderr
        assert PASSWORD not in shown + monitor.stdout + monitor.stderr


def test_a_wrong_password_gives_a_one_line_error_that_does_not_show_it(secure):
    with secure("events", "wrong-horse", connect_timeout="3s") as monitor:
        line = monitor.error_line(1)
    assert "Authentication failed" in line
    assert "horse" not in line


def test_a_pattern_leaves_out_a_topic_that_may_not_be_read(broker, secure):
    prefix, events = new_group(), traffic(200)
    for name, operation in ("open", "READ"), ("closed", "DESCRIBE"):
        broker.produce(broker.create_topic(name=f"{prefix}-{name}"), events)
        allow(broker, "TOPIC", f"{prefix}-{name}", operation)
    with secure(f"^{prefix}-") as monitor:
        assert_counts_exactly(monitor.settled(200), events)
        assert f"Leaving out the topic {prefix}-closed" in monitor.stderr


def test_one_process_and_a_cluster_with_the_documented_acls_outlast_broker_restarts(broker, secure):
    topic, group = broker.create_topic(2), new_group()
    allow(broker, "TOPIC", topic, "READ")
    allow(broker, "TOPIC", f"{group}-", "READ", "WRITE", "CREATE", "DELETE", "DESCRIBE_CONFIGS")
    allow(broker, "GROUP", group, "READ")
    cluster = {"cluster": True, "group": group, "shards": 2, "checkpoint_interval": "1s"}
    with secure(topic) as single, secure(topic, **cluster) as replica:
        with Load(broker, topic, batch=30) as load:
            for fault in (broker.stop, broker.kill):
                for monitor in (single, replica):
                    monitor.wait_for_events(len(load.events) + 1)
                fault()
                broker.start()
        for monitor in (single, replica):
            assert_counts_exactly(monitor.settled(len(load.events)), load.events)
        broker.kill()
        for monitor in (single, replica):
            monitor.send_signal(signal.SIGTERM)
        assert (single.wait(), replica.wait()) == (0, 0)
