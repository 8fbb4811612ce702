"""Logging for things that can happen a million times a second."""

import logging
import time
from collections.abc import Callable, Hashable

_QUIET_SECONDS = 10.0


class ThrottledLog:
    """Logs each kind of warning at most once in ten seconds."""

    def __init__(self, log: logging.Logger, clock: Callable[[], float] = time.monotonic) -> None:
        self._log = log
        self._clock = clock
        self._quiet_until: dict[Hashable, float] = {}

    def warning(self, kind: Hashable, message: str, *arguments: object) -> None:
        now = self._clock()
        if now >= self._quiet_until.get(kind, now):
            self._quiet_until[kind] = now + _QUIET_SECONDS
            self._log.warning(message, *arguments)
