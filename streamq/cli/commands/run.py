"""`streamq run`: starts the live monitor."""

import click

from streamq.cli import options
from streamq.cli.options import setting
from streamq.config import Config
from streamq.errors import ConfigError


@click.command(name="run")
@click.argument("stdin", metavar="[-]", required=False)
@options.topics
@setting("group", "NAME", "The consumer group, which also names the state.  [default: streamq]")
@options.listen
@setting("otlp_listen", "HOST:PORT", "Receive OTLP over HTTP here, in place of reading Kafka.")
@setting("tls_cert", "FILE", "A PEM certificate chain, which turns TLS on.")
@setting("tls_key", "FILE", "Its private key.")
@setting("interval", "TIME", "The time between reports.  [default: 5s]")
@setting("windows", "LIST", "The rolling windows.  [default: 5m,1h]")
@setting("state_dir", "DIR", "Where to keep checkpoints.  [default: in your state directory]")
@setting("checkpoint_interval", "TIME", "The time between checkpoints.  [default: 30s]")
@setting("checkpoints", None, "Whether one process keeps its state on disk.  [default: yes]")
@setting("cluster", None, "Share the work with the other replicas of the group.")
@setting("dead_letter_topic", "NAME", "A topic that receives rejected messages.")
@setting("webhook", "URL", "Where to post each change of decision.")
@options.fields
@options.analysis
@options.verdicts
@options.new_normal_after
@options.bins
@options.configured
def command(config: Config, stdin: str | None) -> None:
    """Monitor Kafka topics, or standard input with "-", and serve live reports."""
    if stdin not in (None, "-"):
        raise ConfigError(
            f'run takes no file. Use `streamq analyze {stdin}`, or "-" to follow a pipe.'
        )
    if stdin and config.cluster:
        raise ConfigError("--cluster needs Kafka, not standard input.")
    if config.otlp_listen and (stdin or config.topic or config.cluster or config.format != "otlp"):
        raise ConfigError(
            "--otlp-listen is the only input: it takes no topic, cluster or other format."
        )
    if not (stdin or config.topic or config.otlp_listen):
        raise ConfigError('nothing to read. Pass --brokers and --topic, or "-" for standard input.')
    if config.one_look:
        raise ConfigError("a monitor looks again and again, so one_look cannot be set.")
    if config.dead_letter_topic in config.topic:
        raise ConfigError("the dead-letter topic cannot be an input topic.")

    from streamq.export.terminal.report_tables import report_tables
    from streamq.export.terminal.tables import show
    from streamq.service.run import from_kafka, from_otlp, from_stdin, serve

    source = from_stdin if stdin else from_otlp if config.otlp_listen else from_kafka
    last = serve(config, source, webhook_url=config.webhook)
    if stdin and last:
        show(report_tables(last.report, config))
