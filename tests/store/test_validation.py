"""A checkpoint with a good checksum and bad contents is refused before a kernel reads it."""

from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from streamq.config import Config
from streamq.errors import DamagedError
from streamq.events import Origin, SeriesKey
from streamq.report.build import build_report
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.checkpoint.directory import StateDirectory
from streamq.state.shard import Shard
from tests.store.test_format_1 import CONFIG as FORMAT_1_CONFIG
from tests.support.events import columns
from tests.support.frames import array_in, mutations, opened, sealed

CONFIG = Config(windows="2m", baseline="2m", reservoir_size=4, host="host", build="build")
RNG = np.random.default_rng(0)
USERS, STARTS, PACKED = range(3)
DATA = 1
FORMAT_1 = Path(__file__).with_name("format-1") / "state" / "000000000001.whole"
ARMS = tuple(SeriesKey("e", "m", arm) for arm in ("control", "b"))


@pytest.fixture(scope="module")
def frame():
    shard = Shard(CONFIG, RNG)
    rows = np.arange(24)
    origins = {"origin": rows % 2, "origins": (Origin("h", "1"), Origin("i", "2"))}
    shard.add(columns(rows % 4, rows + 1, rows * 5, rows // 2 % 2, ARMS, **origins), 120)
    return b"".join(Checkpoint(True, shard.save(full=True), None, None, 0).pieces())


def restored(data, config=CONFIG):
    shard = Shard(config, RNG)
    Checkpoint.read(data, RNG).restore(shard, config, 120)
    return shard


def parts(header):
    series = max((one for _, one in header["record"]["series"]), key=lambda s: len(s["panes"]))
    return {"all": series["all"], "pane": series["panes"][0][1]}


@pytest.mark.parametrize(
    ("array", "index", "value"),
    [
        pytest.param(STARTS, 0, -1, id="starts before the cells"),
        pytest.param(STARTS, 1, 10**9, id="starts after the cells"),
        pytest.param(STARTS, 1, 0, id="a user without cells"),
        pytest.param(STARTS, -1, 10**9, id="ends after the cells"),
        pytest.param(PACKED, 0, -1, id="a negative bin"),
        pytest.param(PACKED, -1, 70_000 << 46 | 1, id="a bin beyond the layout"),
        pytest.param(PACKED, -1, 60_000 << 46, id="a count of zero"),
        pytest.param(PACKED, slice(None), 5 << 46 | 1, id="a repeated bin"),
    ],
)
def test_a_bad_index_in_format_1_is_damage(array, index, value):
    header, arrays = opened(FORMAT_1.read_bytes())
    assert restored(sealed(header, arrays, 1), FORMAT_1_CONFIG).nbytes
    array_in(arrays, parts(header)["all"]["cells"][0][array])[index] = value
    with pytest.raises(DamagedError):
        restored(sealed(header, arrays, 1), FORMAT_1_CONFIG)


@pytest.mark.parametrize("part", ["all", "pane"])
@pytest.mark.parametrize(
    ("index", "value"),
    [
        pytest.param(0, 0, id="a user without cells"),
        pytest.param(-1, 2, id="a user without an end"),
        pytest.param(2, 127, id="a bin beyond the layout"),
        pytest.param(slice(None), 255, id="an endless integer"),
        pytest.param(3, 1, id="a repeated bin"),
    ],
)
def test_bad_compressed_cells_are_damage(frame, part, index, value):
    header, arrays = opened(frame)
    array_in(arrays, parts(header)[part]["cells"][0][DATA])[index] = value
    with pytest.raises(DamagedError):
        restored(sealed(header, arrays))


def test_the_directory_falls_back_to_the_checkpoint_before_an_invalid_one(frame, tmp_path):
    header, arrays = opened(frame)
    parts(header)["all"]["cells"][0][USERS][2] = [1]
    (tmp_path / f"{1:012d}.whole").write_bytes(frame)
    (tmp_path / f"{2:012d}.whole").write_bytes(sealed(header, arrays))
    with closing(StateDirectory(tmp_path)) as directory:
        assert (directory.load(RNG).state.accepted, directory.damaged) == (24, 1)


def test_any_one_change_is_either_refused_or_safe_to_use(frame):
    refused = 0
    for data in mutations(frame, 1000):
        try:
            shard = restored(data)
        except DamagedError:
            refused += 1
            continue
        shard.add(columns(np.arange(8), 3, 130, np.arange(8) % 2, ARMS), 130)
        build_report(shard.snapshot(130), CONFIG)
        assert all(w["2m"].summary.events == 0 for w in shard.snapshot(900).series.values())
    assert 300 < refused < 900
