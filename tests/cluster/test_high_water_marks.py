"""A shard counts each range of the input once, with no broker."""

import random

import pytest

from streamq.kafka.positions import Partition, Position, furthest
from streamq.service.cluster.high_water_marks import BatchPart, HighWaterMarks

A, B = Partition("t", 0), Partition("t", 1)


def at(*offsets, topic_id="id"):
    return {p: Position(n, topic_id) for p, n in zip((A, B), offsets, strict=False)}


def parts(count, before, after):
    return [BatchPart.read(key.encode()) for key in BatchPart.keys(count, before, after)]


@pytest.mark.parametrize("seed", range(20))
def test_writers_that_race_lose_repeat_and_reorder_messages_never_miscount(seed):
    rng, marks, counted, in_flight = random.Random(seed), HighWaterMarks(at(0, 0)), [], []
    seen = [marks.positions]
    for offset in range(2000):
        if rng.random() < 0.3:
            before = rng.choice(seen[-2:])
            after = at(*(one.offset + rng.randrange(4) for one in before.values()))
            rows = [(p, n) for p in after for n in range(before[p].offset, after[p].offset)]
            count = rng.randint(1, 3)
            in_flight += [(one, rows[one.number :: count]) for one in parts(count, before, after)]
        if in_flight:
            part, rows = in_flight[index := rng.randrange(len(in_flight))]
            if rng.random() < 0.9:
                del in_flight[index]
            if rng.random() < 0.9 and marks.is_next(part):
                counted += [row for rows in marks.add(part, offset, rows) for row in rows]
                seen.append(marks.positions)
    assert sorted(counted) == [(p, n) for p in (A, B) for n in range(marks.positions[p].offset)]
    assert len(counted) > 20


def test_a_restart_goes_back_to_a_batch_that_is_open_until_another_takes_its_place():
    marks = HighWaterMarks({})
    marks.add(parts(2, {}, at(5))[0], 10, None)
    marks.add(parts(1, at(0), at(0, 3))[0], 11, None)
    assert marks.resume_offset(12) == 10
    marks.add(parts(1, {}, at(4))[0], 12, None)
    assert (marks.resume_offset(13), marks.positions) == (13, at(4, 3))


def test_a_recreated_topic_is_further_than_the_old_one():
    old, new = at(900, 900, topic_id="old"), at(5, topic_id="new")
    assert furthest([old, new], at(7, 7, topic_id="new")) == old | new


@pytest.mark.parametrize(
    "key",
    [
        None,
        b"\xff",
        b"[" * 5000,
        b'["b", 1, 1, [], []]',
        b'["b", 0, 1, 7, []]',
        b'["b", 0, 1, [], [["t", 0, "1", ""]]]',
    ],
    ids=range(6),
)
def test_any_other_key_is_not_a_part(key):
    assert BatchPart.read(key) is None
