import math
import re
from pathlib import Path

import numpy as np
import pytest

from core.runs import BUNDLE, estimate, good, rows_of, scored, shipped
from turbines import DIRECT_DRIVE, SMALL_AND_LOSSY, write_short_table, write_turbine
from windobs import InputError, Observer, load_bundle
from windobs.bundle.certificate import verify
from windobs.cli import main
from windobs_design.corrections import corrections_for
from windobs_design.freeze import design
from windobs_design.turbine import load_turbine
from windobs_hil.plant import wind
from windobs_hil.plant.simulation import simulate

SAMPLES = Path(__file__).parents[1] / "samples"


def assert_alike(ours, theirs, where="bundle"):
    """A solver may pick another of many valid proofs, so those are verified, not compared."""
    if isinstance(ours, dict):
        assert ours.keys() == theirs.keys(), where
        for key in ours.keys() - {"whole", "working"}:
            assert_alike(ours[key], theirs[key], f"{where}.{key}")
    elif isinstance(ours, list) and ours and isinstance(ours[0], dict | str):
        for index, pair in enumerate(zip(ours, theirs, strict=True)):
            assert_alike(*pair, f"{where}[{index}]")
    elif where.endswith("gains"):
        size = np.abs(theirs).max(axis=(0, 2), keepdims=True)
        np.testing.assert_allclose(ours / size, theirs / size, atol=0.01, err_msg=where)
    elif isinstance(ours, list | float):
        np.testing.assert_allclose(ours, theirs, rtol=1e-6, atol=1e-20, err_msg=where)
    else:
        assert ours == theirs, where


def test_the_shipped_bundle_is_what_design_produces(tmp_path):
    path, report = tmp_path / "new.json", tmp_path / "report.html"
    assert main(["design", "nrel5mw", "-o", str(path), "--report", str(report)]) == 0
    fresh = load_bundle(path)
    assert_alike(fresh.model_dump(mode="json"), BUNDLE.model_dump(mode="json"))
    page = report.read_text()
    assert page.count("data:image/svg+xml") == 4
    assert fresh.checksum in page
    assert not re.search(r'(src|href)="(?!data:)', page)


@pytest.mark.parametrize(
    ("keys", "rate_hz"), [(DIRECT_DRIVE, 1000.0), (SMALL_AND_LOSSY, 100.0), ({}, 10.0)]
)
def test_any_turbine_gets_a_proof_and_follows_its_wind(tmp_path, keys, rate_hz):
    # The simulated rotor is its steady table, so there is neither a table error nor a wake to undo.
    exact = dict.fromkeys(("table_per_pitch_rad", "table_per_thrust", "inflow_gain"), 0.0)
    table = write_short_table(tmp_path)
    tables = {"calibration": exact, "thresholds": {"ride_through_s": 7.0}}
    turbine = write_turbine(tmp_path, **keys, rotor_table=table, **tables)
    bundle = design(turbine, rate_hz=rate_hz)
    assert bundle.thresholds.ride_through_s == 7
    assert all(check.holds for check in verify(bundle))
    for speed in (8.0, 17.0):
        trace = simulate(turbine, wind.turbulent(turbine, speed, 150), 150)
        result = scored(trace, trace.truth, bundle)
        assert result.good_fraction > 0.97
        assert result.good_rms < 0.025 * speed


@pytest.mark.parametrize(("torque", "losses"), [(3000.0, 1 / 0.95), (-100.0, 0.95)])
@pytest.mark.parametrize("ratio", [1.0, 97.0])
def test_gearbox_losses_oppose_the_power_in_both_directions(ratio, torque, losses):
    def shaft_torque(efficiency):
        inertia = BUNDLE.machine.generator_inertia / ratio**2 * efficiency
        keys = {"gearbox_ratio": ratio, "gearbox_efficiency": efficiency}
        machine = BUNDLE.machine.model_copy(update=keys | {"generator_inertia_kg_m2": inertia})
        observer, time = Observer(BUNDLE.model_copy(update={"machine": machine})), np.arange(6000)
        # It generates at first, and then eases into the torque under test.
        load = np.interp(time, [500, 1500], [8000.0, torque]) * 97 / ratio
        speed = 0.7 * ratio + 1e-9 * np.sin(time)
        load += 1e-6 * np.sin(time)
        last = observer.run(time / 100, generator_speed=speed, generator_torque=load, pitch=0.1)[-1]
        assert good(last)
        return last["aerodynamic_torque"]

    assert shaft_torque(1.0) == pytest.approx(97 * torque, rel=1e-3)
    assert shaft_torque(0.95) == pytest.approx(97 * torque * losses, rel=1e-3)


def test_a_table_in_which_wind_brings_no_torque_is_refused_and_nothing_is_written(tmp_path, capsys):
    table, path = load_turbine("nrel5mw").table, tmp_path / "flat.txt"
    with path.open("w") as file:
        np.savetxt(file, [np.degrees(table.pitch)], header="Pitch angle vector")
        np.savetxt(file, [table.tsr], header="TSR vector")
        cq = np.outer(1e-4 * table.tsr**3, np.ones(len(table.pitch)))
        for name, values in (("Power", table.cp), ("Thrust", table.ct), ("Torque", cq)):
            np.savetxt(file, values, header=f"{name} coefficient")
    turbine = write_turbine(tmp_path, rotor_table="flat.txt").path
    (tmp_path / "out.json").write_text("kept")
    assert main(["design", str(turbine), "-o", str(tmp_path / "out.json")]) == 2
    assert "torque does not rise with wind" in capsys.readouterr().err
    assert (tmp_path / "out.json").read_text() == "kept"


@pytest.mark.parametrize("rate_hz", [0.0, 9.0, 1001.0, math.nan])
def test_a_rate_past_the_limits_is_refused(rate_hz):
    with pytest.raises(InputError, match="10 to 1000 Hz"):
        design(load_turbine("nrel5mw"), rate_hz=rate_hz)


@pytest.mark.parametrize(
    ("table", "cause"),
    [({"tower_noch": 1.0}, "did you mean 'tower_notch'"), ({"inflow_gain": 9.0}, "inflow_gain")],
)
def test_a_wrong_calibration_is_named(tmp_path, table, cause):
    with pytest.raises(InputError, match=f"turbine.toml: calibration: .*{cause}"):
        corrections_for(write_turbine(tmp_path, calibration=table))


def test_a_wrong_threshold_is_named(tmp_path):
    with pytest.raises(InputError, match=r"turbine.toml: thresholds: .*did you mean 'frozen_s'"):
        write_turbine(tmp_path, thresholds={"frozen": 0.5})


def test_a_turbine_file_of_format_1_opens_whole():
    keys = load_turbine(SAMPLES / "turbine-v1.toml").keys
    assert (keys.gearbox_ratio, keys.tower.mass_kg, keys.blade.mass_kg) == (97, 347460, 17740)
    assert (keys.noise.pitch_deg, keys.tuning.anemometer_tolerance) == (0.01, 0.05)
    assert len(keys.calibration) == 11


def test_a_bundle_of_format_1_opens_verifies_and_runs():
    bundle = load_bundle(SAMPLES / "bundle-v1.json")
    assert all(check.holds for check in verify(bundle))
    trace, truth = shipped("turb18")
    trace = rows_of(trace, np.s_[:6000])
    found = estimate(trace, bundle)[3000:]
    assert good(found).mean() > 0.95
    assert np.nanstd(found["wind_speed"] - truth.at(trace.time[3000:])) < 0.5
