"""`windobs export --format discon`, around a controller that reports the wind that it is given."""

import csv
import ctypes
import os
import shutil
import subprocess

import numpy as np
import pytest

from windobs import Observer
from windobs.cli import main
from windobs.common.units import DEG, RPM
from windobs.signals import BLADES
from windobs_design.export.discon import LIBRARY, RECORDS
from windobs_files.readers import read_trace
from windobs_hil.bench import control

SEEN = 120  # The record into which the inner controller copies the hub wind.
INNER = f"""
#include <string.h>
void DISCON(float *swap, int *failure, const char *input, char *name, char *message)
{{
    swap[{SEEN - 1}] = swap[26];
    *failure = swap[0] == 0;
    strcpy(message, input);
}}
"""
READ = ("rotor_speed", "generator_speed", "generator_torque", "anemometer")


@pytest.fixture(scope="module")
def inner(tmp_path_factory, gcc):
    path = tmp_path_factory.mktemp("inner") / 'my "Süd" \\ ??= controller.so'
    words = [gcc, "-shared", "-fPIC", "-x", "c", "-", "-o", path]
    subprocess.run(words, input=INNER.encode(), check=True)
    return path


def export(folder, controller, *more):
    words = ["--format", "discon", "--controller", str(controller), "-o", str(folder), *more]
    return main(["export", "nrel5mw", *words])


@pytest.fixture(scope="module")
def library(tmp_path_factory, inner):
    folder = tmp_path_factory.mktemp("discon")
    assert export(folder, inner) == 0
    return folder / "libwindobs_discon.so"


class Host:
    """Calls a copy of the library as a simulation would."""

    def __init__(self, library, folder, name="run"):
        self.entry = ctypes.CDLL(shutil.copy(library, folder)).DISCON
        self.name, self.message = os.fsencode(folder / name), ctypes.create_string_buffer(400)
        self.swap, self.log = np.zeros(SEEN + 1, np.float32), folder / f"{name}.windobs.csv"
        self.swap[[3, 49, 51, 61]] = 0.01, len(self.message), len(self.name), 3  # By record.

    def call(self, status, time=0.0):
        self.swap[[1, 2]], failure = (status, time), ctypes.c_int()
        swap = ctypes.c_void_p(self.swap[1:].ctypes.data)
        # The name ends where its length says.
        self.entry(swap, ctypes.byref(failure), b"DISCON.IN", self.name + b"???", self.message)
        return failure.value

    def replay(self, time, signals):
        """Return the wind that the inner controller saw in each step."""
        seen = []
        for k, now in enumerate(time):
            self.swap[[RECORDS[name] for name in READ]] = [signals[name][k] for name in READ]
            self.swap[[4, 33, 34]] = signals["pitch_1"][k]
            assert self.call(k > 0, now) == (k == 0)
            assert self.swap[27] == signals["anemometer"][k]
            seen.append(self.swap[SEEN])
        assert self.call(-1, time[-1]) == 0
        return np.array(seen)


@pytest.fixture
def signals(gust):
    part = gust.rows(slice(3000))
    found = {name: part.signals[name] for name in READ} | dict.fromkeys(BLADES, part.pitch)
    found = {name: values.astype(np.float32) for name, values in found.items()}
    found["generator_torque"][2000:2100] = np.nan
    return found


@pytest.mark.parametrize("start_s", [0.0, 20_000.0])  # Then the host's time jitters by a tenth.
def test_the_controller_gets_the_estimate_only_while_it_is_good(
    library, signals, start_s, tmp_path
):
    host, time = Host(library, tmp_path), start_s + np.arange(3000) * 0.01
    seen, wanted = host.replay(time, signals), Observer().run(time, **signals)
    good = wanted["quality"] == 0
    assert good[1900] and good[-1] and not good[0] and not good[2050]
    np.testing.assert_allclose(seen[good], wanted["wind_speed"][good], atol=2e-6)
    np.testing.assert_array_equal(seen[~good], signals["anemometer"][~good])
    assert host.message.value == b"DISCON.IN"


def test_estimate_reads_the_log_and_agrees_with_it(library, signals, tmp_path):
    host = Host(library, tmp_path)
    host.replay(np.arange(3000) * 0.01, signals)
    assert set(read_trace(host.log).inputs) == set(signals)
    assert main(["estimate", str(host.log), "-o", str(tmp_path / "again.csv")]) in (0, 1)
    with host.log.open() as log, (tmp_path / "again.csv").open() as again:
        logged, estimated = (list(csv.DictReader(file))[1900] for file in (log, again))
    wind = next(text for name, text in estimated.items() if name.startswith("wind_speed"))
    assert float(logged["wind_speed [m/s]"]) == pytest.approx(float(wind), abs=1e-3)
    assert logged["quality"] == "0"


def test_a_failure_stops_the_simulation_with_its_cause(library, tmp_path, monkeypatch):
    host = Host(library, tmp_path, "absent/run")
    assert host.call(0) == -1
    assert b"cannot write" in host.message.value
    for path, cause in ((tmp_path / "gone.so", b"gone.so"), (tmp_path / LIBRARY, b"this wrapper")):
        monkeypatch.setenv("WINDOBS_CONTROLLER", str(path))
        assert host.call(0) == host.call(1) == -1
        assert host.message.value.startswith(b"windobs: cannot load the controller")
        assert cause in host.message.value


def test_bad_controllers_and_signals_are_refused(library, inner, tmp_path, capsys):
    for words, message in (
        ([library], "is a wrapper itself"),
        ([shutil.which("sh")], "has no function DISCON"),
        ([inner, "--signals", "pitch,azimut"], "did you mean 'azimuth'?"),
        ([inner, "--signals", "pitch,rotor_speed"], "the observer needs generator_torque"),
    ):
        assert export(tmp_path, *words) == 2
        assert message in capsys.readouterr().err
    assert not any(tmp_path.iterdir())


def test_without_a_compiler_the_sources_stay_and_an_old_library_goes(
    library, inner, tmp_path, monkeypatch, capsys
):
    shutil.copy(library, tmp_path)
    monkeypatch.setenv("CC", "no-such-compiler")
    assert export(tmp_path, inner, "--signals", "pitch rotor_speed generator_power azimuth") == 2
    assert "there is no C compiler 'no-such-compiler'" in capsys.readouterr().err
    assert "in->azimuth = RECORD(60);" in (tmp_path / "windobs_discon.c").read_text()
    assert (tmp_path / "windobs.c").exists()
    assert not (tmp_path / LIBRARY).exists()


def test_the_comparison_measures_after_the_start():
    time = np.arange(0, 420.001, 0.02)
    start, wave = 1 + 9.0 * (time < 50), np.sin(time * np.pi / 5)
    outcome = control.outcome_of(
        time, 1e6 * start, (12 + wave) * RPM * start, 1e5 * (5 + wave) * start, DEG * wave * start
    )
    assert outcome == pytest.approx((100, 13, 0.5**0.5, 600, 36 * 4), rel=1e-3)
    assert next(control.cells(outcome._replace(energy_kwh=101), outcome)) == "101.0 kWh (+1.0 %)"
