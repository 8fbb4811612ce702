"""Batches of OTLP, made by the official Protobuf classes and their JSON mapping."""

import base64
import json

from google.protobuf.json_format import MessageToDict
from opentelemetry.proto.collector.logs.v1.logs_service_pb2 import ExportLogsServiceRequest
from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest

NOW_NS = 1_766_000_000 * 10**9
SERVER, CLIENT, CONSUMER = 2, 3, 5
_VALUE_FIELDS = {bool: "bool", int: "int", float: "double", str: "string", bytes: "bytes"}


def any_value(value):
    if isinstance(value, dict):
        return {"kvlist_value": {"values": attributes(value)}}
    if isinstance(value, list):
        return {"array_value": {"values": list(map(any_value, value))}}
    return {f"{_VALUE_FIELDS[type(value)]}_value": value}


def attributes(pairs):
    return [{"key": key, "value": any_value(value)} for key, value in pairs.items()]


def span(ms=10.0, pairs=None, *, trace=1, end=NOW_NS, events=(), **fields):
    return {
        "trace_id": trace.to_bytes(16),
        "span_id": trace.to_bytes(8),
        "name": "GET",
        "kind": SERVER,
        "start_time_unix_nano": end - round(ms * 1e6),
        "end_time_unix_nano": end,
        "attributes": attributes({"user.id": "ann"} if pairs is None else pairs),
        "events": [{"name": "event", "attributes": attributes(one)} for one in events],
        **fields,
    }


def group(records, resource=None, scope=None, *, kind="spans"):
    """The spans, or with `kind="logs"` the log records, of one resource and scope."""
    scoped = {
        "scope": {"name": "web", "version": "2", "attributes": attributes(scope or {})},
        "spans" if kind == "spans" else "log_records": records,
    }
    pairs = {"service.name": "shop"} if resource is None else resource
    return {"resource": {"attributes": attributes(pairs)}, f"scope_{kind}": [scoped]}


def traces(*groups):
    return ExportTraceServiceRequest(resource_spans=groups)


def logs(records, resource=None):
    return ExportLogsServiceRequest(resource_logs=[group(records, resource, kind="logs")])


def as_protobuf(request):
    return request.SerializeToString()


def as_json(request, **options):
    """OTLP differs from Protobuf's own JSON in its hex ids and, by default, numbered enums."""

    def with_hex_ids(value):
        if isinstance(value, dict):
            return {
                key: base64.b64decode(one).hex() if key[-2:].lower() == "id" else with_hex_ids(one)
                for key, one in value.items()
            }
        return list(map(with_hex_ids, value)) if isinstance(value, list) else value

    plain = MessageToDict(request, **{"use_integers_for_enums": True} | options)
    return json.dumps(with_hex_ids(plain), separators=(",", ":")).encode()


def as_lenient_json(request):
    return as_json(request, use_integers_for_enums=False, preserving_proto_field_name=True)


ENCODINGS = [as_protobuf, as_json, as_lenient_json]
