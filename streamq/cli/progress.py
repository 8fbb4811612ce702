"""Progress bars. One appears only on a terminal, and only once its work has taken a second."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import (
    BarColumn,
    DownloadColumn,
    Progress,
    ProgressColumn,
    TaskProgressColumn,
    TimeRemainingColumn,
)

_DELAY_SECONDS = 1.0


def reading_progress(paths: Sequence[str]) -> AbstractContextManager[Callable[[float], None]]:
    """Yield a callback that advances the bar by a number of bytes read."""
    files = list(map(Path, paths))
    total = sum(f.stat().st_size for f in files) if all(f.is_file() for f in files) else None
    return _progress("Reading", DownloadColumn(), total)


def replay_progress(seconds: float) -> AbstractContextManager[Callable[[float], None]]:
    """Yield a callback that advances the bar by a number of seconds replayed."""
    return _progress("Replaying", TaskProgressColumn(), seconds)


@contextmanager
def _progress(
    title: str, amount: ProgressColumn, total: float | None
) -> Iterator[Callable[[float], None]]:
    console = Console(stderr=True)
    bar = Progress(
        *(title, BarColumn(), amount, TimeRemainingColumn()),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("", total=total)
    show_at = time.monotonic() + _DELAY_SECONDS

    def advance(size: float) -> None:
        bar.advance(task, size)
        if console.is_terminal and time.monotonic() > show_at:
            bar.start()

    try:
        yield advance
    finally:
        bar.live.stop()
