"""What `streamq check` says about OpenTelemetry input, beyond its table of fields."""

from collections.abc import Iterator

from streamq.config import Config, otlp
from streamq.ingest.assignments import read_assignments
from streamq.ingest.decoded import Decoded
from streamq.ingest.labels import read_labels
from streamq.ingest.records import Records
from streamq.ingest.shown_names import list_names

_FLAGS_SHOWN = 10


def otlp_remarks(config: Config, records: Records, decoded: Decoded) -> Iterator[str]:
    """Yield the conditions, which are mostly defaults, the feature flags, and any advice."""
    yield f"Counted: records with {' and '.join(config.filter)}"
    if config.failure:
        yield f"Failed: records with {' or '.join(config.failure)}"
    if flags := read_assignments(records.columns.get(otlp.FLAGS)):
        _, names = read_labels(flags.pairs.experiment)
        yield f"Feature flags, each an experiment: {list_names(names, _FLAGS_SHOWN)}"
    kinds = records.columns.get(otlp.KIND)
    if otlp.DURATION in config.value and kinds is not None and "log" in read_labels(kinds)[1]:
        yield "Log records have no duration. To read them, name their value with --value."
    for kind, warning in (decoded.quality.warnings or {}).items():
        if kind.startswith("user_from_"):
            yield warning
