"""Logins with a token. These tests start their own broker, and none of them contacts AWS."""

import base64
import hashlib
import hmac
import json
import os
import re
import sys
import threading
import time
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import parse_qsl, quote, urlencode, urlsplit

import pytest
from confluent_kafka import KafkaError

from streamq.config import Config
from streamq.config.load import load_config
from streamq.errors import ConfigError, StreamqError
from streamq.kafka.clients import Clients
from streamq.kafka.login import Login, open_login
from streamq.kafka.watermarks import WatermarkPoller
from tests.support.events import assert_counts_exactly
from tests.support.faults import Load
from tests.support.kafka import Broker
from tests.support.monitors import Monitor
from tests.support.processes import TIMEOUT, require, run_tool, wait_for

LIFETIME = 5  # Seconds.
KEY_ID, SECRET_KEY, SESSION_TOKEN = "AKIDMADEUP", "made-up/secret+key", "made-up/session+token="


def encoded(value):
    return base64.urlsafe_b64encode(json.dumps(value).encode()).decode().rstrip("=")


def jwt(expiry):
    """An unsigned token, which Kafka's default validator accepts until it expires."""
    return f"{encoded({'alg': 'none'})}.{encoded({'sub': 'monitor', 'exp': expiry})}."


TOKEN_START = jwt(0)[:40]  # The same in every token.


def login_for(properties=None, **settings):
    return open_login(Config(**settings), properties or {})


def wait_for_refresh():
    for thread in threading.enumerate():
        if thread.name == "login":
            thread.join(TIMEOUT)


@pytest.fixture(scope="module")
def certificate(tmp_path_factory):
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
    return certificate


@pytest.fixture(scope="module")
def broker(certificate):
    module = "org.apache.kafka.common.security.oauthbearer.OAuthBearerLoginModule"
    jaas = f'{module} required unsecuredLoginStringClaim_sub="broker";'
    properties = {
        "ssl.keystore.type": "PEM",
        "ssl.keystore.location": certificate.with_name("keystore.pem"),
        "sasl.enabled.mechanisms": "OAUTHBEARER",
        "listener.name.secure.oauthbearer.sasl.jaas.config": jaas,
        "listener.name.clear.oauthbearer.sasl.jaas.config": jaas,
        # With this set, a session also ends when its token expires.
        "connections.max.reauth.ms": 60_000,
    }
    with Broker(properties, listeners={"SECURE": "SASL_SSL", "CLEAR": "SASL_PLAINTEXT"}) as broker:
        yield broker


class TokenFile:
    """Keeps a fresh token at `path` by swapping files, as Kubernetes does, until it is paused."""

    def __init__(self, path):
        self.path = path
        self.resume()

    def resume(self):
        self._write()
        self._paused = threading.Event()
        self._thread = threading.Thread(target=self._rotate)
        self._thread.start()

    def pause(self):
        self._paused.set()
        self._thread.join()
        self.path.unlink(missing_ok=True)

    def _rotate(self):
        while not self._paused.wait(0.2):
            self._write()

    def _write(self):
        self.path.with_suffix(".new").write_text(jwt(time.time() + LIFETIME) + "\n")
        self.path.with_suffix(".new").replace(self.path)


@pytest.fixture
def token_file(tmp_path):
    token_file = TokenFile(tmp_path / "token")
    yield token_file
    token_file.pause()


def test_counts_are_exact_while_tokens_expire_and_while_there_is_none(
    broker, certificate, token_file, caplog
):
    topic, other_topic = broker.create_topic(2), broker.create_topic()
    by_file = {
        "brokers": broker.addresses["SECURE"],
        "kafka_token_file": token_file.path,
        "kafka": {"ssl.ca.location": str(certificate), "debug": "conf,security,protocol"},
    }
    by_command = Config(
        brokers=broker.addresses["CLEAR"],
        kafka_token_command=["cat", str(token_file.path)],
        kafka={"security.protocol": "sasl_plaintext", "sasl.oauthbearer.extensions": "pool=a"},
    )
    with Monitor(broker, topic, **by_file) as monitor:
        with Load(broker, topic, batch=10) as load:
            clients = Clients(by_command)
            never_polled = clients.admin()
            monitor.wait_for_events(1)
            monitor.catch_up(since=time.time() + LIFETIME)
            assert topic in never_polled.list_topics(timeout=TIMEOUT).topics

            token_file.pause()
            expected = re.compile("again: kafka_token_file: cannot read.*invalid_token", re.DOTALL)
            monitor.wait_for(lambda: expected.search(monitor.stderr), "the old token's refusal")
            wait_for(lambda: "again: kafka_token_command: cat failed" in caplog.text, "a warning")
            made_without_a_token = clients.producer({}, {})
            made_without_a_token.produce(other_topic, b"late")
            token_file.resume()
        assert_counts_exactly(monitor.settled(len(load.events)), load.events)
        assert made_without_a_token.flush(TIMEOUT) == 0
        shown = monitor.get("/metrics") + monitor.get("/api/v1/report")
        assert monitor.stop() == 0
        assert TOKEN_START not in shown + monitor.stdout + monitor.stderr + caplog.text


def test_a_failure_at_start_up_is_one_line(broker, tmp_path):
    with Monitor(broker, "events", kafka_token_file=tmp_path / "none") as monitor:
        assert monitor.error_line(1) == (
            f"error: kafka_token_file: cannot read {tmp_path}/none: No such file or directory."
        )


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        (" \n", "got no text"),
        ("Bearer hunter2", "something other than a token"),
        ('{"access_token":"hunter2"}', "something other than a token"),
        ("hunter2\nhunter2", "something other than a token"),
        ("hunter2\0", "something other than a token"),
        ("hunter2\xff", "something other than a token"),
        (jwt(1) + "hunter2", r"expired \d+ s ago"),
    ],
)
def test_a_bad_token_is_refused_and_not_shown(tmp_path, text, problem):
    (tmp_path / "token").write_text(text, "latin-1")
    with pytest.raises(StreamqError, match=f"^kafka_token_file: .*{problem}") as caught:
        login_for(kafka_token_file=tmp_path / "token")
    assert "hunter2" not in str(caught.value)


def test_a_token_given_in_place_of_its_file_is_not_shown():
    with pytest.raises(StreamqError, match="cannot read the file"):
        login_for(kafka_token_file=jwt(1))


def test_a_token_that_kafka_quotes_is_hidden(broker, tmp_path):
    (tmp_path / "token").write_text("hunter2\r\n", "utf-8-sig")
    clients = Clients(Config(brokers=broker.address, kafka_token_file=tmp_path / "token"))
    assert clients.describe(KafkaError(KafkaError._AUTHENTICATION, "no hunter2")) == "no [secret]"


@pytest.mark.parametrize(
    ("command", "problem"),
    [
        (["/no/such/program", "hunter2"], "cannot run /no/such/program: No such file"),
        (["sh", "-c", "echo hunter2; echo hunter2 >&2; exit 3"], "sh failed with exit code 3"),
        (["echo", "$(echo hunter2)"], "something other than a token"),
    ],
)
def test_a_failing_command_shows_neither_its_output_nor_its_arguments(command, problem, capfd):
    with pytest.raises(StreamqError, match=problem) as caught:
        login_for(kafka_token_command=command)
    assert "hunter2" not in str(caught.value) + "".join(capfd.readouterr())


def test_a_command_that_hangs_is_ended_with_its_children(tmp_path):
    command = ["sh", "-c", f"sleep {2 * TIMEOUT} & echo $! > {tmp_path}/pid; wait"]
    with pytest.raises(StreamqError, match=r"sh did not finish in 0\.5 s"):
        login_for(kafka_token_command=command, connect_timeout="0.5s")
    command_line = Path("/proc", (tmp_path / "pid").read_text().strip(), "cmdline")

    def has_ended():
        try:
            return not command_line.read_bytes()
        except OSError:
            return True

    wait_for(has_ended, "the child to end")


@pytest.mark.parametrize(
    ("token", "refresh_at"),
    [
        (jwt(1060), 1030),
        (jwt(1e9), 1180),
        ("opaque", 1180),
        ("not.a.jwt", 1180),
        (f"a.{encoded([1])}.b", 1180),
        (f"a.{encoded({})}.b", 1180),
        *((jwt(expiry), 1180) for expiry in (None, "soon", float("nan"), 10**400)),
    ],
    ids=lambda value: str(value)[-12:],
)
def test_the_refresh_is_halfway_to_the_expiry_or_in_three_minutes(token, refresh_at):
    login = Login(token.encode, "setting", {}, lambda: 1000.0)
    assert login.oauth_cb(None)[:2] == (token, refresh_at)


def test_clients_share_one_refresh_and_do_not_wait_for_it():
    now, fetched, may_finish = 0.0, [], threading.Event()

    def fetch():
        assert not fetched or may_finish.wait(TIMEOUT)
        fetched.append(f"token-{len(fetched)}")
        return fetched[-1].encode()

    login = Login(fetch, "setting", {}, lambda: now)
    now = 180.0
    assert {login.oauth_cb(None)[:2] for _ in range(10)} == {("token-0", 181)}
    may_finish.set()
    wait_for_refresh()
    assert {login.oauth_cb(None)[:2] for _ in range(10)} == {("token-1", 360)}
    assert list(login.tokens) == fetched[::-1] == ["token-1", "token-0"]


def test_extensions_go_with_the_token():
    properties = {"sasl.oauthbearer.extensions": "logicalCluster=lkc-1, identityPoolId=pool-2"}
    login = login_for(properties, kafka_token_command=["echo", "token"])
    assert login.oauth_cb(None)[3] == {"logicalCluster": "lkc-1", "identityPoolId": "pool-2"}


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("security.protocol", "SSL"),
        ("sasl.mechanism", "PLAIN"),
        ("sasl.mechanisms", "SCRAM-SHA-256"),
        ("sasl.oauthbearer.method", "oidc"),
        ("sasl.oauthbearer.extensions", "pool_id=1"),
    ],
)
def test_properties_that_rule_out_the_login_are_refused(key, value):
    with pytest.raises(ConfigError, match=key):
        login_for({key: value}, kafka_token_command=["echo", "token"])


@pytest.mark.parametrize(
    ("variables", "problem"),
    [
        ({"AWS_REGION": "eu-west-1", "TOKEN_FILE": "a"}, "region and kafka_token_file are diff"),
        ({"TOKEN_COMMAND": '["a"]', "TOKEN_FILE": "a"}, "keep only one"),
        ({"TOKEN_COMMAND": "get-token hunter2"}, "write it as a list"),
        ({"TOKEN_COMMAND": "/bin/get-token --key hunter2"}, "write it as a list"),
        ({"AWS_REGION": "eu-west-1a"}, "not an AWS region"),
    ],
)
def test_bad_settings_are_refused(variables, problem):
    with pytest.raises(ConfigError, match=problem) as caught:
        load_config(None, {f"STREAMQ_KAFKA_{key}": text for key, text in variables.items()}, {})
    assert "hunter2" not in str(caught.value)


@pytest.fixture
def no_aws_credentials(monkeypatch, tmp_path):
    """Leave botocore no source of credentials: no variable, no file and no metadata service."""
    for name in [name for name in os.environ if name.startswith("AWS_")]:
        monkeypatch.delenv(name)
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    for name in "AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG":
        monkeypatch.setenv(name, str(tmp_path / "none"))


@pytest.fixture
def aws_credentials(no_aws_credentials, monkeypatch):
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", SECRET_KEY)
    monkeypatch.setenv("AWS_SESSION_TOKEN", SESSION_TOKEN)


def signature_v4(host, query, scope):
    """AWS Signature Version 4 of a presigned GET of the path /."""
    canonical_query = urlencode(sorted(query.items()), quote_via=quote)
    request = f"GET\n/\n{canonical_query}\nhost:{host}\n\nhost\n{hashlib.sha256().hexdigest()}"
    digest = hashlib.sha256(request.encode()).hexdigest()
    key = f"AWS4{SECRET_KEY}".encode()
    for part in *scope.split("/"), f"AWS4-HMAC-SHA256\n{query['X-Amz-Date']}\n{scope}\n{digest}":
        key = hmac.digest(key, part.encode(), "sha256")
    return key.hex()


def test_the_msk_token_is_a_signed_request_to_connect(aws_credentials):
    began = time.time()
    token, ask_by, *_ = login_for(kafka_aws_region="eu-west-1").oauth_cb(None)
    url = urlsplit(base64.urlsafe_b64decode(token + "==").decode())
    assert url[:3] == ("https", "kafka.eu-west-1.amazonaws.com", "/")
    query = dict(parse_qsl(url.query))
    signature, _ = query.pop("X-Amz-Signature"), query.pop("User-Agent")
    signed_at = datetime.strptime(query["X-Amz-Date"], "%Y%m%dT%H%M%SZ").replace(tzinfo=UTC)
    scope = f"{signed_at:%Y%m%d}/eu-west-1/kafka-cluster/aws4_request"
    assert query == {
        "Action": "kafka-cluster:Connect",
        "X-Amz-Algorithm": "AWS4-HMAC-SHA256",
        "X-Amz-Credential": f"{KEY_ID}/{scope}",
        "X-Amz-Date": query["X-Amz-Date"],
        "X-Amz-Expires": "900",
        "X-Amz-Security-Token": SESSION_TOKEN,
        "X-Amz-SignedHeaders": "host",
    }
    assert signature == signature_v4(url.netloc, query, scope)
    assert began - 1 <= signed_at.timestamp() < ask_by < signed_at.timestamp() + 900


def test_a_token_that_the_broker_refuses_is_not_shown(aws_credentials, broker, certificate):
    config = Config(
        brokers=broker.addresses["SECURE"],
        kafka_aws_region="eu-west-1",
        kafka={"ssl.ca.location": str(certificate)},
        connect_timeout="1s",
    )
    with pytest.raises(StreamqError, match="SASL authentication error") as caught:
        WatermarkPoller(Clients(config), ["events"], threading.Event())
    assert base64.b64encode(b"https://kafka.e").decode() not in str(caught.value)


def test_missing_or_partial_aws_credentials_are_named(no_aws_credentials, monkeypatch):
    with pytest.raises(StreamqError, match="kafka_aws_region: found no AWS credentials"):
        login_for(kafka_aws_region="eu-west-1")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", KEY_ID)
    with pytest.raises(StreamqError, match="PartialCredentialsError"):
        login_for(kafka_aws_region="eu-west-1")


def test_without_the_signer_the_error_names_the_extra(no_aws_credentials, monkeypatch):
    monkeypatch.setitem(sys.modules, "aws_msk_iam_sasl_signer.MSKAuthTokenProvider", None)
    with pytest.raises(ConfigError, match=r"pip install 'streamq\[msk\]'"):
        login_for(kafka_aws_region="eu-west-1")
