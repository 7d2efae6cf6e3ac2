"""The benchmarks' instruments work. Their figures are for `windobs bench` to judge."""

import math
import shutil

import numpy as np
import pytest

from windobs.cli import main
from windobs_hil.bench import live, soak
from windobs_hil.bench.figure import Figure, Section
from windobs_hil.bench.probes import cyclictest


def test_a_figure_says_whether_it_meets_its_target():
    figures = [
        Figure("Slow", 2.5, "ms", most=2),
        Figure("Share", 99.987, "%", least=99, peer="other: 80 %"),
        Figure("Unknown", math.nan, most=1),
    ]
    assert [figure.missed for figure in figures] == [True, False, False]
    assert [" ".join(line.split()) for line in Section("Title", figures).lines()] == [
        "Title",
        "Slow 2.5 ms at most 2 ms MISSED",
        "Share 99.99 % at least 99 % met other: 80 %",
        "Unknown not measured at most 1",
    ]


def test_a_live_run_with_a_stalled_subscriber_fills_every_instrument(monkeypatch):
    monkeypatch.setattr(live, "_SETTLE_S", 0.0)
    run = live.run_live(1.5, "modbus-tcp", priority=0, subscribers=3)
    assert 0 < run.samples_used <= 1 and run.used_twice == 0
    assert run.slowest_in_crowd_hz > 0 and run.published_p99_s > 0
    assert run.usages[-1].cpu_s > run.usages[0].cpu_s and run.usages[0].megabytes > 50
    assert run.timing["lateness"]["count"] >= len(run.updates)
    assert run.peer.problem or 0 <= run.peer.p99_s <= run.peer.max_s


def test_a_missing_cyclictest_is_a_note(monkeypatch):
    monkeypatch.setattr(shutil, "which", lambda _: None)
    with cyclictest(0.01, 0) as peer:
        pass
    assert math.isnan(peer.p99_s) and "rt-tests" in peer.problem


def test_the_soak_has_no_jump_between_laps(machine):
    lap = soak.with_encoders(soak._closed_lap(), machine)
    first, second = soak._nth_lap(lap, 7), soak._nth_lap(lap, 8)
    assert second.time[0] - first.time[-1] == pytest.approx(0.01)
    for name, values in first.signals.items():
        steps = np.abs(np.diff(np.unwrap([*values, second.signals[name][0]])))
        assert steps[-1] <= steps[:-1].max(), name


def test_a_short_soak_of_the_observer_meets_the_rule():
    figures = soak.soak_observer(hours=0.1).figures
    assert [f.name for f in figures if f.unit != "MB" and (f.missed or math.isnan(f.value))] == []


def test_a_short_soak_of_the_links_leaks_no_file_or_thread():
    figures = {figure.name: figure for figure in soak.soak_links("opcua", reconnects=10).figures}
    assert figures["Reconnects that the service counted"].value >= 10
    assert figures["Open files"].value < 8 and figures["Threads"].value < 8


@pytest.mark.parametrize("words", ["loop --duration 0", "loop --priority 100", "soak --hours nan"])
def test_bad_options_are_refused(words, capsys):
    assert main(["bench", *words.split()]) == 2
    assert words.split()[1] in capsys.readouterr().err
