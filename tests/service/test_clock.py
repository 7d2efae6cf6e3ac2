"""The pacer and the timeline, on a simulated clock."""

import math
import random
from itertools import pairwise

import pytest

from windobs.observer import MAX_GAP_S
from windobs.service.pacer import Pacer
from windobs.sources.device import stale_after_s
from windobs.sources.timeline import Timeline

PERIOD = 0.01


def poll(plc_cycle_s, phase, jitter_s, reads=6000):
    """Return the counter of each read, and the number of overruns."""
    rng, pacer = random.Random(1), Pacer(PERIOD, 0.0, follow=True)
    counters, now, overruns = [None], 0.0, 0
    for _ in range(reads):
        asked_at = max(now, pacer.due) + rng.expovariate(1 / jitter_s)
        counters.append(math.floor(asked_at / plc_cycle_s + phase))
        now = asked_at + 0.001
        if counters[-1] == counters[-2]:
            pacer.too_early(now)
        elif len(counters) == 2:
            pacer.seek(asked_at, now)
        else:
            overruns += pacer.missed(now)
            pacer.next_cycle(asked_at, now)
    return counters[1:], overruns


@pytest.mark.parametrize("phase", [0.0, 0.5, 0.97])
@pytest.mark.parametrize("drift", [0, 1e-4, -1e-4, 0.005, -0.005, 0.05])
def test_the_loop_locks_to_the_counter(phase, drift):
    counters, overruns = poll(PERIOD * (1 + drift), phase, jitter_s=0.0005)
    taken = len(set(counters))
    assert taken == counters[-1] - counters[0] + 1
    assert len(counters) / taken < (1.06 if abs(drift) < 1e-3 else 1.6)
    assert overruns == 0


def test_a_frozen_counter_is_read_no_faster_than_a_live_one():
    pacer = Pacer(PERIOD, 0.0, follow=True)
    for _ in range(100):
        pacer.too_early(pacer.due)
    assert pacer.due > 95 * PERIOD


def test_an_overrun_is_counted_and_no_burst_follows():
    pacer, now = Pacer(PERIOD, 0.0, follow=False), 0.505
    assert pacer.missed(now) == 50
    pacer.next_cycle(0.0, now)
    deadlines = []
    for _ in range(3):
        deadlines.append(pacer.due)
        now = max(now, pacer.due)
        pacer.next_cycle(now, now)
    assert deadlines == pytest.approx([0.50, 0.51, 0.52])


def test_deadlines_are_absolute():
    pacer = Pacer(PERIOD, 100.0, follow=False)
    for cycle in range(10_000):
        assert pacer.cycle_at(pacer.due) == cycle
        pacer.next_cycle(pacer.due + 0.003, pacer.due + 0.004)
    assert pacer.due == pytest.approx(200.0, abs=1e-6)


@pytest.mark.parametrize(("first", "wrap"), [(65_500, 2**16), (32_700, 2**16), (950, 1000)])
def test_the_counter_wraps_without_a_trace(first, wrap):
    timeline, low = Timeline(PERIOD), -(2**15) if first == 32_700 else 0
    for cycle in range(200):
        assert timeline.advance((first + cycle - low) % wrap + low, cycle * PERIOD, wrap) == 1
    assert timeline.time == pytest.approx(1.99)
    assert timeline.plc_time == pytest.approx((first + 199) * PERIOD)


def test_skipped_and_repeated_samples_keep_their_time():
    timeline = Timeline(PERIOD)
    reads = [(7, 0.0), (7, 0.005), (8, 0.01), (11, 0.04), (511, 5.04)]
    assert [timeline.advance(raw, at, 2**16) for raw, at in reads] == [1, 0, 1, 3, 500]
    assert timeline.time == pytest.approx(5.04)


def test_a_fast_plc_gives_one_sample_per_stride():
    timeline = Timeline(0.001, stride=10)
    assert [timeline.advance(n, n / 1000) for n in (0, 9, 10, 21, 40)] == [1, 0, 1, 1, 2]


@pytest.mark.parametrize(
    ("last", "raw", "after_s"),
    [(500, 0, 0.01), (40_000, 0, 2.0), (500, 499, 0.01), (500, 501, 2.0), (500, 9000, 0.01)],
    ids=["restart", "restart like a wrap", "backwards", "thawed", "jump"],
)
def test_a_break_in_the_counter_is_a_gap_for_the_observer(last, raw, after_s):
    timeline = Timeline(PERIOD)
    timeline.advance(last, 0.0, 2**16)
    assert timeline.advance(raw, after_s, 2**16) == 1
    assert timeline.time > MAX_GAP_S
    assert not timeline.mismatch


def follow(timeline, real_cycle_s, start, seconds, first=0):
    """Read every period. Return the observer's times at which no mismatch was flagged."""
    passed = []
    for read in range(round(seconds / PERIOD)):
        counter = first + math.floor(read * PERIOD / real_cycle_s + 1e-9)
        if timeline.advance(counter % 2**16, start + read * PERIOD, 2**16):
            passed += [] if timeline.mismatch else [timeline.time]
    return passed


@pytest.mark.parametrize("real_cycle_s", [1e-4, 0.001, 0.005, 0.008, 0.0125, 0.02, 0.1, 1.0])
def test_a_wrong_cycle_is_flagged_before_the_observer_can_settle(real_cycle_s):
    timeline = Timeline(PERIOD)
    passed = follow(timeline, real_cycle_s, 0.0, 20)
    assert timeline.mismatch
    assert sum(b - a for a, b in pairwise(passed) if b - a <= MAX_GAP_S) < 1.6


@pytest.mark.parametrize("real_cycle_s", [0.0095, 0.01, 0.011])
def test_a_soft_plc_that_runs_a_little_off_passes(real_cycle_s):
    passed = follow(Timeline(PERIOD), real_cycle_s, 0.0, 20)
    assert max(b - a for a, b in pairwise(passed)) < 2.5 * PERIOD
    assert passed[-1] > 18


def test_the_mismatch_ends_within_five_seconds_of_its_cause():
    timeline = Timeline(PERIOD)
    follow(timeline, 0.02, 0.0, 4)
    assert timeline.mismatch
    follow(timeline, PERIOD, 4.0, 5, first=200)
    assert not timeline.mismatch


def test_in_lock_step_the_clock_has_no_say():
    timeline = Timeline(PERIOD, timed=False)
    assert all(timeline.advance(n % 2**16, at=0.0, wrap=2**16) == 1 for n in range(65_000, 66_000))
    assert (timeline.time, timeline.mismatch) == (pytest.approx(9.99), False)


def test_registers_that_are_refreshed_once_in_a_slow_stride_give_a_sample_each_time():
    timeline = Timeline(PERIOD, stride=20)
    assert all(timeline.advance(n, n * PERIOD) for n in (0, 19, 40, 59, 80))


@pytest.mark.parametrize(("real_cycle_s", "wrong"), [(1.0, False), (1.05, False), (1.5, True)])
def test_a_gateway_with_a_cycle_of_a_second(real_cycle_s, wrong):
    timeline, pacer, rng = Timeline(1.0), Pacer(1.0, 0.0, follow=True), random.Random(1)
    updates = [n * real_cycle_s + rng.uniform(0, 0.2) for n in range(200)]
    taken = []
    while (now := pacer.due) < 100:
        if timeline.advance(sum(update < now for update in updates), now):
            taken.append(now)
            pacer.next_cycle(now, now)
        else:
            pacer.too_early(now)
    assert timeline.mismatch == wrong
    assert wrong or max(b - a for a, b in pairwise(taken)) < stale_after_s(1.0)
