"""The peak memory of decoding a batch, against its bytes, for input made of tiny records.

Each case runs in a process of its own. The figure is the rise in peak resident memory while the
input is decoded and every result is held. It leaves out the messages themselves.
"""

import ctypes
import multiprocessing
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

from benchmarks.speed.watched import memory
from streamq.config.input import InputConfig
from streamq.ingest.decoder import Decoder, Messages
from streamq.ingest.files import read_files

BYTES, NOW = 8_000_000, 1_800_000_000_000
EVENT = (
    b'{"ts":1800000000000,"user_id":"u1234","experiment":"checkout","arm":"control",'
    b'"metric":"latency","value":152.25}'
)


class Case(NamedTuple):
    """`unit` is a message, or a line of a file. It holds `items` records, all with one `fate`."""

    unit: bytes
    items: int
    fate: str | None
    """A reason for rejection, "accepted", or None for a line that is skipped."""
    header: bytes | None = None
    """The first line, if the input is a file."""
    value: str = "value"


def listed(item, size, fate, *, inside=False, header=None):
    items = size // (len(item) + 1)
    unit = b"[" + b",".join([item] * items) + b"]"
    if inside:
        unit = EVENT.replace(b'"value":152.25', b'"events":' + unit)
    return Case(unit, items, fate, header, "events.value" if inside else "value")


CASES = {
    "Ordinary messages": Case(EVENT, 1, "accepted"),
    "1 kB messages `[12,12,...]`": listed(b"12", 1000, "malformed"),
    "1 MB messages `[12,12,...]`": listed(b"12", 10**6, "malformed"),
    "4 MB messages `[12,12,...]`": listed(b"12", 4 * 10**6 - 2, "malformed"),
    "1 MB messages `[{},{},...]`": listed(b"{}", 10**6, "missing_value"),
    "1 MB messages with `[{},{},...]` in a field": listed(
        b"{}", 10**6, "missing_value", inside=True
    ),
    "A file of ordinary lines": Case(EVENT, 1, "accepted", EVENT),
    "A file of empty lines": Case(b"", 1, None, EVENT),
    "A file of one-byte lines": Case(b"x", 1, "malformed", EVENT),
    "A file of 1 kB lines `[12,12,...]`": listed(b"12", 1000, "malformed", header=EVENT),
    "A CSV file of one-byte rows": Case(b"x", 1, "wrong_columns", b"user_id,value\nu1,1"),
}


def decode(case, units, folder):
    """Return a function that decodes that many units, and checks what became of every record."""
    decoder, expected = Decoder(InputConfig(value=case.value)), Counter()
    if case.fate:
        expected[case.fate] += units * case.items
    messages, path = Messages([case.unit] * units * (case.header is None)), Path(folder, "input")
    if case.header:
        path.write_bytes(case.header + b"\n" + (case.unit + b"\n") * units)
        expected["accepted"] += 1

    def run():
        if case.header:
            batches = [one for _, one in read_files([str(path)], decoder, NOW, lambda _: None)]
        else:
            batches = [decoder.decode_messages(messages, NOW)]
        found = Counter(accepted=sum(len(batch.events) for batch in batches))
        for batch in batches:
            found.update(batch.rejections.counts())
        assert found == expected, found

    return run


def peak_rise(name, size):
    case = CASES[name]
    with tempfile.TemporaryDirectory() as folder:
        decode(case, 1 if case.items > 1000 else 20, folder)()  # Loads the kernels.
        run = decode(case, max(round(size / (len(case.unit) + 1)), 1), folder)
        ctypes.CDLL(None).malloc_trim(0)  # Or memory that is free but resident would hide a rise.
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        before = memory(field="VmRSS")
        run()
        return memory() - before


def measure(size=BYTES):
    """The bytes of memory that each case took."""
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        return {name: pool.apply(peak_rise, (name, size)) for name in CASES}
