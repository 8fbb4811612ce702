"""Reads a batch in which any message may be in Confluent's wire format.

Kernels read the Avro and Protobuf messages that they can. The format's library converts the others
to JSON, one at a time, and gives the reason for each rejection. Both ways give the same records.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from streamq._kernels.concatenate_fields import concatenate_fields
from streamq._kernels.constants import RejectCodes
from streamq.arrays import Ints
from streamq.config.input import InputConfig
from streamq.ingest.assignments import WILDCARD
from streamq.ingest.configured_fields import ConfiguredFields
from streamq.ingest.dictionary_encoder import dictionary_encode
from streamq.ingest.field_sample import SAMPLE_RECORDS, FieldSample
from streamq.ingest.line_reader import merge, read_within_limit, renumber
from streamq.ingest.logs.readers import LineReaders
from streamq.ingest.messages import SCHEMA_ID_SIZES, schema_id_size
from streamq.ingest.reasons import CODE
from streamq.ingest.records import Records
from streamq.ingest.registry.kernel_reader import KernelReader, Walk
from streamq.ingest.registry.nodes import FieldPaths
from streamq.ingest.registry.schemas import BinarySchema, Lookup, SchemaCache
from streamq.ingest.text_column import TextColumn

_ID_SIZES = np.array([SCHEMA_ID_SIZES.get(bytes([byte]), 0) for byte in range(256)])


class RegistryReader:
    """Reads the fields `names`, using the schema that each message was written with."""

    id_header = "__value_schema_id"
    """The header that may hold a schema id. It takes precedence over a prefix of the value."""

    def __init__(self, config: InputConfig, names: Sequence[str], readers: LineReaders) -> None:
        self._schemas, self._readers = SchemaCache(config), readers
        self._max_bytes, self._arm = config.max_message_bytes, config.arm
        settings = ConfiguredFields(config).by_setting
        as_text = {name for setting, name in settings if setting not in ("value", "covariates")}
        paths = FieldPaths(names, config.value)
        self._kernels = KernelReader(paths, set(names) - as_text, self._max_bytes)
        self._roots: dict[BinarySchema, int] = {}

    def read(
        self, messages: TextColumn, id_headers: Sequence[bytes | None], reject_codes: RejectCodes
    ) -> Records:
        """Return the records in `messages`, of which those with a reject code are not read.

        `id_headers` has each message's `id_header`. Raises `TemporaryError` if the registry is
        unavailable.
        """
        readable = (reject_codes == 0) & (messages.end - messages.start <= self._max_bytes)
        if any(id_headers):
            messages = _with_prefixes(messages, id_headers)
        sizes = _ID_SIZES[messages.data[messages.start]]
        sizes *= readable & (messages.end - messages.start >= sizes)
        bodies = replace(messages, start=messages.start + sizes)
        codes, ids = dictionary_encode(replace(messages, end=bodies.start))
        schemas = self._schemas.get(ids)

        def read_as_json(rows: Ints) -> Records:
            found = self._read_as_json(bodies.take(rows), schemas, codes[rows], reject_codes[rows])
            return renumber(found, rows)

        def sample_fields() -> FieldSample:
            rows = records.rows[records.reject_codes == 0][:SAMPLE_RECORDS]
            return read_as_json(np.unique(rows)).sample_fields()

        if not (roots := self._roots_by_kernel(schemas, codes)):
            return self._read_as_json(bodies, schemas, codes, reject_codes)
        columns, accepted = self._kernels.read(bodies, roots)
        arms = columns.get(self._arm)
        if (
            isinstance(arms, TextColumn) and arms.nested is not None
        ):  # The kernels skip its contents.
            return self._read_as_json(bodies, schemas, codes, reject_codes)
        rows = np.flatnonzero(accepted)
        records = Records(columns, rows, np.zeros(len(rows), np.uint8), sample_fields)
        if len(rows) < len(bodies):
            records = merge([records, read_as_json(np.flatnonzero(~accepted))])
        return replace(records, sample_fields=sample_fields)

    def _roots_by_kernel(self, schemas: Sequence[Lookup], codes: Ints) -> dict[Walk, Ints]:
        """For each kernel that is needed, the first node of each message that it is to read."""
        if self._readers.configured not in (None, self._readers.json) or self._arm.endswith(
            WILDCARD
        ):
            return {}
        roots: dict[Walk, Ints] = {}
        for code, schema in enumerate(schemas):
            if isinstance(schema, BinarySchema) and (root := self._root(schema)):
                roots.setdefault(schema.walk, np.zeros(len(schemas), np.int64))[code] = root
        return {walk: by_code[codes] for walk, by_code in roots.items()}

    def _root(self, schema: BinarySchema) -> int:
        """Return the first node of a schema, or zero if only its library can read it."""
        if schema not in self._roots:
            try:
                self._roots[schema] = self._kernels.table.add(schema.compile(self._kernels.paths))
            except Exception:  # As for a schema that is too deep, or has a size beyond 64 bits.
                self._roots[schema] = 0
        return self._roots[schema]

    def _read_as_json(
        self,
        bodies: TextColumn,
        schemas: Sequence[Lookup],
        codes: Ints,
        reject_codes: RejectCodes,
    ) -> Records:
        """Read without the kernels. Message `i` was written with `schemas[codes[i]]`."""
        reasons = np.array([CODE[s] if isinstance(s, str) else 0 for s in schemas], np.uint8)
        reject_codes = reject_codes | reasons[codes]
        binary = {code: s for code, s in enumerate(schemas) if isinstance(s, BinarySchema)}
        rows, texts = np.flatnonzero(np.isin(codes, list(binary))), []
        for row, body in zip(rows.tolist(), bodies.take(rows).to_list(), strict=True):
            text = b""
            try:
                text = binary[codes[row]].to_json(body)
            except RecursionError:
                reject_codes[row] = CODE["too_deep"]
            except Exception:  # The parsers raise errors of many types on damaged bytes.
                reject_codes[row] = CODE["malformed"]
            texts.append(text)
        if texts:
            bodies = bodies.with_rows(rows, TextColumn.of(texts))
        # A rejected message that is too large only with its header's id must keep its reason.
        bodies = replace(bodies, end=np.where(reject_codes, bodies.start, bodies.end))
        return read_within_limit(self._readers.for_messages, bodies, self._max_bytes, reject_codes)


def _with_prefixes(messages: TextColumn, id_headers: Sequence[bytes | None]) -> TextColumn:
    """Put each header that holds a schema id in front of its message."""
    valid = {one: one if one and schema_id_size(one) else b"" for one in set(id_headers)}
    prefixes = TextColumn.of(list(map(valid.__getitem__, id_headers)))
    spans = [(column.data, column.start, column.end) for column in (prefixes, messages)]
    return TextColumn(*concatenate_fields(*spans[0], *spans[1]))
