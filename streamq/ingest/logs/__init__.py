"""Readers of text logs. Each takes lines, from a file or from Kafka, and returns `Records`."""
