"""`python -m benchmarks.speed.looped_run EVENTS PER_MINUTE run ...` is `streamq run` in a loop.

It reads a topic of EVENTS events again and again, so a short backlog can feed a long run. Each
decoded event is dated anew, PER_MINUTE of them to a minute, and the state's clock follows those
dates. After SIGUSR2 they advance in real time instead. After SIGUSR1 it finishes the pass that it
is on, and prints the number of passes and the events in each minute, as JSON.
"""

import json
import signal
import sys
import time
from collections import Counter
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from streamq.cli.app import main
from streamq.service.single_process import SingleProcessPipeline


class LoopedSource:
    def __init__(self, source, events, per_minute):
        self._source, self._events, self._per_minute = source, events, per_minute
        self._began_ms = int(time.time() // 60) * 60_000
        self._count, self._first_position = 0, None
        self.now, self.last_pass = self._began_ms / 1000, False
        self._by_minute, self._ahead = Counter(), None

    def use_real_time(self):
        self._ahead = self.now - time.monotonic()

    def start(self, position):
        self._first_position = self._source.start(position)
        return self._first_position

    def read(self):
        batch = self._source.read()
        if size := len(batch.events):
            times = batch.events.time
            if self._ahead is None:
                numbers = np.arange(self._count, self._count + size)
                times[:] = self._began_ms + numbers * 60_000 // self._per_minute
            else:
                times[:] = max(time.monotonic() + self._ahead, self.now) * 1000
            self._count, self.now = self._count + size, int(times[-1]) / 1000
            minutes = np.arange(times[0] // 60_000, times[-1] // 60_000 + 2)
            counts = np.diff(times.searchsorted(minutes * 60_000))
            self._by_minute.update(dict(zip(minutes[:-1].tolist(), counts.tolist(), strict=True)))
            passes, rest = divmod(self._count, self._events)
            if not rest and self.last_pass:
                print(json.dumps([passes, list(self._by_minute.values())]), flush=True)
            elif not rest:
                self._source.start(self._first_position)
        # By the simulated clock the monitor never lags, so it makes complete reports.
        return replace(batch, complete_as_of=time.monotonic())


class LoopedPipeline(SingleProcessPipeline):
    def __init__(self, config, source, *others):
        self.looped = LoopedSource(source, EVENTS, PER_MINUTE)
        signal.signal(signal.SIGUSR1, lambda *_: setattr(self.looped, "last_pass", True))
        signal.signal(signal.SIGUSR2, lambda *_: self.looped.use_real_time())
        super().__init__(config, self.looped, *others, clock=lambda: self.looped.now)

    def snapshot(self, now):
        return super().snapshot(self.looped.now)


if __name__ == "__main__":
    EVENTS, PER_MINUTE = int(sys.argv.pop(1)), int(sys.argv.pop(1))
    with patch("streamq.service.run.SingleProcessPipeline", LoopedPipeline):
        main()
