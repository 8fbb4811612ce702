"""The routes, the token and TLS, against a real server on loopback."""

import gzip
import http.client
import json
import re
import socket
import ssl
from urllib.parse import urlsplit

import numpy as np
import pytest
import trustme
from cryptography.hazmat.primitives import serialization
from hdrh.histogram import HdrHistogram

from streamq.config import Config
from streamq.config.load import load_config
from streamq.errors import ConfigError, StreamqError
from streamq.events import Events
from streamq.export.http import serving
from streamq.export.http.responses import json_bytes
from streamq.report.model import Report
from tests.support.processes import TIMEOUT, Streamq
from tests.support.publications import ServedShard, key, monitor

GUARDED = ["/", "/metrics", "/api/v1/report", "/api/v1/hlog", "/api/v1/explain", "/page/overview"]
GUARDED += ["/page/catalogue", "/page/slice", "/other", "/healthz/../metrics"]


def ask(url, path, headers=(), method="GET", tls=None):
    address = urlsplit(url).netloc
    if tls:
        client = http.client.HTTPSConnection(address, timeout=TIMEOUT, context=tls)
    else:
        client = http.client.HTTPConnection(address, timeout=TIMEOUT)
    try:
        client.request(method, path, headers=dict(headers))
        response = client.getresponse()
        response.body = response.read()
        return response
    finally:
        client.close()


@pytest.fixture(scope="module")
def authority():
    return trustme.CA()


@pytest.fixture
def pems(authority, tmp_path):
    ours = authority.issue_cert("127.0.0.1")
    ours.cert_chain_pems[0].write_to_path(tmp_path / "cert")
    ours.private_key_pem.write_to_path(tmp_path / "key")
    authority.issue_cert("127.0.0.1").private_key_pem.write_to_path(tmp_path / "other")
    locked = serialization.load_pem_private_key(ours.private_key_pem.bytes(), None).private_bytes(
        serialization.Encoding.PEM,
        serialization.PrivateFormat.PKCS8,
        serialization.BestAvailableEncryption(b"passphrase"),
    )
    (tmp_path / "locked").write_bytes(locked)
    return tmp_path


def test_it_is_healthy_at_once_and_ready_after_the_first_report():
    paths = ["/healthz", "/metrics", "/", "/readyz", "/api/v1/report", "/api/v1/hlog"]
    with monitor() as live:
        assert [ask(live.url, path).status for path in paths] == [200] * 3 + [503] * 3
        live.add("all")
        report = live.publish()
        assert [ask(live.url, path).status for path in paths] == [200] * 6
        assert json.loads(ask(live.url, "/api/v1/report").body) == report.to_dict()
        assert ask(live.url, "/page/slice?arm=none").status == 404
        assert "default-src 'none'" in ask(live.url, "/").headers["Content-Security-Policy"]


def test_it_is_unhealthy_while_a_refresh_hangs():
    now, config = [0], Config(listen="127.0.0.1:0", interval=10)
    with serving(config, lambda: now[0]) as server:

        def status_after(seconds):
            now[0] += seconds
            return ask(server.url, "/healthz").status

        assert status_after(3600) == 200  # Still restoring.
        server.expect_report()
        assert [status_after(130), status_after(1)] == [200, 503]
        ServedShard(config, server).publish()
        assert [status_after(130), status_after(1)] == [200, 503]
        assert ask(server.url, "/healthz").body == b"no report for 131 s\n"


def test_it_is_read_only():
    with monitor() as live:
        for method in ("POST", "PUT", "DELETE", "PATCH"):
            assert ask(live.url, "/metrics", method=method).status == 405
        head, get = (ask(live.url, "/", method=method) for method in ("HEAD", "GET"))
        assert (head.body, int(head.headers["Content-Length"])) == (b"", len(get.body))


def test_a_body_is_made_and_compressed_once_for_each_publication(monkeypatch):
    calls = []
    compress, to_dict = gzip.compress, Report.to_dict
    monkeypatch.setattr(gzip, "compress", lambda *a, **k: calls.append("gzip") or compress(*a, **k))
    monkeypatch.setattr(Report, "to_dict", lambda self: calls.append("json") or to_dict(self))
    with monitor() as live:
        for _ in range(2):
            live.add("all")
            live.publish()
            for path in ["/metrics", "/api/v1/report"] * 3:
                packed = ask(live.url, path, {"Accept-Encoding": "br, GZIP;q=0.5"})
                plain = ask(live.url, path, {"Accept-Encoding": "gzip;q=0.0"})
                assert packed.headers["Content-Encoding"] == "gzip"
                assert gzip.decompress(packed.body) == plain.body
    assert calls == ["gzip", "json", "gzip"] * 2


@pytest.mark.parametrize("rows", [0, 1, 200, 201, 450])
def test_json_in_pieces_is_the_same_json(rows):
    content = {"a\n": [{"n": i} for i in range(rows)], "b": None, "c": [[], []]}
    assert json.loads(json_bytes(content)) == content


def test_the_token_guards_everything_but_the_probes():
    with monitor(http_token="s3cret") as live:
        live.add(key("private-arm"))
        live.publish()
        for given in ["", "Bearer", "Bearer s3cre", "Bearer s3crett", "Basic s3cret", "Bearer é"]:
            for path in GUARDED:
                response = ask(live.url, path, {"Authorization": given})
                assert response.status == 401
                assert response.headers["WWW-Authenticate"].startswith("Bearer")
                assert not re.search(b"private-arm|s3cret", response.body)
        assert [ask(live.url, path).status for path in ("/healthz", "/readyz")] == [200, 200]
        assert b"private-arm" in ask(live.url, "/metrics", {"Authorization": "bearer s3cret"}).body
        assert "s3cret" not in repr(live.config)


@pytest.mark.parametrize("token", ["", "two words"])
def test_an_unusable_token_is_refused_without_being_shown(token):
    with pytest.raises(ConfigError, match=r"STREAMQ_HTTP_TOKEN: http_token: should be") as caught:
        load_config(None, {"STREAMQ_HTTP_TOKEN": token}, {})
    assert "two words" not in str(caught.value)


def test_the_command_serves_tls_with_a_token_and_ignores_bad_clients(authority, pems):
    (pems / "token").write_text("s3cret\n")
    (config := pems / "streamq.toml").write_text(
        f"tls_cert = '{pems}/cert'\ntls_key = '{pems}/key'\nhttp_token.file = '{pems}/token'\n"
    )
    tls = ssl.create_default_context()
    authority.configure_trust(tls)
    with Streamq("demo", "--config", config, "--listen", "127.0.0.1:0") as demo:
        announced = re.compile(r"Serving at (https://\S+)/ ")
        url = demo.wait_for(lambda: announced.search(demo.stderr), "the address")[1]
        with pytest.raises((OSError, http.client.HTTPException)):
            ask(url, "/metrics")
        with pytest.raises(ssl.SSLCertVerificationError):
            ask(url, "/metrics", tls=ssl.create_default_context())
        assert ask(url, "/metrics", {"Bad Header": "x"}, tls=tls).status == 400
        assert ask(url, "/metrics", tls=tls).status == 401
        assert ask(url, "/metrics", {"Authorization": "Bearer s3cret"}, tls=tls).status == 200
        with socket.create_connection(("127.0.0.1", urlsplit(url).port)):  # Never shakes hands.
            assert demo.stop() == 0
        assert len(demo.stderr.splitlines()) == 2, demo.stderr


@pytest.mark.parametrize(
    ("cert", "private", "message"),
    [
        ("absent", "key", "tls_cert: cannot read .*absent: No such file"),
        ("cert", "-----BEGIN PRIVATE KEY-----", "tls_key: cannot read that file; give a path"),
        ("key", "cert", "tls_cert: .*key holds no certificate"),
        ("cert", None, "tls_key: .*cert holds no private key"),
        ("cert", "other", "tls_key: .*other is not the key of the certificate"),
        ("cert", "locked", "tls_key: .*locked has a passphrase"),
    ],
)
def test_a_bad_certificate_gets_one_clear_line(pems, cert, private, message):
    files = {"tls_cert": pems / cert, "tls_key": private and pems / private}
    with pytest.raises(ConfigError, match=message), monitor(**files):
        pass


def test_a_key_alone_does_not_leave_tls_silently_off():
    with pytest.raises(ConfigError, match="tls_key is set without tls_cert"):
        load_config(None, {}, {"tls_key": "key.pem"})


def test_a_port_in_use_gets_one_clear_line():
    with monitor() as first:
        address = urlsplit(first.url).netloc
        with pytest.raises(StreamqError, match=r"in use. Pass another"), monitor(listen=address):
            pass


def test_hlog_holds_the_chosen_window_of_the_chosen_series():
    with monitor() as live:
        ios = key("canary", os="ios")
        live.add("control")
        live.add("canary")
        live.add(ios, 500)
        live.publish(after=600)
        recent = live.add(ios, 3000, scale=2)
        live.publish()
        text = ask(live.url, "/api/v1/hlog?segment=os=ios&window=5m&scale=1000").body.decode()
        _, length, _, encoded = text.splitlines()[-1].split(",")
        histogram = HdrHistogram.decode(encoded.encode())
        assert histogram.get_total_count() == 3000
        expected = 1000 * np.quantile(recent, 0.95)
        assert histogram.get_value_at_percentile(95) == pytest.approx(expected, rel=0.005)
        assert 300 <= float(length) < 360
        for query, status, message in [
            ("", 400, "choose with the parameter arm; there is: canary, control."),
            ("arm=blue", 404, 'no arm "blue"; there is: canary, control.'),
            ("arm=canary&window=baseline", 400, 'no window "baseline"; there is: 1h, 5m, all.'),
            ("arms=canary", 400, 'no parameter "arms"'),
            ("arm=canary&scale=0", 400, "scale: should be a whole number"),
            ("arm=canary&scale=1", 422, "Choose another scale"),
        ]:
            response = ask(live.url, f"/api/v1/hlog?{query}")
            assert response.status == status
            assert message in json.loads(response.body)["error"]


def test_explain_is_served_from_the_reservoirs():
    rng = np.random.default_rng(0)
    size = rng.uniform(0, 100, 1500)
    with monitor(covariates="size") as live:
        columns = (
            np.zeros(1500, int),
            np.arange(1500, dtype="u8"),
            np.full(1500, int(live.now * 1e3)),
        )
        events = Events((key("all"),), *columns, size + rng.random(1500), covariates=size[:, None])
        live.shard.add(events, live.now)
        live.publish()
        (panel,) = json.loads(ask(live.url, "/api/v1/explain?quantile=0.5").body)["panels"]
        assert panel["curves"][0]["estimates"] == pytest.approx(panel["x"], abs=6)
        picture = ask(live.url, "/api/v1/explain?format=svg")
        assert picture.headers["Content-Type"] == "image/svg+xml"
        assert ask(live.url, "/api/v1/explain?by=colour").status == 400
