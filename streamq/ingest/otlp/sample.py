"""Lists the attributes of OTLP records, for advice."""

import numpy as np

from streamq._kernels.otlp_schema import GIVEN_NAMES
from streamq._kernels.trees import KEY_START, KIND, OBJECT, OWNER, PARENT
from streamq.ingest.field_sample import SAMPLE_RECORDS, FieldSample
from streamq.ingest.otlp.batches import parse_batches
from streamq.ingest.text_column import TextColumn

_MAX_NODES = 30 * SAMPLE_RECORDS


def sample_otlp_fields(batches: TextColumn, *, protobuf: bool) -> FieldSample:
    """That of a resource or a scope is listed once for it, and not for each of its records."""
    nodes = parse_batches(batches, protobuf=protobuf).nodes
    rows = np.arange(min(len(nodes.tree), _MAX_NODES))
    keys = nodes.keys(rows, np.maximum(nodes.tree[rows, KEY_START], 0)).to_list()
    texts = nodes.texts(rows).to_list()
    paths: dict[int, str] = {}
    sample: dict[str, list[str]] = {}
    for row, (parent, given, kind) in enumerate(
        nodes.tree[rows][:, [PARENT, KEY_START, KIND]].tolist()
    ):
        if kind == OWNER:
            continue
        name = GIVEN_NAMES[-1 - given] if given < 0 else keys[row].decode(errors="replace")
        paths[row] = path = f"{paths[parent]}.{name}" if parent in paths else name
        if kind != OBJECT and not path.startswith("otel."):
            sample.setdefault(path, []).append(texts[row].decode(errors="replace"))
    return {path: texts[:SAMPLE_RECORDS] for path, texts in sample.items()}
