"""Runs the real monitor on the demo's broker, and tells what is happening."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
from rich.console import Console
from rich.live import Live

from streamq.config import Config
from streamq.config.server import ServerConfig
from streamq.demo.broker import TOPIC, DemoBroker
from streamq.demo.screen import WATCHED, Act, act_of, screen
from streamq.demo.traffic import WEIGHTS, Traffic
from streamq.report.publication import Publication
from streamq.service.report_loop import Pipeline
from streamq.service.run import from_kafka, serve

_KEPT = {*ServerConfig.model_fields, "windows"}

_log = logging.getLogger(__name__)


def run_demo(config: Config) -> None:
    broker = DemoBroker(Traffic(np.random.default_rng(1)))
    _log.info("Started a built-in Kafka broker at %s, with made-up traffic.", broker.address)
    console = Console()
    redrawn = console.is_terminal and not console.is_dumb_terminal
    live = Live(console=console, auto_refresh=False, vertical_overflow="crop")
    told = Act.STARTING

    @contextmanager
    def open_pipeline(
        config: Config, stop: threading.Event, rng: np.random.Generator
    ) -> Iterator[Pipeline]:
        with from_kafka(config, stop, rng) as pipeline, broker.producing():
            yield pipeline

    def observe(publication: Publication, url: str) -> None:
        nonlocal told
        report, elapsed = publication.report, broker.elapsed
        if report.accepted:
            broker.begin_story()
        unicode = not console.options.ascii_only
        picture = screen(report, elapsed, url, width=console.width, unicode=unicode)
        if redrawn:
            live.start()
            live.update(picture, refresh=True)
        elif (act := act_of(report, elapsed)) > told:  # A pipe gets each act once.
            told = act
            console.print(picture, "")

    try:
        serve(for_demo(config, broker.address), open_pipeline, observe)
    finally:
        live.stop()


def for_demo(config: Config, address: str) -> Config:
    """Takes the user's settings for serving, and none that describes their own events."""
    ours = Config(
        brokers=(address,),
        topic=(TOPIC,),
        interval=1,
        checkpoints=False,
        weights=WEIGHTS,
        quantiles=(*config.quantiles, 0.5, WATCHED),
    )
    return ours.model_copy(update={k: getattr(config, k) for k in config.model_fields_set & _KEPT})
