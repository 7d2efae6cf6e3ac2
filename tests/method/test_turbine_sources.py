"""Datasheets, ROSCO's files, and what is refused. With -s, the datasheets print their figures."""

from functools import cache

import numpy as np
import pytest
import tomlkit

from core.runs import DRIVETRAIN, scored, shipped
from models import ROSCO, write_model
from windobs.cli import main
from windobs.errors import InputError
from windobs_design.freeze import design
from windobs_design.turbine import load_turbine
from windobs_design.turbine_options import import_turbine, save_turbine
from windobs_files.readers import read_trace, read_truth
from windobs_files.trace import Trace

WINDS = [3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 25]
# Power in kW, as NREL's archive of turbine models publishes it.
KW_5 = [41, 178, 404, 738, 1187, 1771, 2519, 3448, 4563, 5000, 5000]
KW_15 = [70, 595, 1429, 2656, 4339, 6481, 9229, 12661, 15000, 15000, 15000]
SHEETS = {
    "nrel5mw": {
        "rotor_diameter_m": 126,
        "rated_power_w": 5e6,
        "rated_rotor_speed_rpm": 12.1,
        "gearbox_ratio": 97,
        "power_curve": list(zip(WINDS, KW_5, strict=True)),
    },
    "iea15mw": {
        "rotor_diameter_m": 240,
        "rated_power_w": 15e6,
        "rated_rotor_speed_rpm": 7.56,
        "power_curve": list(zip(WINDS, KW_15, strict=True)),
    },
}


def write_sheet(folder, name="nrel5mw", **changes):
    keys = {key: value for key, value in (SHEETS[name] | changes).items() if value is not None}
    (folder / "sheet.toml").write_text(tomlkit.dumps(keys))
    return folder / "sheet.toml"


@pytest.fixture(scope="module")
def from_datasheet(tmp_path_factory):
    return cache(
        lambda name: design(load_turbine(write_sheet(tmp_path_factory.mktemp(name), name)))
    )


def check_unknown_turbine(bundle, trace, truth):
    least = Trace(trace.name, trace.time, {name: trace.inputs[name] for name in DRIVETRAIN})
    found = scored(least, truth, bundle)
    print(
        f"\n{trace.name}: error {found.good_rms:.2f} m/s, ROSCO {found.rosco_rms:.2f}, bias "
        f"{found.good_bias:+.2f}, good {found.good_fraction:.1%}, covered {found.coverage:.1%}"
    )
    assert found.good_fraction > 0.97
    assert found.coverage > 0.95
    assert found.good_rms < 0.06 * np.mean(truth.at(trace.time[100:-100]))


def test_a_datasheet_gives_an_honest_estimate_of_the_shipped_runs(from_datasheet):
    check_unknown_turbine(from_datasheet("nrel5mw"), *shipped("turb18"))
    assert scored(*shipped("stop16"), from_datasheet("nrel5mw")).worst_good_error < 3


@pytest.mark.parametrize(
    "name",
    [f"nrel5mw_turb{wind}" for wind in ("05", "08", "12", "24")]
    + ["iea15mw_turb08", "iea15mw_turb15"],
)
def test_a_datasheet_gives_an_honest_estimate_in_any_wind(shared, from_datasheet, name):
    path = shared / f"traces/{name}.outb"
    check_unknown_turbine(from_datasheet(name[:7]), read_trace(path), read_truth(path))


def test_a_datasheet_says_what_it_assumes_and_stays_uncertain_when_saved(tmp_path):
    turbine, (note,) = import_turbine(write_sheet(tmp_path, rotor_inertia_kg_m2=4e7))
    assert "approximate" in note
    assert "generator_inertia_kg_m2 = " in note
    assert "rotor_inertia_kg_m2" not in note
    save_turbine(turbine, tmp_path / "saved.toml")
    keys = load_turbine(tmp_path / "saved.toml").keys
    assert (keys.rotor_radius_m, keys.rotor_inertia_kg_m2) == (63, 4e7)
    assert keys.calibration == {"table_std": 0.05}


@pytest.mark.parametrize(
    ("head", "row", "factor"),
    [
        ("Wind [m/s],Power [kW],Cp\n", "{},{},0.4,,\n", 1),
        ("V126 5 MW\n\nWind;Leistung\n", "{:.1f};{:.3f}\n", 1e-3),
        ("", "  {}   {:,.0f}\n", 1e3),
    ],
)
def test_a_power_curve_comes_in_any_unit_and_notation(tmp_path, head, row, factor):
    text = "".join(row.format(v, factor * p) for v, p in SHEETS["nrel5mw"]["power_curve"])
    (tmp_path / "curve.csv").write_text(head + (text.replace(".", ",") if ";" in row else text))
    inline = load_turbine(write_sheet(tmp_path)).table
    assert load_turbine(write_sheet(tmp_path, power_curve="curve.csv")).table.cp == pytest.approx(
        inline.cp
    )


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"rated_power_w": 3e6}, "peaks at 5000, which is not rated_power_w"),
        ({"rotor_diameter_m": 63}, "give a power coefficient of 1.9"),
        ({"rated_rotor_speed_rpm": 1174}, "is the speed in rpm, and the rotor's"),
        ({"rated_rotor_speed_rpm": 1.27}, "is the speed in rpm, and the rotor's"),
        ({"power_curve": [[3, 0], [12, 5000], [20, 5000], [25, 5000]]}, "needs 2 points from 10"),
        ({"power_curve": []}, "needs 4 or more points"),
        ({"power_curve": None}, "power_curve: is missing"),
        ({"rotor_table": "table.txt"}, "rotor_table: give either"),
        ({"hub_height": 90}, "did you mean 'hub_height_m'"),
    ],
)
def test_a_wrong_datasheet_is_named(tmp_path, changes, message):
    with pytest.raises(InputError, match=rf"sheet\.toml: .*{message}"):
        load_turbine(write_sheet(tmp_path, **changes))


def test_roscos_input_file_is_a_turbine(tmp_path):
    write_model(tmp_path, files={"parts/DISCON.IN": ROSCO + "2 ! Fl_Mode - feedback\n"})
    turbine, (note,) = import_turbine(tmp_path / "parts/DISCON.IN")
    keys = turbine.keys
    assert keys.rotor_inertia_kg_m2 + keys.generator_inertia == pytest.approx(4.7e7)
    assert (keys.rotor_radius_m, keys.gearbox_ratio, keys.air_density_kg_m3) == (63, 97, 1.2)
    assert (keys.rated_rotor_speed_rpm, keys.generator_efficiency) == pytest.approx(
        (12.1, 0.944), 1e-5
    )
    assert (keys.rated_power_w, keys.floating, keys.shaft_stiffness_nm_rad) == (5e6, True, None)
    assert "rigid" in note


def test_roscos_tuning_file_leads_to_its_model(tmp_path):
    write_model(tmp_path, edit=("rosco.in", "not yet written"))
    (tmp_path / "tuning").mkdir()
    (path := tmp_path / "tuning/tune.yaml").write_text(
        "path_params:\n  FAST_InputFile: model.fst\n  FAST_directory: ..\n"
        "  rotor_performance_filename: ../parts/table.txt\n"
        "turbine_params:\n  rated_rotor_speed: 1.2566371\n  rated_power: 4000000.\n"
    )
    keys = import_turbine(path)[0].keys
    assert (keys.rotor_radius_m, keys.rated_power_w) == (62, 4e6)
    assert keys.rated_rotor_speed_rpm == pytest.approx(12)


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("model.htc", "begin simulation;", "a HAWC2 model: give its windIO file"),
        ("model.txt", "; a model\n  begin new_htc_structure;", "a HAWC2 model"),
        ("DISCON.IN", "; begin init\nconstant 1 15000.0 ; kW", "DTU's controller"),
        ("DISCON.IN", ROSCO, "give --rotor-table FILE; "),
        ("DISCON.IN", "1 ! Other", "no WE_BladeRadius: is this a ROSCO input file?"),
        ("blade.dat", "------- ELASTODYN BLADE FILE", "give its .fst"),
        ("tune.yaml", "path_params: {FAST_InputFile: a.fst, FAST_directory: b}", "or the DISCON"),
    ],
)
def test_another_programs_file_is_refused_with_the_way_on(tmp_path, capsys, name, text, message):
    (tmp_path / name).write_text(text)
    assert main(["design", str(tmp_path / name), "-o", str(tmp_path / "b.json")]) == 2
    error = capsys.readouterr().err
    assert name in error
    assert message in error
