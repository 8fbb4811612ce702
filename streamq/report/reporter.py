"""Makes the successive reports of one monitor, which remember its alerts and decisions."""

from streamq.config import Config
from streamq.report.build import build_report
from streamq.report.model import Report
from streamq.state.snapshot import Snapshot


class Reporter:
    """Not thread-safe. Give it snapshots in order of time."""

    def __init__(self, config: Config) -> None:
        self._config = config

    def report(self, snapshot: Snapshot) -> Report:
        return build_report(snapshot, self._config)
