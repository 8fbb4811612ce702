"""The entry point. It finds the commands, and turns errors into a message and an exit code."""

import atexit
import codecs
import gc
import importlib
import io
import logging
import os
import pkgutil
import sys

import click

from streamq._kernels.first_run import assisted_compilation
from streamq.cli import commands
from streamq.errors import ConfigError, StreamqError
from streamq.formatting import printable

GC_THRESHOLD = 100_000
"""Imports make many objects that last, and each poll makes thousands that do not. At the default
threshold, both set off collections that cost more than the work does."""


class _LazyCommandGroup(click.Group):
    """Imports a command's module only when it is needed, which keeps start-up fast."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return [module.name for module in pkgutil.iter_modules(commands.__path__)]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = importlib.import_module(f"{commands.__name__}.{cmd_name}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        """Run the command, and recover a Ctrl-C that arrived during a compiled kernel.

        Numba wraps such a `KeyboardInterrupt` in a chain of `SystemError`s.
        """
        try:
            return super().invoke(ctx)
        except SystemError as error:
            cause: BaseException | None = error
            while isinstance(cause, SystemError):
                cause = cause.__cause__
            if isinstance(cause, KeyboardInterrupt):
                raise cause from None
            raise


class _StderrHandler(logging.Handler):
    """Logs to the current `sys.stderr`.

    A live display replaces that stream while it runs, so that log lines appear above it.
    """

    def emit(self, record: logging.LogRecord) -> None:
        level = f"{record.levelname.lower()}: " if record.levelno > logging.INFO else ""
        click.echo(level + printable(record.getMessage()), file=sys.stderr)


@click.group(cls=_LazyCommandGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="streamq", prog_name="streamq")
def app() -> None:
    """Live P50, P95 and P999 with error bars that respect clustering by user.

    New here? Run `streamq demo`.
    """


def _escape_unencodable(error: UnicodeError) -> tuple[str | bytes, int]:
    """Escape a character, except the ellipsis of a narrowed table, which must keep its width."""
    if isinstance(error, UnicodeEncodeError) and error.object[error.start] == "\u2026":
        return "~", error.start + 1
    return codecs.backslashreplace_errors(error)


def main() -> None:
    gc.set_threshold(GC_THRESHOLD)
    atexit.register(gc.freeze)  # The interpreter's last collections then have nothing to visit.
    codecs.register_error("streamq.escape", _escape_unencodable)
    for stream in sys.stdout, sys.stderr:
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="streamq.escape")
    log = logging.getLogger("streamq")
    log.setLevel(logging.INFO)
    log.addHandler(_StderrHandler())
    try:
        with assisted_compilation():
            app(prog_name="streamq")
    except StreamqError as error:
        log.error("%s", error)
        sys.exit(2 if isinstance(error, ConfigError) else 1)
    except BrokenPipeError:
        # The reader closed the pipe, as `| head` does. Keep Python's last flush from failing too.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(1)
