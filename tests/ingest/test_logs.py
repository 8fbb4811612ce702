"""Tests reading text logs, from files, from streams and from Kafka messages."""

import contextlib
import json
import random
from datetime import UTC, datetime

import pytest
from pydantic import ValidationError

from streamq.config import Config
from streamq.config.input import InputConfig
from streamq.errors import ConfigError, StreamqError
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.formats.reader import TextReader
from streamq.state.checkpoint.identity import identity_of
from tests.support.decoding import NOW, decode, notes, read, rejected, rows, values

TIME = int(datetime(2026, 3, 9, 10, 0, 1, tzinfo=UTC).timestamp() * 1000)
EVENTS = [
    {"user_id": "192.0.2.1", "value": 12.5, "arm": "control", "ts": TIME},
    {"user_id": "2001:db8::7", "value": 300, "arm": "canary", "ts": TIME},
]
JSON = '{"ts":"2026-03-09T10:00:01Z","user_id":"USER","arm":"ARM","value":VALUE}'
LOGFMT = r'ts=2026-03-09T10:00:01Z msg="a \"value=9\" b" user_id=USER arm="ARM" value=VALUE'
NGINX = (
    '$remote_addr - $remote_user [$time_local] "$request" $status "$http_user_agent" '
    "$upstream_response_time $cookie_arm $request_time"
)
NGINX_LINE = 'USER - a b [09/Mar/2026:11:30:01 +0130] "GET / HTTP/1.1" 200 "c 7" 1, 2 : - ARM VALUE'
NGINX_FIELDS = {"user": "remote_addr", "value": "request_time", "arm": "cookie_arm"}
W3C = "#Fields: date time c-ip cs(User-Agent) s-sitename time-taken"
W3C_FIELDS = {"user": "c-ip", "value": "time-taken", "arm": "s-sitename", "log_format": W3C}
ALB = (
    "h2 2026-03-09T10:00:01.000400Z app/a/1f USER:4431 - 0.001 VALUE 0.000 200 200 5 9 "
    r'"GET https://a.example:443/ HTTP/2.0" "b \"c\" d" - - ARM "Root=1-2-3"'
)
ALB_FIELDS = {"user": "client_ip", "value": "target_processing_time", "arm": "target_group_arn"}
HAPROXY = "USER:4431 [09/Mar/2026:10:00:01.000] www~ ARM/web1 "
HAPROXY_HTTP = HAPROXY + '1/0/2/3/VALUE 200 9 - - ---- 1/1/1/1/0 0/0 {a: b|c} {} "GET / HTTP/1.1"'
HAPROXY_FIELDS = {"user": "client_ip", "value": "Ta", "arm": "backend"}
LOGS = {
    "compose": (f"web-1  | {JSON}", {}),
    "compose, colored": (f"\x1b[36mweb_1  |\x1b[0m 2026-03-09T10:00:02.5Z {JSON}", {}),
    "kubectl": (f"[pod/web-7d/app] 2026-03-09T10:00:02.123456789Z {JSON}", {}),
    "cri": (f"2026-03-09T11:00:02.1+01:00 stderr F {JSON}", {}),
    "twice": (json.dumps(JSON), {}),
    "docker": (
        json.dumps({"log": JSON + "\n", "stream": "stdout"}),
        {"user": "log.user_id", "value": "log.value", "arm": "log.arm", "time": "log.ts"},
    ),
    "logfmt": (LOGFMT, {}),
    "logfmt, after words": (f"web-1 | 10:00:01 INFO done {LOGFMT}", {}),
    "logfmt, named": (LOGFMT, {"format": "logfmt"}),
    "nginx": (NGINX_LINE, {"log_format": NGINX, **NGINX_FIELDS}),
    "nginx, in compose": (f"proxy-1 | {NGINX_LINE}", {"log_format": NGINX, **NGINX_FIELDS}),
    "nginx, bars": (
        "USER|2026-03-09T10:00:01+00:00|a b|ARM|VALUE",
        {"log_format": "$remote_addr|$time_iso8601|$a|$cookie_arm|$request_time", **NGINX_FIELDS},
    ),
    "apache": (
        r'USER - - [09/Mar/2026:05:00:01 -0500] "GET /\" 1 HTTP/1.1" 200 "a\\" ARM VALUE',
        {
            "log_format": r'LogFormat "%h %l %u %t \"%r\" %>s \"%{Referer}i\" %{X-Arm}o %D" timed',
            **{"user": "remote_host", "value": "%D", "arm": "sent_http_x_arm"},
        },
    ),
    "apache, a time in pieces": (
        "09/Mar/2026 12:00:01.000 +0200 USER:80 ARM VALUE",
        {
            "log_format": "%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t %a:%{remote}p %{a}C %{ms}T",
            **{"user": "remote_addr", "value": "duration_ms", "arm": "cookie_a"},
        },
    ),
    "iis": ('2026-03-09 10:00:01 USER "a+b ARM VALUE', W3C_FIELDS),
    "cloudfront": ("2026-03-09\t10:00:01\tUSER\ta b\tARM\tVALUE", W3C_FIELDS),
    "w3c, quoted": ('2026-03-09 10:00:01 "USER" "a ""b"" c" ARM VALUE', W3C_FIELDS),
    "alb, old": (ALB, ALB_FIELDS),
    "alb": (
        ALB + ' "-" "-" 0 2026-03-09T10:00:00Z "forward" "-" "-" "a:1 b:2" "502 200" "-" "-" T "x"',
        {"format": "alb", **ALB_FIELDS},
    ),
    "elb": (
        '2026-03-09T10:00:01.000Z ARM USER:4431 10.0.0.1:80 0.1 VALUE 0.2 - - 5 9 "- - - " "-" - -',
        {"user": "client_ip", "value": "backend_processing_time", "arm": "elb"},
    ),
    "haproxy": (HAPROXY_HTTP, HAPROXY_FIELDS),
    "haproxy, syslog": (f"Mar  9 10:00:01 edge haproxy[7]: {HAPROXY_HTTP}", HAPROXY_FIELDS),
    "haproxy, cut": (f"<134>1 - edge haproxy 7 - - {HAPROXY_HTTP[:-6]}", HAPROXY_FIELDS),
    "haproxy, tcp": (HAPROXY + "0/1/VALUE 9 -- 1/1/1/1/0 0/0", {**HAPROXY_FIELDS, "value": "Tt"}),
}


def lines_of(name):
    line = LOGS[name][0]
    return [
        line.replace("USER", e["user_id"])
        .replace("ARM", e["arm"])
        .replace("VALUE", str(e["value"]))
        for e in EVENTS
    ]


def comparable(*batches):
    return [(key.arm, *rest) for key, *rest in rows(*batches)]


def feed(text, size=10**6, **settings):
    """Read `text` as a stream that arrives in chunks."""
    decoder, data = Decoder(InputConfig(**settings)), text.encode()
    reader = TextReader(decoder)
    fed = [reader.feed(data[pos : pos + size]) for pos in range(0, len(data), size)]
    return [decoder.interpret(found, NOW) for found in [*fed, reader.feed(b"", True)] if found]


@pytest.fixture
def load(tmp_path):
    def load(text, **settings):
        (tmp_path / "log").write_bytes(text.encode())
        return read(tmp_path / "log", **settings)

    return load


@pytest.mark.parametrize("name", LOGS)
def test_every_log_gives_the_same_events_however_it_arrives(load, name):
    (first, second), settings = lines_of(name), LOGS[name][1]
    text = f"{first}\r\nstarting\n\n{second}\n"
    messages = decode(f"{first}\n".encode(), b"starting", second.encode(), None, **settings)
    reason = "wrong_columns" if settings is W3C_FIELDS else "malformed"
    assert comparable(messages) == comparable(decode(*EVENTS))
    assert rejected(messages) == [(1, reason), (3, "tombstone")]
    for batches in load(text, **settings), feed(text, 13, **settings):
        assert comparable(*batches) == comparable(messages)
        assert (rejected(*batches), notes(*batches)) == ([(2, reason)], {})


@pytest.mark.parametrize("name", LOGS)
def test_a_missing_field_lists_the_fields_and_no_record(load, name):
    settings = LOGS[name][1]
    with pytest.raises(ConfigError, match='no field "nobody"; found: ') as caught:
        load("\n".join(lines_of(name)) + "\n", **settings | {"user": "nobody"})
    assert settings.get("user", "user_id") in str(caught.value)
    assert "192.0" not in str(caught.value)


def test_a_late_field_of_a_load_balancer():
    lines = [lines_of(name)[0].encode() for name in ("alb", "alb, old")]
    decoded = decode(*lines, **ALB_FIELDS | {"arm": "target_status_code_list"})
    assert [arm for arm, *_ in comparable(decoded)] == ["502 200", "all"]


def test_formats_can_share_a_topic():
    names = ["compose", "logfmt", "twice", "cri", "logfmt, after words"]
    messages = [line.encode() for name in names for line in lines_of(name)]
    assert comparable(decode(*messages, *EVENTS)) == comparable(decode(*EVENTS * 6))
    assert len(rejected(decode(*messages, format="json"))) == 4


def test_damaged_lines_never_crash_and_cost_only_themselves():
    rng = random.Random(3)
    for name, (_, settings) in LOGS.items():
        good, damaged = lines_of(name)[0].encode(), []
        for _ in range(300):
            line = bytearray(good[: rng.choice([rng.randrange(len(good)), None])])
            for _ in range(rng.randrange(3)):
                pos = rng.randrange(len(line) + 1)
                line[pos : pos + rng.randrange(4)] = rng.choices(b' "\\=|:,[]{\t\n\x1b\xff1', k=2)
            damaged.append(bytes(line))
        together = decode(*damaged, good, **settings)
        assert comparable(together)[-1] == comparable(decode(*EVENTS))[0]
        for row, line in enumerate(damaged[:15]):
            alone = [reason for _, reason in rejected(decode(line, **settings))]
            assert alone == [reason for at, reason in rejected(together) if at == row]
        with contextlib.suppress(StreamqError):
            feed(b"\n".join(damaged).decode(errors="replace"), **settings)


@pytest.mark.parametrize("name", ["nginx", "apache", "iis", "elb", "alb", "haproxy, tcp"])
def test_a_field_too_many_or_too_few_is_never_read_shifted(name):
    words, settings = lines_of(name)[0].split(" "), LOGS[name][1]
    for at in range(len(words) + 1):
        for changed in words[:at] + words[at + 1 :], [*words[:at], "7", *words[at:]]:
            assert values(decode(" ".join(changed).encode(), **settings)) in ([], [12.5])


@pytest.mark.parametrize(
    ("log_format", "line", "found"),
    [
        ("$a $request_time $b", "x 5 0.1 y", None),
        ('$a $request_time $b "$c"', 'x 5 0.1 y "z"', None),
        ("$a $request_time $http_user_agent", "x 5 0.1 y", None),
        ("$status $request_time $http_user_agent", "200 0.1 x 5", "0.1"),
        ("$a|$request_time|$b", "x|5|0.1|y", None),
        ("$a | $request_time | $b", "x | 5 | 0.1 | y", None),
        (r"$a\t$request_time\t$b", "x y\t0.1\tz 5", "0.1"),
        ("ua=$http_user_agent rt=$request_time", "ua=x 5 y rt=0.1", "0.1"),
        ("$time_local $request $request_time", "1/Jan/2026 +0000 GET / HTTP/1.1 0.1", "0.1"),
        ("$http_x_forwarded_for $host$uri $request_time", "1.1.1.1, 2.2.2.2 a/b 0.1", "0.1"),
        ("$a $request_time", "x 0.1\ny 5", None),
        ("$a $request_time", "x 0.1 ", "0.1"),
        ("$upstream_response_time $status", "0.1, 0.2 : 0.3 200", "0.1, 0.2 : 0.3"),
        ('"$upstream_response_time" $a', '"-, 0.2" x', "-, 0.2"),
    ],
)
def test_where_a_field_ends(log_format, line, found):
    value = "request_time" if "$request_time" in log_format else "upstream_response_time"
    decoder = Decoder(InputConfig(log_format=log_format, value=value))
    records = decoder.records(Messages([line.encode()]))
    text = None if records.reject_codes[0] else records.columns[value].to_list()[0].decode()
    assert text == found


@pytest.mark.parametrize(
    "pasted",
    [
        '"$a b" $request_time',
        r"\"$a b\" ${request_time}",
        """'"$a b" $request_time'""",
        """'"$a b" '\n   '$request_time';""",
        """log_format  main  escape=json '"$a b" ' # Why.\n  "$request_time";""",
        r'"\"%{a}i b\" %{request_time}x" timed',
        'LogFormat "\\"%400,501{a}i b\\" \\\n%{request_time}x" timed',
        r'CustomLog logs/access_log "\"%U b\" %{request_time}x" env=!quiet',
    ],
)
def test_a_format_as_people_paste_it(pasted):
    assert values(decode(b'"x b" 7', log_format=pasted, value="request_time", no_user=True)) == [7]


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"log_format": " -  [] "}, "in single quotes"),
        ({"log_format": "%ci:%cp [%tr]"}, "not a variable of Apache"),
        ({"log_format": "#Fields:"}, "names"),
        ({"format": "nginx"}, "needs log_format"),
        ({"format": "alb", "log_format": "$a"}, "not both"),
    ],
)
def test_a_bad_setting_is_explained(settings, message):
    with pytest.raises(ValidationError, match=message):
        InputConfig(**settings)


def test_state_belongs_to_its_log_format():
    assert "log_format" in identity_of(Config(log_format=NGINX)).keys() - identity_of(Config())


def test_a_format_that_fits_no_line_says_where(load):
    text = lines_of("nginx")[0] + "\n"
    with pytest.raises(ConfigError, match=r"closest differs at \$request_time or"):
        load(text, log_format=NGINX + " $pipe", **NGINX_FIELDS)
    with pytest.raises(ConfigError, match="no line is in the format alb"):
        load(text, format="alb")


@pytest.mark.parametrize(
    "line",
    [
        lines_of("nginx")[0],
        lines_of("iis")[0],
        "web-1  | served 192.0.2.1 in 5 ms",
        "2026-03-09 10:00:01,123 INFO 192.0.2.1, ok",
        '192.0.2.1 - - [09/Mar/2026:10:00:01 +0000] "GET / HTTP/1.1" 200 "a, b; c" rt=1 ut=2',
    ],
)
def test_an_unknown_log_names_the_setting_and_echoes_nothing(load, line):
    with pytest.raises(StreamqError, match="--log-format") as caught:
        load(f"{line}\n" * 3)
    assert "192.0" not in str(caught.value)


def test_a_table_with_a_pair_in_a_cell_is_not_logfmt(load):
    with pytest.raises(ConfigError, match="found: note, ms"):
        load("note,ms\nok,1\nset value=5 a=b,2\nok,3\n", no_user=True)


def test_a_w3c_log_may_have_no_records(load):
    assert load(f"#Version: 1.0\n{W3C}\n") == []


def test_xml_is_refused(load):
    with pytest.raises(StreamqError, match=r"XML.*as CSV") as caught:
        load('<?xml version="1.0"?>\n<results>\n<sample t="1" tn="a"/>\n</results>\n', value="t")
    assert "found" not in str(caught.value)


def test_w3c_fields_may_change(load):
    text = (
        "9 9\n#Software: x\n#Fields: date time c-ip time-taken\n2026-03-09 10:00:01 a 1\n"
        "\ufeff#Version: 1.0\n#Fields: time-taken sc-status time c-ip date\n"
        "2 200 10:00:01 a 2026-03-09\n2026-03-09 10:00:01 a 9\n#Fields: c-ip sc-status\na 200\nb"
    )
    settings = {"user": "c-ip", "value": "time-taken"}
    for batches in load(text, **settings), feed(text[4:], 5, **settings, time="time"):
        assert [row[2:] for row in rows(*batches)] == [(TIME, 1), (TIME, 2)]
        reasons = [reason for _, reason in rejected(*batches)]
        assert reasons[-3:] == ["wrong_columns", "missing_value", "truncated"]


@pytest.mark.parametrize(
    ("line", "found"),
    [
        ("value=1", 1),
        ('\tvalue="1"  cached a= b=c=d', 1),
        (r'value="\u0031" a="\x"', 1),
        ("value=1 value=1", 1),
        ("value=1 value=2", "malformed"),
        ("value=1 234", "malformed"),
        ('value=1 a="b', "malformed"),
        ('value="1"2', "malformed"),
        ("value=1\na=2", "malformed"),
        ("# value=1", "malformed"),
        ('e":"a value=1 b=2"}', "malformed"),
        ("YWJjZA==", "malformed"),
        ('xvalue=1 a="b value=2"', "missing_value"),
        ("2026-03-09T10:00:01Z stdout P a=b value=1", "malformed"),
    ],
)
def test_logfmt(line, found):
    decoded = decode(line.encode(), no_user=True)
    assert [*values(decoded), *decoded.rejections.reasons] == [found]


def test_a_last_value_that_may_be_cut_is_noted(load):
    assert notes(*load("user_id=a value=1")) == {"unterminated_line": 1}
    assert notes(*load("user_id=a value=1 b=c")) == {}


def test_an_oversized_line_costs_only_itself():
    decoded = decode(b"value=1 a=" + b"b" * 99, b"value=2", no_user=True, max_message_bytes=50)
    assert (values(decoded), rejected(decoded)) == ([2], [(0, "too_large")])


def test_the_prefix_gives_fields(load):
    text = "Attaching to old-1\n" + "old-1  | ready to serve\n" * 20
    text += 'old-1  | 2026-03-09T10:00:01Z {"value": 1}\n'
    settings = {"no_user": True, "arm": "prefix.name", "time": "prefix.time"}
    for batches in load(text, **settings), feed(text, 30, **settings):
        assert comparable(*batches) == [("old-1", 0, TIME, 1)]


def test_json_among_logfmt_is_still_json(load):
    assert values(*load('a=1 value=9\n{"value": 1}\n', no_user=True)) == [1]
    assert values(*load('a=1 value=9\n{"b": 1}\n', no_user=True)) == [9]
