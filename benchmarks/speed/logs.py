"""How fast each format of log is decoded into events, beside JSON lines with the same events."""

import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import polars as pl

from benchmarks.speed import workload
from streamq.config.input import InputConfig
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.files import read_files

BASELINE = "JSON lines"
EVENTS = 300_000
POLL = 5000
START_MS = 1_767_225_600_000

_AGENT = "Mozilla/5.0 (X11; Linux x86_64; rv:140.0) Gecko/20100101 Firefox/140.0"
_JSON = (
    '{"ts":<ms>,"user_id":"<ip>","experiment":"checkout","arm":"<arm>","metric":"latency",'
    '"value":<value>}'
)
_FIELDS = (
    "#Fields: date time s-sitename cs-method cs-uri-stem s-port c-ip cs(User-Agent) sc-status "
    "time-taken"
)
_COMBINED = f'<ip> - - [<clf> +0000] "GET /pay HTTP/1.1" 200 612 "-" "{_AGENT}" <value> <arm>'


class Log(NamedTuple):
    line: str
    """A line, with each of the event's fields named in angle brackets."""
    settings: dict
    header: str = ""


LOGS = {
    BASELINE: Log(_JSON, {}),
    "JSON behind a Compose prefix": Log(f"web-1  | {_JSON}", {}),
    "JSON behind a CRI prefix": Log(f"<iso> stdout F {_JSON}", {}),
    "logfmt": Log(
        'ts=<iso> level=info msg="request done" user_id=<ip> experiment=checkout arm=<arm> '
        "metric=latency value=<value>",
        {},
    ),
    "W3C": Log(
        f"<date_time> <arm> GET /pay 443 <ip> {_AGENT.replace(' ', '+')} 200 <value>",
        {"user": "c-ip", "value": "time-taken", "arm": "s-sitename"},
        _FIELDS,
    ),
    "nginx": Log(
        _COMBINED,
        {
            "log_format": '$remote_addr - $remote_user [$time_local] "$request" $status '
            '$body_bytes_sent "$http_referer" "$http_user_agent" $request_time $cookie_arm',
            **{"user": "remote_addr", "value": "request_time", "arm": "cookie_arm"},
        },
    ),
    "HAProxy": Log(
        "Jan  1 00:00:00 edge haproxy[812]: <ip>:50312 [<clf>.123] www <arm>/web1 0/0/1/9/<value> "
        '200 612 - - ---- 3/3/1/1/0 0/0 "GET /pay HTTP/1.1"',
        {"user": "client_ip", "value": "Ta", "arm": "backend"},
    ),
    "AWS ALB": Log(
        "https <iso> app/shop/0f3a9c1d5e7b2468 <ip>:50312 10.0.0.7:80 0.000 <value> 0.000 200 200 "
        f'310 612 "GET https://shop.example:443/pay HTTP/1.1" "{_AGENT}" TLS_AES_128_GCM_SHA256 '
        "TLSv1.3 arn:aws:elasticloadbalancing:eu-west-1:000000000000:targetgroup/<arm>/1b2c3d4e5f "
        '"Root=1-695b8a00-0a1b2c3d4e5f60718293a4b5" "shop.example" "session-reused" 0 <iso> '
        '"forward" "-" "-" "10.0.0.7:80" "200" "-" "-" TID_0a1b2c3d4e5f6071',
        {"user": "client_ip", "value": "target_processing_time", "arm": "target_group_arn"},
    ),
}


class Rates(NamedTuple):
    line_bytes: float
    file: list[float]
    """Events for each second of CPU time, in each round."""
    messages: list[float]


def lines_of(log):
    """The same events for every log, a thousand to a second."""
    user, ms = pl.col("user"), START_MS + pl.int_range(pl.len())
    moment = ms.cast(pl.Datetime("ms")).dt
    fields = {
        "ms": ms,
        "iso": moment.strftime("%Y-%m-%dT%H:%M:%S%.6fZ"),
        "clf": moment.strftime("%d/%b/%Y:%H:%M:%S"),
        "date_time": moment.strftime("%Y-%m-%d %H:%M:%S"),
        "ip": pl.format("10.1.{}.{}", user // 250, user % 250),
        "arm": pl.when(user % 2 == 0).then(pl.lit("control")).otherwise(pl.lit("canary")),
        "value": pl.col("value"),
    }
    pieces = log.line.replace(">", "<").split("<")
    line = pl.concat_str(fields[p] if i % 2 else pl.lit(p) for i, p in enumerate(pieces))
    return workload.events(EVENTS, 50_000).select(line.cast(pl.Binary)).to_series().to_list()


def rate(batches):
    start = time.process_time()
    count = sum(len(batch.events) for batch in batches)
    assert count == EVENTS
    return count / (time.process_time() - start)


def measure(rounds):
    """The formats take turns, so that they share any noise. The first round only warms up."""
    now, lines, rates = START_MS + EVENTS, {}, {}
    with tempfile.TemporaryDirectory() as folder:
        for name, log in LOGS.items():
            lines[name] = lines_of(log)
            Path(folder, name).write_bytes(b"\n".join([log.header.encode(), *lines[name], b""]))
            rates[name] = Rates(sum(map(len, lines[name])) / EVENTS, [], [])
        for _ in range(rounds + 1):
            for name, log in LOGS.items():
                decoder = Decoder(InputConfig(**log.settings))
                batches = read_files([str(Path(folder, name))], decoder, now, lambda _: None)
                rates[name].file.append(rate(batch for _, batch in batches))
                # A topic has no header, so the setting gives it.
                decoder = Decoder(InputConfig(**{"log_format": log.header, **log.settings}))
                polls = [Messages(lines[name][i : i + POLL]) for i in range(0, EVENTS, POLL)]
                rates[name].messages.append(rate(decoder.decode_messages(p, now) for p in polls))
    return {name: Rates(size, file[1:], polls[1:]) for name, (size, file, polls) in rates.items()}
