"""The parts of OTLP's trace and log messages that are read, as tables for the kernels.

The numbers and names of the fields are those of opentelemetry-proto.
"""

import numpy as np

from streamq._kernels.trees import BOOLEAN, BYTES, DOUBLE, FIXED64, INTEGER, LIST, OBJECT, TEXT

(
    REQUEST,
    RESOURCE_GROUP,
    RESOURCE,
    SCOPE_GROUP,
    SCOPE,
    SPAN,
    LOG,
    EVENT,
    STATUS,
    KEY_VALUE,
    VALUE,
    MAP,
    ARRAY,
) = range(13)
"""The types of message."""

SKIP, ENTER, OWN, PAIR, KEY, FILL, FIELD = range(7)
"""What a field does. `ENTER`, `OWN` and `PAIR` open a message, the last two with a new node. `KEY`
and `FILL` give the open node its key and its value, and `FIELD` is a node with a given name."""

ACTION, INNER, NODE_KIND, NAME = range(4)
"""The columns of `RULES`."""

GIVEN_NAMES = (
    *("otel.trace_id", "otel.span_id", "otel.parent_span_id", "otel.trace_state", "otel.name"),
    *("otel.kind", "otel.start", "otel.end", "otel.status_code", "otel.status_description"),
    *("otel.scope.name", "otel.scope.version", "otel.observed", "otel.severity_number"),
    *("otel.severity_text", "body"),
)
LOG_RECORDS = 17
"""Logs have the same number as spans, so this one stands for them once they are told apart."""

_Rule = tuple[str, int, int, int, str]


def _field(json: str, kind: int, name: str) -> _Rule:
    return json, FIELD, 0, kind, f"otel.{name}"


def _message(json: str, action: int, inner: int, name: str = "") -> _Rule:
    return json, action, inner, 0, name


def _value(json: str, kind: int, inner: int = 0) -> _Rule:
    return json, FILL, inner, kind, ""


_ATTRIBUTES = _message("attributes", PAIR, KEY_VALUE)
_FIELDS: dict[int, dict[int, _Rule]] = {
    REQUEST: {1: _message("resourceSpans resourceLogs", OWN, RESOURCE_GROUP)},
    RESOURCE_GROUP: {
        1: _message("resource", ENTER, RESOURCE),
        2: _message("scopeSpans scopeLogs", OWN, SCOPE_GROUP),
    },
    RESOURCE: {1: _ATTRIBUTES},
    SCOPE_GROUP: {
        1: _message("scope", ENTER, SCOPE),
        2: _message("spans", OWN, SPAN),
        LOG_RECORDS: _message("logRecords", OWN, LOG),
    },
    SCOPE: {
        1: _field("name", TEXT, "scope.name"),
        2: _field("version", TEXT, "scope.version"),
        3: _ATTRIBUTES,
    },
    SPAN: {
        1: _field("traceId", BYTES, "trace_id"),
        2: _field("spanId", BYTES, "span_id"),
        3: _field("traceState", TEXT, "trace_state"),
        4: _field("parentSpanId", BYTES, "parent_span_id"),
        5: _field("name", TEXT, "name"),
        6: _field("kind", INTEGER, "kind"),
        7: _field("startTimeUnixNano", FIXED64, "start"),
        8: _field("endTimeUnixNano", FIXED64, "end"),
        9: _ATTRIBUTES,
        11: _message("events", OWN, EVENT),
        15: _message("status", ENTER, STATUS),
    },
    LOG: {
        1: _field("timeUnixNano", FIXED64, "end"),
        2: _field("severityNumber", INTEGER, "severity_number"),
        3: _field("severityText", TEXT, "severity_text"),
        5: _message("body", PAIR, VALUE, "body"),
        6: _ATTRIBUTES,
        9: _field("traceId", BYTES, "trace_id"),
        10: _field("spanId", BYTES, "span_id"),
        11: _field("observedTimeUnixNano", FIXED64, "observed"),
        12: _field("eventName", TEXT, "name"),
    },
    EVENT: {3: _ATTRIBUTES},
    STATUS: {
        2: _field("message", TEXT, "status_description"),
        3: _field("code", INTEGER, "status_code"),
    },
    KEY_VALUE: {1: ("key", KEY, 0, TEXT, ""), 2: _message("value", ENTER, VALUE)},
    VALUE: {
        1: _value("stringValue", TEXT),
        2: _value("boolValue", BOOLEAN),
        3: _value("intValue", INTEGER),
        4: _value("doubleValue", DOUBLE),
        5: _value("arrayValue", LIST, ARRAY),
        6: _value("kvlistValue", OBJECT, MAP),
        7: _value("bytesValue", BYTES),
    },
    MAP: {1: _message("values", PAIR, KEY_VALUE)},
    ARRAY: {1: _message("values", PAIR, VALUE)},
}

JSON_NAMES = tuple(
    dict.fromkeys(n for rules in _FIELDS.values() for r in rules.values() for n in r[0].split())
)
RULES = np.zeros((len(_FIELDS), LOG_RECORDS + 1, 4), np.int64)
"""By type of message and number of field. Number 0 is skipped."""
JSON_NUMBERS = np.zeros((len(_FIELDS), len(JSON_NAMES)), np.int64)
"""The number of each of `JSON_NAMES` in each type of message."""

for _type, _rules in _FIELDS.items():
    for _number, (_json, *_rule, _name) in _rules.items():
        RULES[_type, _number] = *_rule, GIVEN_NAMES.index(_name) if _name else -1
        JSON_NUMBERS[_type, list(map(JSON_NAMES.index, _json.split()))] = _number
