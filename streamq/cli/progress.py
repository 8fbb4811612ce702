"""A progress bar for reading files."""

import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

_DELAY_SECONDS = 1.0


@contextmanager
def reading_progress(paths: Sequence[str]) -> Iterator[Callable[[int], None]]:
    """Yield a callback that advances the bar by a number of bytes read.

    The bar appears only on a terminal, and only once reading has taken more than a second.
    """
    files = list(map(Path, paths))
    total = sum(f.stat().st_size for f in files) if all(f.is_file() for f in files) else None
    console = Console(stderr=True)
    bar = Progress(
        *("Reading", BarColumn(), DownloadColumn(), TimeRemainingColumn()),
        console=console,
        transient=True,
        redirect_stdout=False,
    )
    task = bar.add_task("", total=total)
    show_at = time.monotonic() + _DELAY_SECONDS

    def advance(size: int) -> None:
        bar.advance(task, size)
        if console.is_terminal and time.monotonic() > show_at:
            bar.start()

    try:
        yield advance
    finally:
        bar.live.stop()
