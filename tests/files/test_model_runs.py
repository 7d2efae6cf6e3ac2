"""`calibrate --openfast`: with stand-ins for the programs, and for seconds with the real ones."""

import os
import re
import shutil
import sys

import numpy as np
import pytest

from files.writers import outb
from models import MAIN, SERVO, aerodyn_files, from_wheel, other_layout, write_field, write_model
from windobs.cli import main
from windobs.errors import InputError
from windobs_design.turbine import load_turbine
from windobs_design.turbine_options import import_turbine
from windobs_files.openfast.model import Model
from windobs_files.openfast.results import read_run, with_rosco
from windobs_files.openfast.runs import WIND, Case, calibration_cases, run_cases
from windobs_files.readers.wind_files import disc_truth
from windobs_hil.plant import wind
from windobs_hil.plant.simulation import simulate

WINDS = (7, 9, 12, 17, 24)
DRIVETRAIN = ("rotor_speed", "generator_speed", "generator_torque", "pitch")
CHANNELS = [("RotSpeed", "rpm"), ("GenSpeed", "rpm"), ("GenTq", "kN-m"), ("BldPitch1", "deg")]
# Each copies what was prepared for the wind in its folder's name.
TURBSIM = 'name=${PWD##*/}; cp "$PREPARED/${name%%ms*}.bts" wind.bts'
OPENFAST = """[ "$1" = -v ] && { echo OpenFAST-v0; exit; }
echo "$PWD" >> "$PREPARED/calls"; name=${PWD%/model}; name=${name##*/}
echo " Time: 50 of 100 seconds."
case "$name" in "$FAILING"*) printf ' FAST_Solution: Tower\\n  strike.\\n'; exit 1;; esac
cp "$PREPARED/${name%%ms*}.outb" model.outb"""

posix = pytest.mark.skipif(sys.platform == "win32", reason="the stand-ins are shell scripts")
real = pytest.mark.skipif(not shutil.which("openfast"), reason="needs openfast on the path")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.fixture
def model(tmp_path):
    fst = other_layout(MAIN) + '"parts/aero.dat" AeroFile\n"parts/wind.dat" InflowFile\n'
    files = aerodyn_files() | {
        "model.fst": fst + "2 CompAero\n0.0125 DT\n9 TMax\n",
        "parts/wind.dat": '1 WindType\n"../own.bts" FileName_BTS\nOutList\n"Other"\nEND\n',
        "own.bts": "the user's wind",
        "parts/missing.so": "a controller",
        "parts/servo.dat": SERVO + "12 TimGenOf\n",
    }
    del files["parts/rosco.in"]
    (tmp_path / "mine").mkdir()
    return write_model(tmp_path / "mine", edit=("97.6 TowerHt", "90 TowerHt"), files=files)


@pytest.fixture
def prepared(tmp_path, monkeypatch):
    """Put the stand-ins on the path, and return the folder from which they copy."""
    folder = tmp_path / "prepared"
    folder.mkdir()
    for name, script in (("turbsim", TURBSIM), ("openfast", OPENFAST)):
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    for speed in WINDS:
        for suffix in ("bts", "outb"):
            (folder / f"{speed:04.1f}.{suffix}").write_text("prepared")
    monkeypatch.setenv("PATH", f"{folder}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.setenv("PREPARED", str(folder))
    monkeypatch.setenv("FAILING", "none")
    return folder


def calls(prepared):
    return len((prepared / "calls").read_text().splitlines())


@posix
def test_it_fits_the_runs_skips_a_stopped_one_and_leaves_the_model_alone(model, prepared, capsys):
    model.write_text(model.read_text().replace("1 CompElast", "2 CompElast"))
    before, turbine, new = contents(model.parent), import_turbine(model)[0], prepared / "new.toml"
    trace_at = {speed: simulate(turbine, wind.steady(speed), 130, rate_hz=10) for speed in WINDS}
    for speed, trace in trace_at.items():
        if speed == WINDS[0]:
            trace.signals["generator_torque"][:] = np.nan
        rows = np.column_stack([trace.signals[name] for name in DRIVETRAIN])
        data = outb(3, CHANNELS, rows * (30 / np.pi, 30 / np.pi, 1e-3, 180 / np.pi), 0.0, 0.1)
        (prepared / f"{speed:04.1f}.outb").write_bytes(data)
        write_field(
            prepared / f"{speed:04.1f}.bts", lambda t, y, z, v=speed: 1.05 * v + y / 100, step=1
        )
    assert main(["calibrate", str(model), "--openfast", "--elastodyn", "-o", str(new)]) == 0
    assert "1 CompElast" in next(prepared.glob("new_runs/*/model/model.fst")).read_text()
    out, err = capsys.readouterr()
    assert "left out: 07.0ms-seed1" in err
    errors = [float(x) for x in re.search(r"mean +(\S+) +(\S+)", out).groups()]
    assert errors[0] > 0.5 > 0.1 > errors[1]
    assert load_turbine(new).keys.calibration["table_offset"] > 0.03
    last = {name: values[-1] for name, values in trace_at[9].signals.items()}
    own = last["generator_torque"] * last["generator_speed"] * turbine.keys.generator_efficiency
    assert np.interp(
        1.05 * 9, *zip(*load_turbine(new).keys.power_curve, strict=True)
    ) == pytest.approx(own, rel=0.06)
    assert len(list((prepared / "new_runs").iterdir())) == calls(prepared) == 5
    assert contents(model.parent) == before


@posix
def test_the_copy_is_edited_and_runs_are_reused_until_the_model_changes(model, prepared, tmp_path):
    turbine = import_turbine(model)[0]
    cases = calibration_cases(turbine, 100)
    assert [case.wind_m_s for case in cases] == list(WINDS)
    assert calibration_cases(turbine, 100, seeds=2)[:5] == cases
    first = run_cases(Model(model), turbine, cases[:2], tmp_path / "runs")
    copy = first[0] / "model"
    assert re.search(r"0.004166+7 DT\n100 TMax", (copy / "model.fst").read_text())
    assert "1000000000.0 TimGenOf" in (copy / "parts/servo.dat").read_text()
    inflow = (copy / "parts/wind.dat").read_text()
    assert f'3 WindType\n"{first[0] / WIND}" FileName_BTS\nOutList\n"Wind1VelX"' in inflow
    assert (copy / "parts/air foil.dat").exists()
    assert not (copy / "own.bts").exists()

    moved = shutil.copytree(model.parent, tmp_path / "moved") / model.name
    assert run_cases(Model(moved), turbine, cases[:3], tmp_path / "runs")[:2] == first
    for result in ("parts/new.toml", "parts/old.outb"):
        (model.parent / result).write_text("no input")
    run_cases(
        Model(model, aside=[model.parent / "parts/new.toml"]), turbine, cases[:1], tmp_path / "runs"
    )
    assert calls(prepared) == 3
    for changed in ("air foil.dat", "missing.so"):
        with (model.parent / "parts" / changed).open("a") as file:
            file.write("! changed\n")
        run_cases(Model(model), turbine, cases[:1], tmp_path / "runs")
    assert calls(prepared) == 5


@posix
def test_a_failed_run_is_quoted_and_only_what_is_unfinished_is_run_again(
    model, prepared, monkeypatch
):
    monkeypatch.setenv("FAILING", "24")
    turbine, said = import_turbine(model)[0], r"model\.log: FAST_Solution: Tower strike\.$"
    for count in (5, 6):
        with pytest.raises(InputError, match=f"openfast failed.*{said}"):
            run_cases(Model(model), turbine, calibration_cases(turbine, 100), prepared, jobs=1)
        assert calls(prepared) == count


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("MODEL --openfast", "openfast is not on the path.*conda install"),
        ("MODEL --openfast --controller gone.so", "gone.so: there is no such file"),
        ("MODEL --openfast -o parts/aero.dat", "would overwrite aero.dat of the model"),
        ("MODEL --openfast --runs model.fst", "is not a folder"),
        ("MODEL --openfast --duration 20", "--duration 20: must be from 100"),
        ("MODEL --openfast --step nan", "--step nan: must be"),
        ("MODEL --openfast --reference-std 3", "0.02 for 2 %"),
        ("MODEL --openfast --truth own.bts", "--truth goes with a trace"),
        ("MODEL", "give traces .* or --openfast"),
        ("MODEL nrel5mw_turb18 --seeds 2", "--seeds goes with --openfast"),
        ("nrel5mw --openfast", r"needs the model's main input file \(.fst\)"),
    ],
)
def test_what_cannot_run_is_refused(model, monkeypatch, capsys, words, message):
    before = contents(model.parent)
    monkeypatch.chdir(model.parent)
    monkeypatch.setenv("PATH", "")
    assert main(["calibrate", "-o", "new.toml", *words.replace("MODEL", model.name).split()]) == 2
    assert re.search(message, capsys.readouterr().err)
    assert contents(model.parent) == before


@pytest.fixture(scope="module")
def public():
    path = from_wheel("rosco", "Examples/Test_Cases/NREL-5MW/NREL-5MW.fst")
    return Model(path), import_turbine(path)[0]


@real
@pytest.mark.parametrize("periodic", [True, False])
def test_openfast_sees_the_wind_that_is_read_from_its_file(public, tmp_path, periodic):
    model, turbine = public
    # OpenFAST's own anemometer is put at the hub, where an even field has the disc's mean.
    field = write_field(tmp_path / "w.bts", lambda t, y, z: 12 + np.sin(t), periodic=periodic)
    changes = {"InflowFile": {"FileName_BTS": field, "WindVxiList": -turbine.keys.overhang_m}}
    changes["AeroFile"] = {"TwrPotent": 0, "TwrShadow": 0, "TwrAero": False}
    (folder,) = run_cases(model, turbine, [Case(12, 1, 2, 0.00625, changes)], tmp_path)
    trace, turbulence = read_run(folder, turbine.keys)
    truth = disc_truth(field, turbine.keys, 2)
    assert truth.at(trace.time) == pytest.approx(trace.signals["anemometer"], abs=0.003)
    assert turbulence.wind.mean() == pytest.approx(12, rel=0.03)
    assert with_rosco(turbulence, folder).rosco == pytest.approx(12, abs=4)
    assert {"generator_torque", "generator_power", "pitch_3", "azimuth"} <= trace.signals.keys()


@real
def test_openfasts_own_message_is_shown(public, tmp_path):
    case = Case(12, 1, 2, changes={"EDFile": {"BldNodes": 0}})
    with pytest.raises(InputError, match=r"openfast failed.*BldNodes must"):
        run_cases(*public, [case], tmp_path)
