from dataclasses import replace
from functools import cache
from statistics import fmean

import numpy as np
import pytest

from core.runs import BUNDLE, DRIVETRAIN, MACHINE, only, rows_of, scored, shipped
from windobs.cli import main
from windobs_design.corrections import corrections_for
from windobs_design.freeze import design
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_trace, read_truth
from windobs_files.trace import DATA
from windobs_hil.bench import site
from windobs_hil.bench.accuracy import true_shears
from windobs_hil.sensors import add_noise, with_site_sensors

TURBULENT = [f"nrel5mw_turb{speed:02}" for speed in (5, 8, 12, 18, 24)]
LARGE = ["iea15mw_turb08", "iea15mw_turb15"]


def ratio(result):
    return result.rms / result.rosco_rms


@cache
def read(path):
    return read_trace(path), read_truth(path)


def reference(shared, name, bundle=BUNDLE, noisy=False):
    trace, truth = read(shared / "traces" / f"{name}.outb")
    trace = only(trace, *DRIVETRAIN)
    return scored(add_noise(trace, bundle.machine) if noisy else trace, truth, bundle)


@cache
def uncalibrated(shared):
    return design(load_turbine(shared / "turbines" / "iea15mw.toml"))


def site_run(shared, name):
    path = shared / "traces" / f"{name}.outb"
    bundle = BUNDLE if name.startswith("nrel") else uncalibrated(shared)
    trace, truth = read(path)
    trace = replace(with_site_sensors(trace, bundle.machine), name=name)
    return site.Run(trace, truth, true_shears(path), bundle, bundle is BUNDLE)


def paths(shared, names):
    return [str(shared / "traces" / f"{name}.outb") for name in names]


@pytest.mark.parametrize("noisy", [False, True])
@pytest.mark.parametrize(("name", "most"), [("turb18", 0.68), ("gust18", 0.35)])
def test_the_shipped_traces(name, most, noisy):
    trace, truth = shipped(name)
    trace = only(trace, *DRIVETRAIN)
    result = scored(add_noise(trace, MACHINE) if noisy else trace, truth)
    assert ratio(result) <= most
    assert result.good_fraction >= 0.97
    assert 0.90 <= result.coverage <= 0.99
    assert result.worst_good_error < 3


@pytest.mark.parametrize(("noisy", "most"), [(False, 0.504), (True, 0.52)])
def test_the_turbulent_traces(shared, noisy, most):
    results = [reference(shared, name, noisy=noisy) for name in TURBULENT]
    assert fmean(map(ratio, results)) <= most
    for result in results:
        assert ratio(result) <= 0.68
        assert result.good_fraction >= 0.97
        assert 0.90 <= result.coverage <= 0.99


def test_a_lone_noisy_speed(shared):
    trace, truth = read(shared / "traces" / "nrel5mw_turb12.outb")
    trace = add_noise(only(trace, "rotor_speed", "generator_torque", "pitch"), MACHINE)
    assert ratio(scored(trace, truth)) <= 0.72


def test_the_steps(shared):
    assert ratio(reference(shared, "nrel5mw_steps")) <= 0.5


def test_the_large_turbine_before_and_after_calibration(shared, tmp_path):
    turbine, new = shared / "turbines" / "iea15mw.toml", tmp_path / "new.toml"
    assert main(["calibrate", str(turbine), *paths(shared, LARGE), "-o", str(new)]) == 0
    fitted = {"corrections": corrections_for(load_turbine(new))}
    before = uncalibrated(shared)
    for bundle, most in ((before, 0.65), (before.model_copy(update=fitted), 0.6)):
        assert max(ratio(reference(shared, name, bundle)) for name in LARGE) <= most


def test_the_shipped_constants_are_what_calibrate_finds(shared, tmp_path):
    new = tmp_path / "new.toml"
    assert main(["calibrate", "nrel5mw", *paths(shared, TURBULENT), "-o", str(new)]) == 0
    found = load_turbine(new).keys.calibration
    assert found == pytest.approx(BUNDLE.corrections.model_dump(), rel=0.02, abs=2e-4)


def test_a_public_turbulent_run_follows_its_hub_wind(shared):
    trace = read_trace(shared / "public/fast/Test18.outb")
    trace.signals["reference_wind"] = trace.signals.pop("anemometer")
    assert trace.signals["pitch"].min() < 0
    result = scored(trace, trace.truth)
    assert result.good_fraction == 1
    assert abs(result.bias) < 0.7


def test_a_floating_turbine_with_a_slow_controller_stays_good(shared):
    assert scored(read_trace(shared / "public/pcrunch/Test2.outb"), None).good_fraction >= 0.97


def test_bench_prints_a_row_per_trace_with_the_three_errors(tmp_path, capsys):
    for path in DATA.glob("nrel5mw_gust18.*"):
        (tmp_path / path.name).symlink_to(path)
    (tmp_path / "notes.csv").write_text("nothing,here\n")
    assert main(["bench", str(tmp_path)]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert lines[1].split()[:4] == ["trace", "ROSCO", "paper", "certified"]
    name, rosco, paper, certified = lines[2].split()[:4]
    assert (name, rosco) == ("nrel5mw_gust18", "1.958")
    assert float(certified) < float(paper) < float(rosco)
    assert any("skipped" in line and "notes.csv" in line for line in lines)


@pytest.mark.parametrize(
    "name",
    [
        *(f"nrel5mw_{run}" for run in ("yaw09", "yaw15", "ice08", "ice15")),
        *(f"nrel5mw_{run}" for run in ("curtail09", "wake10", "ipc16")),
        "iea15semi_turb08",
        "iea15semi_turb14",
    ],
)
def test_the_site_conditions(shared, name):
    run = site_run(shared, name)
    conditions = [condition for condition in site.CONDITIONS if run.is_in(condition)]
    assert conditions
    for condition in conditions:
        result = run.score(condition)
        assert ratio(result) <= condition.most
        assert result.good_fraction >= 0.97
        assert 0.90 <= result.coverage <= 0.99
    assert max(run.shear_errors()) <= 0.55


def test_the_turbulent_traces_with_moments(shared):
    (moments,) = (condition for condition in site.CONDITIONS if condition.name == "moments")
    results = [site_run(shared, name).score(moments) for name in TURBULENT]
    assert fmean(map(ratio, results)) <= 0.43
    assert all(0.90 <= result.coverage <= 0.99 for result in results)


def test_the_site_tables_start_from_the_observer_alone():
    trace, truth = shipped("turb18")
    trace = replace(rows_of(trace, np.s_[:12_000]), name="turb18")
    conditions, steps = site.sections([site.Run(trace, truth, {}, BUNDLE, calibrated=True)])
    assert conditions.table[1][:2] == ("moments", "turb18")
    ratios = dict(steps.table[1:])
    assert float(ratios["observer alone"]) > 0.9 > float(ratios["+ gust"])
    assert ratios["+ anemometer"] == conditions.table[1][4] < ratios["+ gust"]
