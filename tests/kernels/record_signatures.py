"""Rewrites the lists in streamq/_kernels/: `python -m tests.kernels.record_signatures`.

Run it after `make test`, which leaves every signature that the product uses in the cache.
"""

import os
import sys
import tempfile
from pathlib import Path

import polars as pl

from streamq._kernels import cache, signatures
from tests.support.events import traffic
from tests.support.processes import run_tool

_ANALYZE = """
import sys, streamq
from streamq._kernels import cache
load = cache.load
cache.load = lambda signature: print(signature) or load(signature)
streamq.analyze(sys.argv[1])
"""


def used_by_analyze(suffix):
    """In order of first use, for a file with arms and times."""
    frame = pl.DataFrame(traffic(6000)).with_columns(ts=1_700_000_000_000 + 50 * pl.int_range(6000))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, f"events.{suffix}")
        getattr(frame, f"write_{suffix}")(path)
        lines = run_tool([sys.executable, "-c", _ANALYZE, os.fspath(path)]).splitlines()
    return list(dict.fromkeys(lines))


if __name__ == "__main__":
    first, *others = map(used_by_analyze, ("csv", "ndjson", "parquet"))
    common = [one for one in first if all(one in other for other in others)]
    rest = sorted(set(cache.stored_signatures()) - set(common))
    for file, lines in (signatures.COMMON, common), (signatures.OTHER, rest):
        file.write_text("".join(f"{line}\n" for line in lines))
