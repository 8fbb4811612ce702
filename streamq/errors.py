"""Errors meant for people. Each message says what was wrong, where, and what to do."""


class StreamqError(Exception):
    """The work could not be done. The command line prints the message and exits with 1."""


class ConfigError(StreamqError, ValueError):
    """A flag, setting or argument is wrong. The command line exits with 2."""


class Stopped(Exception):
    """Not an error: the monitor was told to stop while it was waiting for something."""


class DamagedError(StreamqError):
    """Stored bytes are not what streamq would have written."""
