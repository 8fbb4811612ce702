"""Compiles the listed signatures without running them: `python -m streamq._kernels.precompile JOB`.

The job `ship` compiles them all into the package, for an image. `assist` is the second process of
`first_run.py`.
"""

import gc
import os
import sys
import threading

from streamq._kernels.portable import PORTABLE_CPU, SHIPPED


def ship() -> None:
    # Numba reads these when it is imported.
    os.environ.update(
        NUMBA_CACHE_DIR=str(SHIPPED), NUMBA_CPU_NAME=PORTABLE_CPU, NUMBA_CPU_FEATURES=""
    )
    from streamq._kernels import cache, signature_parser, signatures

    for signature in signatures.listed(signatures.COMMON, signatures.OTHER):
        kernel, arguments = signature_parser.parse(signature)
        kernel.compile(arguments)
        if not cache.is_stored(signature):
            sys.exit(f"{signature} could not be stored in {SHIPPED}")


def assist() -> None:
    threading.Thread(target=_exit_with_parent, daemon=True).start()
    gc.disable()
    from streamq._kernels import cache, signature_parser, signatures

    for signature in reversed(signatures.listed(signatures.COMMON)):
        with cache.claim(signature, seconds=0) as claimed:
            if claimed and not cache.is_stored(signature):
                kernel, arguments = signature_parser.parse(signature)
                kernel.compile(arguments)


def _exit_with_parent() -> None:
    os.read(sys.stdin.fileno(), 1)
    os._exit(0)


if __name__ == "__main__":
    {"ship": ship, "assist": assist}[sys.argv[1]]()
