"""Decodes Kafka messages, files and data frames into columns of events."""
