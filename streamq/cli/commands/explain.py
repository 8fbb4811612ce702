"""`streamq explain`: how a quantile changes with other fields, and where an arm is slower."""

import json
import logging
from pathlib import Path

import click

from streamq.cli import options
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError

_log = logging.getLogger(__name__)


class _ExplainCommand(click.Command):
    """Lets `--by` take several fields, up to the next flag or file."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        expanded: list[str] = []
        for word in args:
            if (
                expanded[-2:-1] == ["--by"]
                and not word.startswith("-")
                and not Path(word).is_file()
            ):
                expanded.append("--by")
            expanded.append(word)
        return super().parse_args(ctx, expanded)


@click.command(name="explain", cls=_ExplainCommand)
@options.files
@click.option(
    "--by", "covariates", metavar="FIELD...", multiple=True, help="Numeric fields; a chart each."
)
@click.option("--quantile", metavar="P", default=0.95, show_default=True)
@click.option("--svg", metavar="FILE", help="Write the picture here.  [default: explain.svg]")
@click.option("--no-svg", is_flag=True, help="Write no picture, as with --json alone.")
@options.as_json
@options.fields
@options.control
@options.configured
def command(
    config: Config,
    files: tuple[str, ...],
    quantile: float,
    svg: str | None,
    no_svg: bool,
    as_json: bool,
) -> None:
    """How a quantile changes with a field, and where an arm is slower."""
    from streamq.analysis.conditional.from_events import explain_events
    from streamq.analysis.files import decode_files, now_ms
    from streamq.cli.progress import reading_progress
    from streamq.export.terminal.explain_tables import explanation_tables
    from streamq.export.terminal.tables import show

    if svg and not svg.lower().endswith(".svg") and Path(svg).is_file():
        raise ConfigError(f"--svg would overwrite {svg}. Give it a name such as explain.svg.")
    with reading_progress(files) as progress:
        batches = decode_files(files, config, now_ms(), progress)
        explanation = explain_events(batches, config, quantile)
    for warning in explanation.warnings:
        _log.warning("%s", warning)
    if as_json:
        click.echo(json.dumps(explanation.to_dict(), indent=2, allow_nan=False))
    else:
        show(explanation_tables(explanation))
    if not no_svg and (svg or not as_json):
        _write_svg(Path(svg or "explain.svg"), explanation.to_svg())


def _write_svg(path: Path, svg: str) -> None:
    try:
        path.write_text(svg, encoding="utf-8")
    except OSError as error:
        raise StreamqError(
            f"{path}: cannot write the picture: {error.strerror}. Pass another --svg, or --no-svg."
        ) from None
    _log.info("The picture is in %s.", path)
