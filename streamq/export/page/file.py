"""The page as one self-contained file."""

import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from streamq.export.page.document import document
from streamq.export.page.event_spool import EventSpool
from streamq.export.page.overview import overview
from streamq.export.page.slices import Slices
from streamq.export.page.timeline import build_timeline
from streamq.ingest.decoded import Decoded
from streamq.report.model import Report
from streamq.state.snapshot import ALL, Snapshot


class PageFile:
    """Sees the events on their way to being counted, and then writes the page of their report.

    with PageFile(path, files, config) as page:
        counted = count(page.watching(batches, arrival_ms), config, arrival_ms)
        snapshot = counted.snapshot()
        page.write(build_report(snapshot, config), snapshot)
    """

    def __init__(self, path: str | Path, inputs: Sequence[str], config: Config) -> None:
        self._path = Path(path)
        self._inputs = inputs
        self._config = config
        self._undated = False
        _check_destination(self._path, inputs)
        with _spooling():
            self._scratch = tempfile.TemporaryFile(prefix="streamq-")  # noqa: SIM115
        self._spool = EventSpool(self._scratch)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):  # Closing retries a write that has already been reported.
            self._scratch.close()

    def watching(self, batches: Iterable[Decoded], arrival_ms: int) -> Iterator[Decoded]:
        """The same batches. An event dated `arrival_ms` has no time of its own."""
        for decoded in batches:
            events, dated = decoded.events, decoded.events.time != arrival_ms
            if not dated.all():
                events, self._undated = events.take(dated), True
            with _spooling():
                self._spool.add(events)
            yield decoded

    def write(self, report: Report, snapshot: Snapshot) -> None:
        with _spooling():
            self._spool.flush()
            timeline = build_timeline(self._spool, snapshot, self._config)
        slices = Slices(report, snapshot, timeline.frames, self._config)
        subjects = slices.subjects()
        about = {
            "inputs": ["standard input" if one == "-" else Path(one).name for one in self._inputs],
            "step": timeline.step,
            "strays": timeline.strays,
            "undated": self._undated,
        }
        data = {
            "overview": overview(report, self._config) | {"file": about},
            "catalogue": {"subjects": subjects, "windows": slices.windows},
            "slices": [{w: slices.slice(one, w, ALL) for w in slices.windows} for one in subjects],
        }
        try:
            self._path.write_bytes(document(data))
        except OSError as error:
            raise StreamqError(f"cannot write {self._path}: {error.strerror}.") from None


def _check_destination(path: Path, inputs: Sequence[str]) -> None:
    """Before any reading, so that a slip costs neither the wait nor an input."""
    if path.is_dir() or str(path) == "-":
        raise ConfigError(f"--html needs the name of a file, such as report.html, not {path}.")
    if not path.parent.is_dir():
        raise ConfigError(f"cannot write {path}: there is no folder {path.parent}.")
    if not path.is_file():
        return
    if any(Path(one).exists() and path.samefile(one) for one in inputs):
        raise ConfigError(f"--html would overwrite the input {path}. Name another file.")
    if path.suffix.lower() not in (".html", ".htm") and path.stat().st_size:
        raise ConfigError(
            f"--html would overwrite {path}, which is not an .html file. Name another file."
        )


@contextmanager
def _spooling() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise StreamqError(
            f"--html cannot keep its temporary copy of the events: {error.strerror}. "
            "Set TMPDIR to a folder with room."
        ) from None
