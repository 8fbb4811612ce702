"""Reads OpenTelemetry spans and log records, in OTLP's Protobuf and JSON encodings."""
