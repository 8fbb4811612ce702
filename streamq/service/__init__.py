"""The running monitor: in one process, as a replica of a cluster, or inside another program."""
