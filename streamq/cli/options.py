"""The flags that commands share.

Each flag sets the config key of the same name. Values are passed on as text for `Config` to parse.
"""

import functools
import os
from collections.abc import Callable
from typing import Any

import click

from streamq.config import Config
from streamq.config.load import load_config

Decorator = Callable[[Callable[..., None]], Callable[..., None]]


def setting(key: str, metavar: str | None, help: str, *, multiple: bool = False) -> Decorator:
    """Return the flag for the config key `key`. With no `metavar`, it is an on/off switch."""
    name = key.replace("_", "-")
    if metavar is None:
        switch = f"--{name}" if key.startswith("no_") else f"--{name}/--no-{name}"
        return click.option(switch, key, is_flag=True, default=None, help=help)
    return click.option(f"--{name}", key, metavar=metavar, multiple=multiple, help=help)


def combine(*decorators: Decorator) -> Decorator:
    """Combine decorators into one, as if they were written one above the other."""
    return lambda command: functools.reduce(lambda f, add: add(f), reversed(decorators), command)


def configured(command: Callable[..., None]) -> Callable[..., None]:
    """Add `--config`, and pass `command` one `config` argument in place of its `setting` flags."""

    @click.option("--config", "config_file", metavar="FILE", help="A streamq.toml to read.")
    @functools.wraps(command)
    def run(config_file: str | None, **arguments: Any) -> None:
        flags = {key: arguments.pop(key) for key in list(arguments) if key in Config.model_fields}
        given = {
            key: ",".join(value) if isinstance(value, tuple) else value
            for key, value in flags.items()
            if value is not None and value != ()
        }
        path = config_file or os.environ.get("STREAMQ_CONFIG")
        command(config=load_config(path, os.environ, given), **arguments)

    return run


files = click.argument("files", metavar="FILE...", nargs=-1, required=True)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON instead of tables.")

fields = combine(
    setting("user", "FIELD", "The field with the user id.  [default: user_id]"),
    setting("value", "FIELD", "The field with the value.  [default: value]", multiple=True),
    setting("time", "FIELD", "The field with the event's time.  [default: ts]"),
    setting(
        "arm", "FIELD", "The field with the arm, or a map of arms, or PREFIX*.  [default: arm]"
    ),
    setting("experiment", "FIELD", "The field with the experiment.  [default: experiment]"),
    setting("metric", "FIELD", "The field with the metric's name.  [default: metric]"),
    setting("failure", "TEST", "What makes an event a failure, as in status>=500.", multiple=True),
    setting("host", "FIELD", "The field with the machine or pod that served the event."),
    setting("build", "FIELD", "The field with the version. Each is compared with the last."),
    setting("segments", "FIELDS", "Fields whose values get series of their own.", multiple=True),
    setting("sample_weight", "FIELD", "The field with how many events a sampled one stands for."),
    setting("no_user", None, "Declare that every event is independent of the others."),
    setting("filter", "TEST", "Keep only records that pass, as in type=Point.", multiple=True),
    setting("scale", "FACTOR", "Multiply values, as by 1000 from seconds to milliseconds."),
    setting(
        "time_format", "FORMAT", 'An epoch unit (s, ms, us, ns), excel, or as in "%d/%m/%Y %H:%M".'
    ),
    setting("time_zone", "ZONE", "The zone of times that name none.  [default: UTC]"),
    setting("format", "NAME", "One of json, logfmt, otlp, alb, elb and haproxy.  [default: auto]"),
    setting("log_format", "TEXT", "A text log's nginx log_format or Apache LogFormat."),
    setting("max_message_bytes", "N", "The longest record or document.  [default: 4194304]"),
    setting("encoding", "NAME", "The encoding of text files, such as cp1251."),
    setting("decimal", "point|comma", "The decimal mark in CSV files."),
)

control = setting(
    "control", "ARM", "The arm that the others are compared with.  [default: control]"
)

analysis = combine(
    control,
    setting("quantiles", "LIST", "[default: 0.5,0.95,0.999]"),
    setting("unit", "UNIT", "The values' unit, as in ms or latency=ms.", multiple=True),
)

verdicts = combine(
    setting("objectives", "LIST", "Thresholds, as in 'latency_ms:p95<300'.", multiple=True),
    setting("resolution", "STEP", "The step to which values were rounded, or 0 for counts."),
    setting("higher_is_better", "METRICS", "Metrics for which a fall is the regression."),
    setting("tolerance", "LIFT", "How much worse an arm may be and still pass.  [default: 0.05]"),
    setting("warm_up", "TIME", "For how long a new run or host is not judged, as in 2m."),
)

new_normal_after = setting(
    "new_normal_after", "TIME", "When a slowdown that lasts becomes normal.  [default: 24h]"
)

topics = combine(
    setting("brokers", "LIST", "Kafka brokers, as HOST:PORT,HOST:PORT."),
    setting("topic", "NAME", "A topic to read, or ^PATTERN. Repeat it for more.", multiple=True),
    setting("schema_registry", "URL", "The registry, for Avro, Protobuf and JSON Schema."),
)

bins = setting("bins", "LAYOUT", "Coarser bins, as in linear:100:0:2000, or a bin file.")

listen = setting("listen", "HOST:PORT", "Where to serve.  [default: 127.0.0.1:9464]")
