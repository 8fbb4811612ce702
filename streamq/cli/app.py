"""The entry point: finds the commands, and turns errors into one line and an exit code."""

import importlib
import logging
import os
import pkgutil
import sys

import click

from streamq.cli import commands
from streamq.errors import ConfigError, StreamqError
from streamq.formatting import printable


class _Commands(click.Group):
    """Imports a command only when it is wanted, which keeps start-up short."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        """Numba turns a Ctrl-C that arrives during a kernel into a chain of SystemErrors."""
        try:
            return super().invoke(ctx)
        except SystemError as error:
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise


class _Log(logging.Handler):
    """Writes to whatever standard error is now, so that lines appear above a live display."""

    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        click.echo(level + printable(record.getMessage()), file=sys.stderr)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streamq", prog_name="streamq")
def app() -> None:
    """Live P50, P95 and P999 with error bars that respect clustering by user.

    New here? Run `streamq demo`.
    """


def main() -> None:
    log = logging.getLogger("streamq")
    log.setLevel(logging.INFO)
    log.addHandler(_Log())
    try:
        app(prog_name="streamq")
    except StreamqError as error:
        log.error("%s", error)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
    except BrokenPipeError:
        # The reader has gone, as with `| head`. Keep Python from complaining as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
