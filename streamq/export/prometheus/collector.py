"""The metrics as a prometheus-client collector, for a registry that someone else serves."""

from collections.abc import Callable, Iterator
from functools import cache

from prometheus_client import Metric
from prometheus_client.registry import Collector

from streamq.export.prometheus.exposition import Family, read_labels, samples_of
from streamq.export.prometheus.metrics import families_of
from streamq.report.publication import Publication


class PublicationCollector(Collector):
    """Calls `publish` at each scrape. It leaves the process metrics to the registry's owner."""

    def __init__(self, publish: Callable[[], Publication]) -> None:
        self._publish = publish

    def describe(self) -> Iterator[Metric]:
        """Every family, even one with no samples yet, so that a registry can detect a clash."""
        return map(_without_samples, families_of(self._publish()))

    def collect(self) -> Iterator[Metric]:
        parsed = cache(read_labels)  # Most families share the same sets of labels.
        for family in families_of(self._publish()):
            metric = _without_samples(family)
            for labels, value in samples_of(family):
                metric.add_sample(family.name, dict(parsed(labels)), value)
            if metric.samples:
                yield metric


def _without_samples(family: Family) -> Metric:
    return Metric(family.name.removesuffix("_total"), family.description, family.kind)
