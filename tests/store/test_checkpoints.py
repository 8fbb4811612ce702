from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamq.config import Config
from streamq.errors import ConfigError, StreamqError
from streamq.events import SeriesKey
from streamq.state.checkpoint import frames
from streamq.state.checkpoint.chain import Checkpoint
from streamq.state.checkpoint.directory import StateDirectory
from streamq.state.checkpoint.identity import identity_of, require_same_identity
from streamq.state.shard import Shard
from tests.support.events import columns

CONFIG = Config(windows="2m", baseline="2m", retention="5m", reservoir_size=20)
KEYS = tuple(SeriesKey("e", "m", arm) for arm in "ab")
RNG = np.random.default_rng(0)


def new_shard():
    return Shard(CONFIG, np.random.default_rng(0))


def contents(shard, now):
    snapshot = shard.snapshot(now)
    views = {
        (key, window): (view.summary, view.low, view.high, view.users, view.reservoir.seen)
        for key, windows in snapshot.series.items()
        for window, view in windows.items()
    }
    samples = {key: w["all"].reservoir.values.tolist() for key, w in snapshot.series.items()}
    counts = snapshot.accepted, snapshot.rejected, snapshot.notes
    return views, samples, counts, snapshot.overlaps, shard.last_seen()


def save(directory, shard, position):
    whole = directory.chain.needs_full
    directory.save(Checkpoint(whole, shard.save(full=whole), position, None, 0))


@pytest.fixture
def saved(tmp_path):
    """Checkpoints of 2,000 events at position 0 and of 100 more at each later one."""
    shard, rng = new_shard(), np.random.default_rng(0)
    with closing(StateDirectory(tmp_path)) as directory:
        for position in range(12):
            count = 100 if position else 2000
            shard.add(columns(rng.integers(5000, size=count), rng.random(count)), 0)
            save(directory, shard, position)
    return sorted(tmp_path.glob("0*"))


def load(path):
    with closing(StateDirectory(path)) as directory:
        return directory.load(RNG)


@given(
    st.lists(
        st.tuples(
            st.sampled_from(["add", "add", "many", "wait", "fold", "save", "restart"]),
            st.integers(0, 400),
        ),
        max_size=14,
    )
)
def test_a_chain_of_changes_restores_the_shard(actions):
    shard, now, rng = new_shard(), 0, np.random.default_rng(0)
    state = None
    for action, number in [*actions, ("restart", 0)]:
        if action in ("add", "many"):
            count = 3000 if action == "many" else 30
            users, seconds = (
                rng.integers(3 * count, size=count),
                now + rng.integers(-300, 100, count),
            )
            shard.add(columns(users, rng.integers(9, size=count), seconds, number % 2, KEYS), now)
            shard.record_rejections({"malformed": 1}, {"filtered": 2})
        elif action == "wait":
            now += number
            shard.expire(now, {})
        elif action == "fold":
            shard.enforce_memory_budget(1)
        else:
            written = Checkpoint(not state, shard.save(full=not state), None, None, now)
            link = Checkpoint.read(b"".join(written.pieces()), RNG)
            state = state.then(link) if state else link
            assert not shard.changed
        if action == "restart":
            restored = new_shard()
            restored.restore(state.state, now)
            assert contents(restored, now) == contents(shard, now)
            shard = restored


def test_a_checkpoint_costs_what_changed_and_old_chains_are_deleted(tmp_path):
    shard, rng, sizes = new_shard(), np.random.default_rng(0), []
    shard.add(columns(range(100_000), rng.random(100_000)), 0)
    with closing(StateDirectory(tmp_path)) as directory:
        for position in range(150):
            save(directory, shard, position)
            sizes.append(max(tmp_path.glob("0*")).stat().st_size)
            shard.add(columns(rng.integers(100_000, size=1000), 5), 0)
    assert sizes[1] < sizes[0] / 20
    assert sum(size > sizes[0] for size in sizes) >= 2
    assert len(list(tmp_path.glob("*.whole"))) == 2
    assert load(tmp_path).state.accepted == 100_000 + 149_000


def test_a_checkpoint_that_is_flushed_as_it_is_written_opens_whole(tmp_path, monkeypatch):
    monkeypatch.setattr("streamq.state.checkpoint.directory._FLUSH_BYTES", 1000)
    shard, restored = new_shard(), new_shard()
    shard.add(columns(range(200_000), np.random.default_rng(0).random(200_000)), 0)
    with closing(StateDirectory(tmp_path)) as directory:
        save(directory, shard, 0)
    restored.restore(load(tmp_path).state, 0)
    assert contents(restored, 0) == contents(shard, 0)


@pytest.mark.parametrize("damage", ["flip", "cut", "empty", "delete"])
def test_a_damaged_change_falls_back_to_the_one_before(saved, tmp_path, caplog, damage):
    victim, data = saved[-2], saved[-2].read_bytes()
    assert victim.suffix == ".changes"
    victim.write_bytes({"flip": data[:99] + b"?" + data[100:], "cut": data[:-9]}.get(damage, b""))
    if damage == "delete":
        victim.unlink()
    checkpoint = load(tmp_path)
    assert (checkpoint.position, checkpoint.state.accepted) == (9, 2900)
    assert "damaged" in caplog.text
    assert "Falling back to an earlier checkpoint" in caplog.text


def test_a_damaged_whole_falls_back_to_the_chain_before_and_saving_goes_on(tmp_path):
    shard = new_shard()
    with closing(StateDirectory(tmp_path)) as directory:
        for position in range(4):
            shard.add(columns([position], 5), 0)
            whole = position % 2 == 0
            directory.save(Checkpoint(whole, shard.save(full=whole), position, None, 0))
    max(tmp_path.glob("*.whole")).write_bytes(b"rubbish" * 10)
    with closing(StateDirectory(tmp_path)) as directory:
        checkpoint, shard = directory.load(RNG), new_shard()
        assert (checkpoint.position, directory.damaged) == (1, 1)
        shard.restore(checkpoint.state, 0)
        shard.add(columns([7], 5), 0)
        save(directory, shard, 2)
    assert load(tmp_path).state.accepted == 3


def test_with_nothing_intact_it_starts_empty_and_keeps_the_files(saved, tmp_path, caplog):
    for file in saved:
        file.write_bytes(b"")
    assert load(tmp_path) is None
    assert "an empty state" in caplog.text
    assert len(list(tmp_path.glob("*.damaged"))) == len(saved)


def test_state_from_a_later_version_is_refused_and_left_alone(tmp_path, monkeypatch):
    with monkeypatch.context() as later, closing(StateDirectory(tmp_path)) as directory:
        later.setattr(frames, "VERSION", frames.VERSION + 1)
        save(directory, new_shard(), 0)
    with pytest.raises(StreamqError, match="Upgrade streamq"):
        load(tmp_path)
    assert len(list(tmp_path.glob("*.whole"))) == 1


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_disk_loses_no_change(saved, tmp_path):
    shard = new_shard()
    with closing(StateDirectory(tmp_path)) as directory:
        shard.restore(directory.load(RNG).state, 0)
        shard.add(columns([1], 5), 0)
        (tmp_path / "partial").symlink_to("/dev/full")
        with pytest.raises(OSError, match="No space"):
            save(directory, shard, 12)
        save(directory, shard, 13)
    restored = new_shard()
    restored.restore(load(tmp_path).state, 0)
    assert contents(restored, 0) == contents(shard, 0)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"topic": "other"}, 'topic = ["events"], not ["other"]'),
        ({"user": "uid"}, 'user = "user_id", not "uid"'),
        ({"salt": "hunter2"}, "another salt"),
        ({"scale": 1000}, "scale = 1.0, not 1000.0"),
    ],
)
def test_other_settings_are_refused_by_name(change, named):
    stored, current = (identity_of(Config(**{"topic": "events"} | c)) for c in ({}, change))
    with pytest.raises(ConfigError) as error:
        require_same_identity(stored, current, "here", "delete it")
    assert (
        str(error.value)
        == f"the state in here was built with {named}. Go back to that, or delete it."
    )


def test_analysis_settings_need_no_reset():
    changed = Config(
        quantiles="0.99", objectives="p95<300", windows="10m", segments="region", user="user_id"
    )
    assert identity_of(changed) == identity_of(Config())
