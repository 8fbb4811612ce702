"""`streamq demo`: runs the monitor on simulated traffic in which a canary regresses."""

import click

from streamq.cli import options
from streamq.config import Config


@click.command(name="demo")
@options.listen
@options.configured
def command(config: Config) -> None:
    """Watch a canary go wrong, with nothing else installed."""
    from streamq.demo.scenario import run_demo

    run_demo(config)
