"""Judges each series against its own history, and follows each incident from start to end."""
