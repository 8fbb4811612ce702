"""Puts a running monitor together: the server, a pipeline, and the signals that stop them."""

import gc
import logging
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import (
    AbstractContextManager,
    ExitStack,
    closing,
    contextmanager,
    nullcontext,
    suppress,
)

import numpy as np
from platformdirs import user_state_path
from pydantic import SecretStr

from streamq.config import Config
from streamq.errors import Stopped
from streamq.export.http import receiving_otlp, serving
from streamq.export.webhook import Webhook
from streamq.ingest.otlp_inbox import Inbox
from streamq.ingest.stdin_source import StdinSource
from streamq.kafka.source import KafkaSource
from streamq.report.publication import Publication
from streamq.report.reporter import Reporter
from streamq.service.cluster.replica import open_replica
from streamq.service.report_loop import Pipeline, run_monitor
from streamq.service.single_process import SingleProcessPipeline
from streamq.state.checkpoint.directory import StateDirectory
from streamq.state.checkpoint.frames import Json
from streamq.state.checkpoint.identity import identity_of
from streamq.state.checkpoint.writer import CheckpointWriter

Opener = Callable[[Config, threading.Event, np.random.Generator], AbstractContextManager[Pipeline]]

_log = logging.getLogger(__name__)


def serve(
    config: Config,
    open_pipeline: Opener,
    observe: Callable[[Publication, str], None] = lambda *_: None,
    *,
    webhook_url: SecretStr | None = None,
) -> Publication | None:
    """Run until a signal or the end of the input, and return the last publication.

    `observe` is given each publication and the server's URL. The webhook is not taken from
    `config`, so that the decisions of a demo never reach a real one.
    """
    gc.freeze()  # Collections then skip all that the imports made.
    reporter = Reporter(config)
    with (
        _stopping_on_signals() as stop,
        serving(config) as server,
        closing(Webhook(webhook_url.get_secret_value())) if webhook_url else nullcontext() as hook,
    ):
        warned: set[str] = set()

        def publish(publication: Publication) -> None:
            nonlocal warned
            if server.latest is None:
                _log.info("Serving at %s/ (metrics at /metrics).", server.url)
            if hook:
                publication = hook.announce(publication, reporter.decision_ids)
            server.publish(publication)
            for warning in set(publication.report.warnings) - warned:
                _log.warning("%s", warning)
            warned = set(publication.report.warnings)
            observe(publication, server.url)

        with suppress(Stopped), open_pipeline(config, stop, np.random.default_rng()) as pipeline:
            server.expect_report()  # The state is restored, however long that took.
            run_monitor(pipeline, config, publish, stop, reporter=reporter)
        return server.latest


def from_kafka(
    config: Config, stop: threading.Event, rng: np.random.Generator
) -> AbstractContextManager[Pipeline]:
    return (open_replica if config.cluster else _single_process)(config, stop, rng)


@contextmanager
def from_stdin(
    config: Config, stop: threading.Event, rng: np.random.Generator
) -> Iterator[Pipeline]:
    yield SingleProcessPipeline(config, StdinSource(config, sys.stdin.buffer), None, stop, rng)


@contextmanager
def from_otlp(
    config: Config, stop: threading.Event, rng: np.random.Generator
) -> Iterator[Pipeline]:
    """The port opens once the state is restored. Until then, senders retry."""
    inbox = Inbox(config)
    with _checkpoints(config, f"{config.group}-otlp", {}) as checkpoints:
        pipeline = SingleProcessPipeline(config, inbox, checkpoints, stop, rng)
        with receiving_otlp(config, inbox) as url:
            _log.info("Receiving OTLP at %s/v1/traces.", url)
            yield pipeline


@contextmanager
def _single_process(
    config: Config, stop: threading.Event, rng: np.random.Generator
) -> Iterator[Pipeline]:
    with ExitStack() as stack:
        source = stack.enter_context(closing(KafkaSource(config, stop)))
        identity = {"Kafka cluster": source.cluster_id}
        checkpoints = stack.enter_context(_checkpoints(config, source.group, identity))
        yield SingleProcessPipeline(config, source, checkpoints, stop, rng)


@contextmanager
def _checkpoints(
    config: Config, group: str, source: dict[str, Json]
) -> Iterator[CheckpointWriter | None]:
    """`source` identifies the input, beyond what the settings say."""
    if not config.checkpoints:
        yield None
        return
    path = config.state_dir or user_state_path("streamq") / group
    with closing(StateDirectory(path.expanduser())) as directory:
        identity = identity_of(config) | source
        with closing(CheckpointWriter(directory, identity, config.checkpoint_interval)) as writer:
            yield writer


@contextmanager
def _stopping_on_signals() -> Iterator[threading.Event]:
    """The first SIGTERM or Ctrl-C asks for a clean stop; a second one ends the process."""
    stop = threading.Event()
    signals = (signal.SIGINT, signal.SIGTERM)

    def handle(*_: object) -> None:
        for number in signals:
            signal.signal(number, signal.SIG_DFL)
        # Not on this thread, which the signal may have caught holding the event's lock.
        threading.Thread(target=stop.set).start()

    before = [signal.signal(number, handle) for number in signals]
    try:
        yield stop
    finally:
        for number, handler in zip(signals, before, strict=True):
            signal.signal(number, handler)
