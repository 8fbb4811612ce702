"""Faults at random moments under load, on real Kafka."""
