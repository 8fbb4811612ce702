"""Analyses of a finite input, such as files or a data frame, as opposed to a live stream."""
