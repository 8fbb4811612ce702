"""Decodes Confluent's wire format. These modules need the `streamq[registry]` extra."""
