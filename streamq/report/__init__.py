"""Turns a snapshot into a report: the estimates, comparisons and verdicts of every output."""
