"""Runs the real monitor against the demo's broker, and shows each phase of the scenario."""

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
from streamq.demo.screen import WATCHED_QUANTILE, Phase, current_phase, render_screen
from streamq.demo.traffic import WEIGHTS, Traffic
from streamq.report.publication import Publication
from streamq.service.report_loop import Pipeline
from streamq.service.run import from_kafka, serve

_USER_SETTINGS = {*ServerConfig.model_fields, "windows"}

_log = logging.getLogger(__name__)


def run_demo(config: Config) -> None:
    """Run the demo until it is interrupted."""
    broker = DemoBroker(Traffic(np.random.default_rng(1)))
    _log.info("Started a built-in Kafka broker at %s, with made-up traffic.", broker.address)
    console = Console()
    can_redraw = console.is_terminal and not console.is_dumb_terminal
    live = Live(console=console, auto_refresh=False, vertical_overflow="crop")
    last_printed = Phase.STARTING

    @contextmanager
    def open_pipeline(
        config: Config, stop: threading.Event, rng: np.random.Generator
    ) -> Iterator[Pipeline]:
        with from_kafka(config, stop, rng) as pipeline, broker.producing():
            yield pipeline

    def observe(publication: Publication, url: str) -> None:
        nonlocal last_printed
        report, elapsed = publication.report, broker.elapsed
        if report.accepted:
            broker.start_scenario()
        unicode = not console.options.ascii_only
        rendered = render_screen(report, elapsed, url, width=console.width, unicode=unicode)
        if can_redraw:
            live.start()
            live.update(rendered, refresh=True)
        elif (phase := current_phase(report, elapsed)) > last_printed:
            # The output cannot be redrawn, as with a pipe, so print each phase once.
            last_printed = phase
            console.print(rendered, "")

    try:
        serve(demo_config(config, broker.address), open_pipeline, observe)
    finally:
        live.stop()


def demo_config(config: Config, address: str) -> Config:
    """Return the config for reading the demo's broker at `address`.

    It keeps the user's server settings, windows and quantiles, and ignores the settings that
    describe the user's own events.
    """
    defaults = Config(
        brokers=(address,),
        topic=(TOPIC,),
        interval=1,
        checkpoints=False,
        weights=WEIGHTS,
        failure=("status>=500",),
        quantiles=(*config.quantiles, 0.5, WATCHED_QUANTILE),
    )
    return defaults.model_copy(
        update={k: getattr(config, k) for k in config.model_fields_set & _USER_SETTINGS}
    )
