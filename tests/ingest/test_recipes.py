"""Runs the settings that docs/how-to/recipes.md shows, taken from the page itself."""

import csv
import json
import re
import tomllib
from collections import Counter
from pathlib import Path

from streamq.analysis.files import now_ms
from streamq.config import Config
from streamq.ingest.decoder import Decoder, Messages
from tests.support.decoding import NOW, notes, rejected, rows, values
from tests.support.decoding import read as read_with
from tests.support.processes import ROOT, Process, free_port, http_get, is_listening, require


def block(section, language):
    page = (ROOT / "docs" / "how-to" / "recipes.md").read_text()
    return re.search(rf"## {section}\n.*?```{language}\n(.*?)```", page, re.S)[1]


def settings(section):
    return tomllib.loads(block(section, "toml"))


def read(path, section):
    config = Config(**settings(section))
    own = set(config.model_fields_set) - {"control"}
    return read_with(path, **{key: getattr(config, key) for key in own})


def serve(tmp_path, section, server, paths):
    """Request `paths` from a real nginx that logs as `section` says. Its port stands for PORT."""
    nginx = require("nginx", "install nginx (apt-get install nginx-light)")
    port = free_port()
    scratch = ("client_body", "proxy", "fastcgi", "uwsgi", "scgi")
    (tmp_path / "nginx.conf").write_text(f"""
        daemon off; master_process off; pid {tmp_path}/pid; events {{}}
        http {{
            {"".join(f"{name}_temp_path {tmp_path};" for name in scratch)}
            {block(section, "nginx").replace("/var/log/nginx", str(tmp_path))}
            server {{ listen 127.0.0.1:{port}; {server.replace("PORT", str(port))} }}
        }}""")
    with Process([nginx, "-e", "stderr", "-c", tmp_path / "nginx.conf"]) as process:
        process.wait_for(lambda: is_listening(port), "nginx")
        for path in paths:
            http_get(f"http://127.0.0.1:{port}{path}")
        process.stop()


def test_nginx(tmp_path):
    started = now_ms()
    serve(tmp_path, "nginx", "return 200;", ["/", "/healthz", "/a%22b%0A%FF"])
    log = tmp_path / "streamq.log"
    log.write_bytes(log.read_bytes().replace(b'"request":"0.', b'"request":"1.'))
    batches = read(log, "nginx")
    assert Counter(key.segment for key, *_ in rows(*batches)) == {(): 2, (("method", "GET"),): 2}
    assert all(abs(time - started) < 600_000 for _, _, time, _ in rows(*batches))
    assert all(1000 <= value < 2000 for value in values(*batches))
    assert (rejected(*batches), notes(*batches)["filtered"]) == ([], 1)


def test_nginx_text(tmp_path):
    started, section = now_ms(), "nginx, as it logs today"
    server = """
        location /ok { access_log off; return 200; }
        location /bad { access_log off; return 502; }
        location /direct { return 200; }
        location @again { rewrite ^ /ok break; proxy_pass http://127.0.0.1:PORT; }
        location /twice {
            proxy_pass http://127.0.0.1:PORT/bad;
            proxy_intercept_errors on; error_page 502 = @again;
        }"""
    serve(tmp_path, section, server, ["/direct", '/direct"\\', "/twice"])
    log, pasted = tmp_path / "access.log", block(section, "nginx").partition("access_log")[0]
    for log_format in settings(section)["log_format"], pasted:
        batches = read_with(log, **settings(section) | {"log_format": log_format})
        assert (len(rows(*batches)), rejected(*batches)) == (3, [])
        assert all(abs(time - started) < 600_000 for _, _, time, _ in rows(*batches))
    decoder = Decoder(Config(log_format=pasted))
    sample = decoder.records(Messages(log.read_bytes().splitlines())).sample_fields()
    assert sample["request"][1] == r"GET /direct\x22\x5C HTTP/1.1"
    assert re.fullmatch(r"[\d.]+ : [\d.]+", sample["upstream_response_time"][2])


def test_envoy():
    log = Path(__file__).with_name("envoy.jsonl")
    configured = re.findall(r'(\w+): "%', block("Envoy", "yaml"))
    assert set(json.loads(log.read_text().splitlines()[0])) == set(configured)
    events = [(key.arm, value) for key, _, _, value in rows(*read(log, "Envoy"))]
    assert events == [("stable", 8), ("canary", 27), ("stable", 13), ("canary", 25), ("all", 0)]


def test_k6(real_data):
    batches = read(real_data / "tools" / "k6.json", "k6")
    assert [key.metric for key, *_ in rows(*batches)] == ["http_req_duration"] * 99
    assert (rows(*batches)[0][2] // 60_000, rejected(*batches)) == (1582156284 // 60, [])


def test_jmeter(real_data):
    path = real_data / "tools" / "jmeter.csv"
    samples = list(csv.DictReader(path.read_text().splitlines()))
    events = rows(*read(path, "JMeter"))
    assert [(key.metric, time, value) for key, _, time, value in events] == [
        (s["label"], int(s["timeStamp"]), int(s["elapsed"]))
        for s in samples
        if s["success"] == "true"
    ]
    assert (len(samples), len({user for _, user, _, _ in events})) == (313, 5)


def test_web_vitals():
    beacons = [b'{"visitor":"v1","arm":"new","TTFB":80.5,"LCP":1204}', b'{"visitor":"v1","INP":48}']
    decoder = Decoder(Config(**settings("web-vitals")))
    decoded = decoder.decode_messages(Messages(beacons, timestamps=[NOW - 2, NOW - 1]), NOW)
    assert [(key.metric, key.arm, time, value) for key, _, time, value in rows(decoded)] == [
        ("LCP", "new", NOW - 2, 1204),
        ("INP", "all", NOW - 1, 48),
        ("TTFB", "new", NOW - 2, 80.5),
    ]
