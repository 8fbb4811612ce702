"""Writes the page as one self-contained HTML file, for `analyze --html`."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, Self

from streamq.analysis.event_spool import EventSpool
from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from streamq.export.page.all_series import all_series
from streamq.export.page.document import render_document
from streamq.export.page.overview import overview
from streamq.export.page.points import ReportPoint
from streamq.export.page.slices import Slices
from streamq.export.page.timeline import build_timeline, spooled_rows
from streamq.ingest.decoded import Decoded
from streamq.report.model import Report
from streamq.state.snapshot import ALL, Snapshot


class PageFile:
    """The destination of `--html`.

    The charts over time need a second pass over the events, so they are copied to a temporary file
    while they are aggregated:

        with PageFile(path, files, config) as page:
            aggregated = count(page.spool_events(batches, arrival_ms), config, arrival_ms)
            snapshot = aggregated.snapshot()
            page.write(build_report(snapshot, config), snapshot)
    """

    def __init__(self, path: str | Path, inputs: Sequence[str], config: Config) -> None:
        self._path = Path(path)
        self._inputs = inputs
        self._config = config
        self._has_undated_events = False
        check_destination(self._path, inputs)
        with _translate_spool_errors():
            self._spool_file = tempfile.TemporaryFile(prefix="streamq-")  # noqa: SIM115
        self._spool = EventSpool(self._spool_file)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # Closing retries a failed write, which was already reported.
            self._spool_file.close()

    def spool_events(self, batches: Iterable[Decoded], arrival_ms: int) -> Iterator[Decoded]:
        """Yield `batches` unchanged, and copy their events and failures to the temporary file.

        An event whose time is `arrival_ms` had no timestamp of its own, and is not copied.
        """
        for decoded in batches:
            for rows in filter(len, spooled_rows(decoded)):
                dated = rows.time != arrival_ms
                self._has_undated_events |= not dated.all()
                with _translate_spool_errors():
                    self._spool.add(rows if dated.all() else rows.take(dated))
            yield decoded

    def write(self, report: Report, snapshot: Snapshot) -> None:
        with _translate_spool_errors():
            self._spool.flush()
            timeline = build_timeline(self._spool, report, snapshot, self._config)
        info = {
            "step": timeline.step,
            "strays": timeline.outliers,
            "undated": self._has_undated_events,
        }
        write_page(self._path, self._inputs, report, snapshot, timeline.points, info, self._config)


def write_page(
    path: Path,
    inputs: Sequence[str],
    report: Report,
    snapshot: Snapshot,
    points: Sequence[ReportPoint],
    info: dict[str, Any],
    config: Config,
) -> None:
    """`info` is what the page must know of how the file was charted."""
    slices = Slices(report, snapshot, points, config)
    groups, replayed = slices.arm_groups(), "replay" in info
    names = ["standard input" if name == "-" else Path(name).name for name in inputs]
    data = {
        "overview": overview(report, config, monitored=replayed)
        | {"file": info | {"inputs": names}},
        "series": all_series(report, snapshot, config, slices.windows[0] if replayed else ALL),
        "catalogue": {"subjects": groups, "windows": slices.windows},
        "slices": [
            {name: slices.slice(group, name, name if replayed else ALL) for name in slices.windows}
            for group in groups
        ],
    }
    try:
        path.write_bytes(render_document(data))
    except OSError as error:
        raise StreamqError(f"cannot write {path}: {error.strerror}.") from None


def check_destination(path: Path, inputs: Sequence[str]) -> None:
    """Check `path` before any input is read, so that a mistake wastes no time and loses no data."""
    if path.is_dir() or str(path) == "-":
        raise ConfigError(f"--html needs the name of a file, such as report.html, not {path}.")
    if not path.parent.is_dir():
        raise ConfigError(f"cannot write {path}: there is no folder {path.parent}.")
    if not path.is_file():
        return
    if any(Path(name).exists() and path.samefile(name) for name in inputs):
        raise ConfigError(f"--html would overwrite the input {path}. Name another file.")
    if path.suffix.lower() not in (".html", ".htm") and path.stat().st_size:
        raise ConfigError(
            f"--html would overwrite {path}, which is not an .html file. Name another file."
        )


@contextmanager
def _translate_spool_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StreamqError(
            f"--html cannot keep its temporary copy of the events: {error.strerror}. "
            "Set TMPDIR to a folder with room."
        ) from None
