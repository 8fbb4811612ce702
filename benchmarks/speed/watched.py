"""`streamq run` as the benchmarks start it, and cheap ways to watch it."""

import gzip
import re
import time
import urllib.request
from pathlib import Path

from tests.support.monitors import Monitor

INTERVAL = 5


class Scraped(Monitor):
    """Has the default settings, unless others are given."""

    def __init__(self, broker, topic, **settings):
        super().__init__(broker, topic, interval=INTERVAL, **settings)
        self._tail = b""

    def scrape(self):
        """Fetch /metrics compressed, as Prometheus does. Returns the seconds that took."""
        request = urllib.request.Request(
            f"http://{self.address}/metrics", headers={"Accept-Encoding": "gzip"}
        )
        began = time.perf_counter()
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request) as response:
            body, took = response.read(), time.perf_counter() - began
            compressed = response.headers["Content-Encoding"] == "gzip"
        self._tail = (gzip.decompress(body) if compressed else body)[-20_000:]
        return took

    def gauge(self, name):
        """An unlabelled sample of the last scrape. Those come at its end."""
        found = re.search(rb"\nstreamq_%s (\S+)\n" % name.encode(), self._tail)
        return float(found[1]) if found else 0.0

    def published_at(self):
        """When the report of the last scrape was ready."""
        return self.gauge("report_timestamp_seconds") + self.gauge("refresh_duration_seconds")

    def scrapes(self, total, every):
        """Scrape until a report has `total` events, giving the seconds that each scrape took."""
        for _ in range(int(600 / every)):
            yield self.scrape()
            if self.gauge("events_total") >= total:
                return
            time.sleep(every)
        raise TimeoutError(self.stderr)


class Watched(Scraped):
    """Checkpoints often enough to fall inside a short run, and never folds any users."""

    def __init__(self, broker, topic, **settings):
        super().__init__(broker, topic, memory_budget="12GB", checkpoint_interval="10s", **settings)


def memory(pid="self", field="VmHWM"):
    """A process's peak resident bytes, or with VmRSS its present ones."""
    return int(re.search(rf"{field}:\s*(\d+)", Path(f"/proc/{pid}/status").read_text())[1]) * 1024
