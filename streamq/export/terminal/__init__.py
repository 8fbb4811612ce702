"""Formats reports as tables for a terminal."""
