"""The `streamq` command line: the entry point, the shared flags, and the commands."""
