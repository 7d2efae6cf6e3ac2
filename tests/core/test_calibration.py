import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from core.runs import BUNDLE, DRIVETRAIN, rows_of, shipped
from turbines import DIRECT_DRIVE, write_turbine
from windobs import InputError, Observer
from windobs.cli import main
from windobs_design.corrections import DEFAULTS
from windobs_design.turbine import load_turbine
from windobs_files.calibration import calibrate, pair_with_truth
from windobs_files.trace import Truth
from windobs_hil.plant import wind
from windobs_hil.plant.output import write_trace
from windobs_hil.plant.simulation import simulate


def test_it_finds_a_biased_reference_and_reports_the_left_out_error(tmp_path, capsys):
    turbine = write_turbine(tmp_path, **DIRECT_DRIVE)
    trace = simulate(turbine, wind.turbulent(turbine, 9, 300), 300, rate_hz=20)
    trace.signals["reference_wind"] *= 1.083
    write_trace(tmp_path / "lidar.csv", trace)
    (tmp_path / "elsewhere").mkdir()
    new = tmp_path / "elsewhere" / "new.toml"
    assert main(["calibrate", str(turbine.path), str(tmp_path / "lidar.csv"), "-o", str(new)]) == 0
    before, after = map(float, re.search(r"mean +(\S+) +(\S+)", capsys.readouterr().out).groups())
    assert before > 0.5 > 0.17 > after  # This plant lacks the wake lag that the defaults expect.
    keys = load_turbine(new).keys
    assert keys.rotor_radius_m == 120
    assert keys.calibration["table_offset"] + keys.calibration["table_per_thrust"] / 2 > 0.05


def test_what_is_left_out_has_no_part_in_the_fit():
    trace, truth = shipped("turb18")
    run = pair_with_truth(Observer(), rows_of(trace, np.s_[:12_000:5]), truth)
    assert run.left_out.mean() == pytest.approx(1 / 3, abs=0.01)
    garbled = replace(run, wind=np.where(run.left_out, 99.0, run.wind))
    fits = [calibrate(BUNDLE, BUNDLE.corrections, [each]) for each in (run, garbled)]
    assert fits[0] == fits[1] != BUNDLE.corrections


def test_too_little_good_data_is_refused():
    trace, truth = shipped("turb18")
    with pytest.raises(InputError, match="60 s are needed"):
        pair_with_truth(Observer(), rows_of(trace, np.s_[:8000]), truth)


def test_a_trace_without_a_reference_is_refused_and_nothing_is_written(tmp_path, capsys):
    rows = "".join(f"{k / 100},122.9,43100,15\n" for k in range(500))
    (tmp_path / "log.csv").write_text("time,generator_speed,generator_torque,pitch\n" + rows)
    new = tmp_path / "new.toml"
    assert main(["calibrate", "nrel5mw", str(tmp_path / "log.csv"), "-o", str(new)]) == 2
    assert "log.truth.csv" in capsys.readouterr().err
    assert not new.exists()


def test_a_constant_loss_is_found_from_a_mast_and_holds_on_a_run_that_was_not_fitted(
    tmp_path, capsys
):
    turbine, paths = write_turbine(tmp_path, **DIRECT_DRIVE), []
    friction = 0.06 * turbine.keys.rated_shaft_torque
    for speed in (6, 10, 7):
        trace = simulate(turbine, wind.steady(speed), 220, rate_hz=10)
        signals = {name: trace.signals[name] for name in (*DRIVETRAIN, "reference_wind")}
        signals["generator_torque"] = signals["generator_torque"] - friction
        paths.append(str(tmp_path / f"run{speed}.csv"))
        write_trace(Path(paths[-1]), replace(trace, signals=signals))
    new = tmp_path / "new.toml"
    options = ["--check", paths[2], "--fit-loss", "--mast-distance", "0", "-o", str(new)]
    assert main(["calibrate", str(turbine.path), *paths[:2], *options]) == 0
    out = capsys.readouterr().out
    before, after = map(float, re.search(r"run7.csv +(\S+) +(\S+)", out).groups())
    assert after < before / 3
    assert "run6" not in out
    keys = load_turbine(new).keys
    assert keys.friction_torque_nm == pytest.approx(friction, rel=0.5)
    assert keys.calibration["inflow_gain"] == DEFAULTS.inflow_gain
    assert main(["calibrate", str(turbine.path), *paths, *options]) == 2


def steady_mast(speed, gain):
    turbine = load_turbine("nrel5mw")
    trace = simulate(turbine, wind.steady(speed), 150, rate_hz=10)
    mast = Truth(trace.time, gain * trace.signals["reference_wind"], point_interval_s=0.1)
    return pair_with_truth(Observer(), trace, mast)


@pytest.mark.parametrize(
    ("speed", "gain", "words"),
    [
        (8, 1.28, "% above the rotor's.*a wake that misses the mast"),
        (18, 0.8, "% below the rotor's.*mast may be waked"),
        (8, 0.9, "Betz's limit is 59%. The mast may stand in a wake"),
        (8, 0.0, "Betz's limit"),
    ],
)
def test_a_reference_that_cannot_have_driven_the_rotor_is_refused(speed, gain, words):
    with pytest.raises(InputError, match=words):
        calibrate(BUNDLE, BUNDLE.corrections, [steady_mast(12, 1.0), steady_mast(speed, gain)])


def test_the_waked_mast_of_the_field_leaves_no_file(shared, tmp_path, capsys):
    files = [str(shared / "cases" / name) for name in ("datasheet_5mw.toml", "waked_mast.csv")]
    assert main(["calibrate", *files, "--mast", "reference_wind", "-o", str(tmp_path / "t")]) == 2
    assert re.search("waked_mast.csv: .* wake .* mast", capsys.readouterr().err)
    assert not list(tmp_path.iterdir())


def test_no_fit_is_surer_than_its_reference_nor_of_winds_that_it_did_not_see():
    datasheet = BUNDLE.corrections.model_copy(update={"table_std": 0.05})
    bundle = BUNDLE.model_copy(update={"corrections": datasheet})
    runs = [steady_mast(speed, 1.04) for speed in (8, 18)]
    lidars = [replace(run, std=0.015) for run in runs]
    found = [calibrate(bundle, datasheet, each).table_std for each in (runs, lidars, runs[:1])]
    assert 0.03 < found[0] < 0.035
    assert 0.015 < found[1] < 0.02
    assert found[2] == 0.05
