import contextlib
import csv
import io
import os
import pty
import sys
import termios

import numpy as np
import pytest

from files.writers import GUST, LOGGED, TURBULENCE, save_turbulence, turbulence
from windobs import Estimate, Observer, Reason
from windobs.cli import main
from windobs.common.units import DEG, RPM
from windobs.estimate import STATUS_BITS, SensorStatus
from windobs.service.recorder import Recorder
from windobs.signals import INPUTS, MONITORED, TORQUES
from windobs_files.commands import estimate as command
from windobs_files.estimate_csv import sensor_faults
from windobs_files.readers import read_trace, read_truth, stream
from windobs_hil.bench.stream import write_long_trace


class Output:
    def __init__(self, status, text, errors):
        self.status, self.text, self.errors = status, text, errors
        header, *rows = [*csv.reader(io.StringIO(text))] or [[]]
        self.columns = {name: np.array([row[i] for row in rows]) for i, name in enumerate(header)}

    def numbers(self, name):
        return np.array([float(cell or "nan") for cell in self.columns[name]])

    @property
    def good(self):
        return self.columns["quality"] == "good"


@pytest.fixture
def estimate(capsys):
    def run(*words):
        capsys.readouterr()
        return Output(main(["estimate", *map(str, words)]), *capsys.readouterr())

    return run


def test_one_row_per_input_row_as_the_observer_gives_it(estimate, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK_ROWS", 5000)
    out = estimate(GUST, "--diagnostics")
    trace = read_trace(GUST)
    expected = Observer().run(trace.time, **trace.inputs)
    assert out.status == 0
    assert out.text.startswith("time,wind_speed,wind_speed_std,quality,reason,")
    np.testing.assert_array_equal(out.numbers("time"), trace.time)
    for name in ("wind_speed", "wind_speed_std", "tip_speed_ratio", "state_wind_speed"):
        np.testing.assert_allclose(out.numbers(name), expected[name], rtol=0, atol=5.1e-5)
    np.testing.assert_array_equal(out.good, expected["quality"] == 0)
    np.testing.assert_array_equal(out.columns["reason"] == "", out.good)
    np.testing.assert_array_equal(out.columns["wind_speed"] == "", out.columns["quality"] == "bad")
    assert "warm_up" in out.columns["reason"][100]
    assert all(words in out.errors for words in ("12,001 rows", "RMS 0.", "ROSCO's RMS 1.95"))
    assert "warning" not in out.errors


def test_health_is_spelled_out():
    statuses = {"rotor_speed": SensorStatus.OK, "pitch": SensorStatus.STUCK}
    statuses["torsion"] = SensorStatus.MISSING
    packed = sum(s << STATUS_BITS * MONITORED.index(name) for name, s in statuses.items())
    assert sensor_faults(Estimate(sensors=packed)) == "pitch:stuck|torsion:missing"


def test_any_sample_rate_gives_nearly_the_same_estimate(estimate, tmp_path):
    source = {name: values[:9001] for name, values in turbulence().items()}
    winds = {}
    for rate in (100, 10, 20, 50, 160):
        time = np.arange(90 * rate + 1) / rate
        columns = {name: np.interp(time, source["time"], v) for name, v in source.items()}
        out = estimate(save_turbulence(tmp_path / "run.csv", slice(None), **columns))
        assert out.good[time >= 30].all()
        winds[rate] = out.numbers("wind_speed")[30 * rate :: rate // 10]
        assert np.sqrt(np.mean((winds[rate] - winds[100]) ** 2)) < 0.15


def test_jitter_and_repeats_pass_and_a_gap_restarts_the_observer(estimate, tmp_path):
    time = turbulence()["time"] + np.random.default_rng(0).uniform(0, 0.003, 60_001)
    rows = np.sort(np.r_[0:3000, 3500:6000, 2000:2100:7])
    out = estimate(save_turbulence(tmp_path / "run.csv", rows, time=time))
    seconds = out.numbers("time")
    assert len(seconds) == len(rows)
    assert out.good[((seconds > 15) & (seconds < 30)) | (seconds > 46)].all()
    assert not out.good[np.argmax(seconds > 35)]
    assert "gaps of over 0.25 s: 1, the first after 29.99" in out.errors


def test_an_ignored_signal_is_as_good_as_absent(estimate, tmp_path):
    whole = save_turbulence(tmp_path / "whole.csv")
    bare = save_turbulence(tmp_path / "bare.csv", torsion=None, anemometer=None)
    ignoring = estimate(whole, "--ignore", "torsion,anemometer", "--diagnostics")
    assert ignoring.text == estimate(bare, "--diagnostics").text
    assert ignoring.text != estimate(whole, "--diagnostics").text


def test_a_wrong_initial_state_is_forgotten(estimate, tmp_path):
    path = save_turbulence(tmp_path / "run.csv", torsion=None)
    usual = estimate(path, "--diagnostics").numbers("state_wind_speed")
    wrong = estimate(path, "--diagnostics", "--initial-state", "0.1,0,0,1")
    assert np.nanmax(abs(wrong.numbers("state_wind_speed") - usual)) > 5
    assert not wrong.good[abs(wrong.numbers("state_wind_speed") - usual) > 1].any()
    assert wrong.numbers("state_wind_speed")[-1] == pytest.approx(usual[-1], abs=0.1)


MISTAKES = {
    "swapped": lambda c: {"rotor_speed": c["generator_speed"], "generator_speed": c["rotor_speed"]},
    "rpm taken as rad/s": lambda c: {"rotor_speed": c["rotor_speed"] / RPM},
    "kNm taken as Nm": lambda c: {"generator_torque": c["generator_torque"] / 1e3},
    "radians taken as degrees": lambda c: {"pitch": c["pitch"] * DEG},
}


@pytest.mark.parametrize("words", MISTAKES)
def test_a_wiring_mistake_is_named_and_never_good(estimate, tmp_path, words):
    out = estimate(save_turbulence(tmp_path / "run.csv", **MISTAKES[words](turbulence())))
    assert words in out.errors
    assert len(out.good) == 6000
    assert not out.good.any()
    assert "" not in out.columns["reason"]


def test_pitch_in_radians_is_never_good_even_while_the_blades_rest(estimate, shared, tmp_path):
    trace = read_trace(shared / "traces/nrel5mw_turb12.outb")
    in_si = {name: trace.signals[name] for name in LOGGED}
    out = estimate(save_turbulence(tmp_path / "run.csv", slice(None), **in_si))
    assert "radians taken as degrees" in out.errors
    assert not out.good.any()


def test_the_kernel_may_go_on_without_a_torque_that_fails(estimate, tmp_path):
    torque = turbulence()["generator_torque"].copy()
    torque[2000:] *= -1
    out = estimate(save_turbulence(tmp_path / "run.csv", generator_torque=torque))
    assert out.good[1500:2000].all()
    assert "would have been good" not in out.errors


def test_a_sensor_that_fails_on_the_way_is_no_wiring_mistake(estimate, tmp_path):
    pitch = turbulence()["pitch"].copy()
    pitch[2000:3000] = 500.0
    out = estimate(save_turbulence(tmp_path / "run.csv", pitch=pitch))
    assert out.good[1500:2000].all()
    assert not out.good[2100:3000].any()
    assert out.good[4000:].all()


def test_a_recording_replays_to_what_was_published(estimate, tmp_path):
    trace, observer, published = read_trace(TURBULENCE), Observer(), []
    folder = tmp_path / "recordings"
    samples = np.column_stack([trace.signals.get(n, np.nan * trace.time) for n in INPUTS]).tolist()
    with Recorder(folder, 10**7, tuple(trace.inputs), observer) as recorder:
        for row in range(3000):
            time, sample, fed = trace.time[row], tuple(samples[row]), not 1500 <= row < 1550
            published.append(observer.feed(time, sample) if fed else Estimate(reason=Reason.STALE))
            recorder.add(row + 1, 0.0, time, fed, sample, published[-1])
    out = estimate(folder)
    winds = [each.wind_speed for each in published]
    np.testing.assert_allclose(out.numbers("wind_speed"), winds, rtol=0, atol=5.1e-5)
    assert out.good[[1499, -1]].all()
    assert out.columns["reason"][1500:1550].tolist() == ["stale"] * 50
    assert "differ" not in out.errors
    assert len(estimate(folder, "--ignore", "torsion").good) == 3000
    pitch = read_trace(folder).signals["pitch"]
    np.testing.assert_array_equal(pitch[:1500], trace.signals["pitch"][:1500])


def test_report_and_strict_follow_the_limits(estimate, tmp_path):
    truth = read_truth(TURBULENCE).at(turbulence()["time"])
    path, report = save_turbulence(tmp_path / "run.csv", reference_wind=truth), tmp_path / "r.html"
    assert estimate(path, "--strict").status == 0
    assert estimate(path, "--max-rms", "0.001").status == 0
    out = estimate(path, "--strict", "--max-rms", "0.001", "--report", report)
    assert out.status == 1
    assert "(at most 0.001 m/s): fail" in out.errors
    assert "FAIL" in report.read_text("utf-8")


def test_a_truth_from_another_time_is_pointed_out(estimate, tmp_path):
    (tmp_path / "run.truth.csv").write_text("time,rews\n900,18\n901,18\n")
    out = estimate(save_turbulence(tmp_path / "run.csv"), "--strict")
    assert "nothing is scored" in out.errors
    assert out.status == 1


def test_a_late_error_leaves_the_old_output(estimate, tmp_path, monkeypatch):
    monkeypatch.setattr(stream, "CHUNK_ROWS", 1000)
    path, output = save_turbulence(tmp_path / "run.csv", slice(20_000)), tmp_path / "out.csv"
    with path.open("a") as file:
        file.write(f"200,x{',1' * (len(turbulence()) - 2)}\n")
    output.write_text("old")
    out = estimate(path, "-o", output)
    assert (out.status, out.errors.count("\n")) == (2, 1)
    assert "run.csv, line 20002" in out.errors
    assert output.read_text() == "old"
    assert sorted(tmp_path.iterdir()) == [output, path]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--map pich=x", "did you mean 'pitch'"),
        ("--map pitch", "expected SIGNAL=COLUMN"),
        ("--map torsion=a --map torsion=b", "mapped twice"),
        ("--unit pitch=rpm", "not a unit of angle"),
        ("--counts-per-turn many", "expected a number"),
        ("--ignore pitch", "cannot do without"),
        ("--encoding klingon", "unknown"),
        ("--sample-rate nan", "above 0"),
        ("--initial-state 1,2", "four numbers"),
        ("--min-good 101", "from 0 to 100"),
        ("--truth absent.csv", "absent.csv: No such file"),
        ("-o run.csv", "would overwrite the trace"),
        ("-o a --report a", "would overwrite the output of -o"),
        ("--report absent/r.html", "no folder absent"),
        ("-o /dev/full", "No space left"),
    ],
)
def test_bad_options_get_one_message(estimate, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    out = estimate(save_turbulence("run.csv", slice(50)), *words.split())
    assert (out.status, out.text, out.errors.count("\n")) == (2, "", 1)
    assert message in out.errors


def test_progress_shows_on_a_terminal(tmp_path, monkeypatch):
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 80))
    monkeypatch.setattr(command, "_PROGRESS_AFTER_S", 0)
    with open(terminal, "w") as errors, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", errors)
        assert main(["estimate", str(GUST), "-o", str(tmp_path / "out.csv")]) == 0
    shown = b""
    with contextlib.suppress(OSError):  # The end of a terminal's output is an error.
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert b"to go" in shown


def test_the_benchmarks_trace_goes_through_with_its_truth(estimate, tmp_path):
    assert write_long_trace(tmp_path / "long.csv", 700) == 70_000
    out = estimate(tmp_path / "long.csv", "-o", os.devnull)
    assert "70,000 rows" in out.errors
    assert "RMS 0." in out.errors


@pytest.mark.parametrize(
    "name",
    [
        "fast/Main02.outb",
        "fast/Test18.outb",
        "fast/Test18_v7.outb",
        "fast/Test19.outb",
        "pcrunch/Test2.outb",
        "pcrunch/DLC2.3_1.out",
    ],
)
def test_public_runs_give_an_estimate_near_their_hub_wind(estimate, shared, name):
    out = estimate(shared / "public" / name, "--ignore", "anemometer")
    hub = read_trace(shared / "public" / name).signals["anemometer"]
    assert "warning" not in out.errors
    assert out.good.mean() > 0.25
    assert np.mean(out.numbers("wind_speed")[out.good]) == pytest.approx(
        hub[out.good].mean(), rel=0.12
    )


def test_a_public_run_from_standstill_starts_not_good(estimate, shared):
    out = estimate(shared / "public/openfast_toolbox/fastout_allnodes.outb")
    assert len(out.good) == 101
    assert not out.good[:20].any()


def test_a_public_run_without_generator_torque_is_read_by_its_shaft_torque(shared):
    trace = read_trace(shared / "public/openfast_toolbox/FASTOutBin_ID4.outb")
    assert trace.signals.keys() & TORQUES == {"shaft_torque"}


def test_a_public_run_of_another_turbine_needs_its_own_bundle(estimate, shared, tmp_path):
    path, bundle = shared / "public/pcrunch/step_0.outb", tmp_path / "iea15mw.json"
    out = estimate(path)
    assert not out.good.any()
    assert "--bundle" in out.errors
    assert main(["design", str(shared / "turbines/iea15mw.toml"), "-o", str(bundle)]) == 0
    out = estimate(path, "--bundle", bundle, "--ignore", "anemometer")
    hub = read_trace(path).signals["anemometer"]
    assert out.good.mean() > 0.5
    assert np.mean(out.numbers("wind_speed")[out.good]) == pytest.approx(
        hub[out.good].mean(), rel=0.12
    )


@pytest.mark.parametrize(
    ("name", "channel"),
    [
        ("openfast_toolbox/FASTOut_Hydro.out", "RotSpeed"),
        ("pcrunch/AOC_WSt.out", "BldPitch1"),
        ("pcrunch/AOC_WSt.outb", "BldPitch1"),
    ],
)
def test_public_files_without_a_needed_channel_name_it(estimate, shared, name, channel):
    out = estimate(shared / "public" / name)
    assert out.status == 2
    assert f"({channel})" in out.errors
