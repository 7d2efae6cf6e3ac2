"""The replay against a clock that the test sets."""

import asyncio
from types import SimpleNamespace

import pytest

from windobs_files.faults import parse_fault
from windobs_hil.plc import replay as module
from windobs_hil.plc.replay import Replay


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=1000.0)
    monkeypatch.setattr(module, "time", SimpleNamespace(monotonic=lambda: clock.now))
    return clock


def readings(clock, *specs, cycles=10, **options):
    replay = Replay(10, 5.0, 0.01, map(parse_fault, specs), **options)
    replay.play()

    def read(cycle):
        clock.now = replay.started_at + (cycle + 0.5) * 0.01
        return asyncio.run(replay.read())

    return [read(cycle) for cycle in range(cycles)]


def test_it_rests_before_play_and_after_the_end(clock):
    replay = Replay(10, 0.0, 0.01, [parse_fault("link:refuse@0+0.02")])
    clock.now += 5
    assert (replay.current(), replay.finished, replay.refusing) == ((0, 0), False, False)
    replay.play()
    assert replay.refusing
    clock.now += 5
    assert (replay.current(), replay.finished, replay.refusing) == ((9, 9), True, False)


def test_deadlines_do_not_drift_and_the_counter_wraps(clock):
    replay = Replay(4_000_000, 0.0, 0.001)
    replay.play()
    clock.now += 3600.0005
    assert replay.current() == (3_600_000, 3_600_000 % 65536)


def test_the_counter_starts_again_when_the_trace_loops(clock):
    assert readings(clock, cycles=12, loop=True)[9:] == [(9, 9), (0, 0), (1, 1)]


@pytest.mark.parametrize(
    ("kind", "expected"),
    [
        ("silent", [None, None, None, None, (6, 6)]),
        ("refuse", [None, None, None, None, (6, 6)]),
        ("restart", [None, None, None, None, (6, 0)]),
        ("freeze", [(2, 2), (2, 2), (2, 2), (2, 2), (6, 6)]),
        ("skip=3", [(2, 2), (2, 2), (2, 2), (5, 5), (6, 6)]),
        ("repeat=3", [(2, 2), (2, 3), (2, 4), (5, 5), (6, 6)]),
    ],
)
def test_link_faults(clock, kind, expected):
    assert readings(clock, f"link:{kind}@5.02+0.04")[1:7] == [(1, 1), *expected]


def test_lock_step_advances_one_sample_a_read_as_far_as_released():
    async def read():
        replay = Replay(5, 0.0, 0.01, lock_step=True)
        rows = []
        for limit, reads in ((0, 2), (2, 3), (99, 3)):
            replay.release(limit)
            rows += [(await replay.read()).row for _ in range(reads)]
        return rows, replay.finished

    assert asyncio.run(read()) == ([0, 0, 1, 2, 2, 3, 4, 4], True)
