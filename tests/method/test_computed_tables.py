"""Rotor tables from blades. With -s, the comparisons with public rotors print their figures."""

import json
import math

import numpy as np
import pytest
from scipy.interpolate import RectBivariateSpline
from scipy.optimize import brentq

from models import CHORD, POLAR, RADIUS, TWIST, aerodyn_files, from_wheel, rows, write_model
from windobs.errors import InputError
from windobs_design.bem import Polar, Rotor, compute_table
from windobs_design.openfast import import_openfast
from windobs_design.turbine import DATA, Overrides, load_turbine
from windobs_design.turbine_options import import_turbine, save_turbine
from windobs_design.yaml_input import read_yaml


@pytest.mark.parametrize(("tsr", "cp"), [(2.0, 0.511), (5.0, 0.570), (10.0, 0.585)])
def test_glauerts_ideal_rotor_has_his_power_coefficient(tsr, cp):
    span, count = np.linspace(0.005, 0.995, 100), 10_000
    inflow = 2 / 3 * np.arctan(1 / (tsr * span))
    chord = 8 * math.pi * span * (1 - np.cos(inflow)) / count
    plate = Polar(np.array([-0.3, 0.3]), np.array([-2.0, 2.0]), np.zeros(2))
    rotor = Rotor(count, 0, 1, span, chord, inflow - 0.15, [plate] * 100, np.full(100, 0.01))
    table = compute_table(rotor, np.array([tsr]), np.zeros(1))
    assert table.cp[0, 0] == pytest.approx(cp, abs=0.001)


def in_production(table, reference, keys):
    """The worst errors in power and in the wind that it implies, along the operating curve."""
    ours, theirs = (RectBivariateSpline(t.tsr, t.pitch, t.cp).ev for t in (table, reference))
    best = reference.tsr[np.argmax(theirs(reference.tsr, 0))]
    tip_speed = keys.rated_rotor_speed * keys.rotor_radius_m
    rated = keys.rated_power_w / keys.generator_efficiency / keys.air_density_kg_m3
    rated /= math.pi * keys.rotor_radius_m**2 / 2

    def errors(wind):
        tsr = np.clip(best, 0.57 * tip_speed / wind, tip_speed / wind)
        pitches = np.radians(np.arange(0, 30, 0.02))
        pitch = pitches[theirs(tsr, pitches) * wind**3 > rated].max(initial=0)
        cp = theirs(tsr, pitch)
        implied = brentq(lambda share: ours(tsr / share, pitch) * share**3 - cp, 0.8, 1.2)
        return abs(ours(tsr, pitch) / cp - 1), abs(implied - 1)

    power, wind = np.max([errors(wind) for wind in range(4, 26)], axis=0)
    print(f"\n{keys.name}, 4 to 25 m/s: power within {power:.1%}, wind within {wind:.1%}")
    return power, wind


def test_the_5_mw_is_within_two_per_cent_of_openfasts_table():
    path = from_wheel("rosco", "Examples/Test_Cases/NREL-5MW/NREL-5MW.fst")
    turbine, reference = import_openfast(path, compute=True)[0], load_turbine("nrel5mw").table
    assert max(in_production(turbine.table, reference, turbine.keys)) < 0.02
    thrust = RectBivariateSpline(turbine.table.tsr, turbine.table.pitch, turbine.table.ct)
    assert thrust.ev(7.5, 0) == pytest.approx(reference.ct[29, 2], 0.01)


def test_the_15_mw_from_windio_is_near_its_published_table(shared):
    path = from_wheel("windIO", "windIO/examples/turbine/IEA-15-240-RWT.yaml")
    turbine, published = import_turbine(path)[0], load_turbine(shared / "turbines/iea15mw.toml")
    assert in_production(turbine.table, published.table, turbine.keys)[1] < 0.02
    for key in ("rotor_radius_m", "rotor_inertia_kg_m2", "generator_inertia_kg_m2"):
        assert getattr(turbine.keys, key) == pytest.approx(getattr(published.keys, key), 0.04)
    assert (turbine.keys.hub_height_m, turbine.keys.floating) == (150, False)


def expected(lift=1.0):
    """C_P of the models' blade, in a few places."""
    polar = Polar(np.radians(POLAR[:, 0]), lift * POLAR[:, 1], POLAR[:, 2])
    twist, polars = np.radians(TWIST), [polar] * len(RADIUS)
    rotor = Rotor(3, 2, 62, RADIUS, CHORD, twist, polars, cone=math.radians(-4))
    return compute_table(rotor, np.array([5.0, 7.5]), np.radians([0, 10])).cp


def sampled(table):
    return RectBivariateSpline(table.tsr, table.pitch, table.cp)([5, 7.5], np.radians([0, 10]))


@pytest.mark.parametrize(("mode", "lift"), [(1, 1.0), (2, 0.9), (3, 0.8)])
def test_a_model_without_a_table_gets_one_from_the_polars_that_aerodyn_uses(tmp_path, mode, lift):
    path = write_model(tmp_path, edit=("1 AFTabMod", f"{mode} AFTabMod"), files=aerodyn_files())
    turbine, (note,) = import_openfast(path)
    assert "computed from aero.dat" in note
    assert sampled(turbine.table) == pytest.approx(expected(lift), abs=3e-4)
    assert np.isfinite(turbine.table.ct).all()


def test_aerodyn_14_gives_the_same_rotor(tmp_path):
    middle = np.arange(2.5, 62, 1.0)
    twist, chord = (np.interp(middle, RADIUS, values) for values in (TWIST, CHORD))
    files = aerodyn_files() | {
        "parts/aero.dat": 'A title\nSI SysUnits\n1.1 Rho\n1 NumFoil\n"old.dat" FoilNm\n'
        + "60 BldNodes\nRNodes AeroTwst DRNodes Chord NFoil\n"
        + rows(middle, twist, np.ones(60), chord, np.ones(60)),
        "parts/old.dat": f"1 2 3 is a title\n\n1 Number of tables\n0 Table ID\n{rows(POLAR)}EOT",
    }
    turbine = import_openfast(write_model(tmp_path, files=files))[0]
    assert turbine.keys.air_density_kg_m3 == 1.1
    assert sampled(turbine.table) == pytest.approx(expected(), abs=0.005)


@pytest.mark.parametrize("compute", [False, True])
def test_an_absent_aerodyn_file_is_named(tmp_path, compute):
    path = write_model(tmp_path, files=aerodyn_files())
    (tmp_path / "parts/aero.dat").unlink()
    with pytest.raises(InputError, match=r"AeroFile: there is no .*aero\.dat") as refusal:
        import_openfast(path, compute=compute)
    assert "controller" not in str(refusal.value)
    (note,) = import_openfast(path, tmp_path / "parts/table.txt")[1]
    assert note.endswith("aero.dat")


@pytest.mark.parametrize("name", ["servo.dat", "rosco.in"])
def test_an_absent_input_of_the_controller_is_named(tmp_path, name):
    path = write_model(tmp_path, files=aerodyn_files())
    (tmp_path / "parts" / name).unlink()
    with pytest.raises(InputError, match=rf"--rated-power.*there is no .*{name}"):
        import_openfast(path)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("air foil.dat", "gone.dat"), r"gone\.dat: No such file"),
        (("2 NumAFfiles", "1 NumAFfiles"), r"shape\.dat, line 6: .* an airfoil from 1 to 1"),
        (("62 TipRad", "80 TipRad"), r"shape\.dat: .* must reach ElastoDyn's TipRad, 80 m"),
        (("-180 0 0.05", "0 0 0.05"), r"foil\.dat, line 7: the angle of attack does not rise"),
        (("19 NumAlf", "12 NumAlf"), "extrapolate the polar"),
        (("-90 0 1.4", "-90 0 x"), r"foil\.dat, line 9: 'x' is not a number"),
    ],
)
def test_bad_aerodynamics_are_named(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        import_openfast(write_model(tmp_path, edit=edit, files=aerodyn_files()))


def test_a_computed_table_is_saved_beside_its_turbine_but_over_no_other(tmp_path):
    turbine = import_openfast(write_model(tmp_path, files=aerodyn_files()))[0]
    for _ in range(2):
        save_turbine(turbine, tmp_path / "saved.toml")
    again = load_turbine(tmp_path / "saved.toml")
    assert again.keys.rotor_table == "saved_rotor.txt"
    assert again.table.cq == pytest.approx(turbine.table.cq, abs=1e-7)
    table = (tmp_path / "parts/table.txt").rename(tmp_path / "own_rotor.txt")
    with pytest.raises(InputError, match=r"own_rotor\.txt: would be overwritten"):
        save_turbine(turbine, tmp_path / "own.toml")
    assert "NREL 5 MW" in table.read_text()


def windio(version):
    """The models' blade, with uniform mass and stiffness. JSON is YAML too."""

    def curve(grid, values):
        return {"grid": list(grid), "values": list(values)}

    unit, grid = (math.pi / 180 if version == 1 else 1), (RADIUS - 2) / 60
    axis = {"x": curve([0, 1], [0, 0]), "z": curve([0, 1], [0, 60])}
    shape = {"chord": curve(grid, CHORD), "twist": curve(grid, TWIST * unit)}
    lift, drag = (curve(POLAR[:, 0] * unit, POLAR[:, i]) for i in (1, 2))
    parts = {"hub": {"diameter": 4, "cone_angle": 4 * unit}}
    if version == 1:
        shape |= {"airfoil_position": {"grid": [0, 1], "labels": ["a", "a"]}}
        mass, stiffness = (curve([0, 1], [[value] * 21] * 2) for value in (180, 2e9))
        beam = {"six_x_six": {"inertia_matrix": mass, "stiff_matrix": stiffness}}
        blade = {"outer_shape_bem": shape | {"reference_axis": axis}, "elastic_properties_mb": beam}
        parts["nacelle"] = {"drivetrain": {"gear_ratio": 97, "gearbox_efficiency": 0.95}}
        polars = [{"re": 6e6, "c_l": lift, "c_d": drag}]
        control = {"torque": {"VS_maxspd": 1.5}, "supervisory": {"maxTS": 62 * 0.4 * math.pi}}
    else:
        use = {"name": "a", "configuration": ["clean"], "weight": [1]}
        shape["airfoils"] = [use | {"spanwise_position": at} for at in (0, 1)]
        beam = {
            "inertia_matrix": {"grid": [0, 1], "mass": [180, 180]},
            "stiffness_matrix": {"grid": [0, 1], "K44": [9e9, 9e9], "K55": [2e9, 2e9]},
        }
        blade = {"outer_shape": shape, "reference_axis": axis}
        blade["structure"] = {"elastic_properties": beam}
        parts["drivetrain"] = {"gearbox": {"gear_ratio": 97, "efficiency": 0.95}}
        polars = [
            {"configuration": "rough", "re_sets": [{"re": 6e6, "cl": drag, "cd": drag}]},
            {"configuration": "clean", "re_sets": [{"re": 6e6, "cl": lift, "cd": drag}]},
        ]
        control = {"rated_rotor_speed": 12, "max_rotor_speed": 15}
    return json.dumps(
        {
            "assembly": {"rated_power": 5e6, "hub_height": 90},
            "components": parts | {"blade": blade, "floating_platform": {"joints": []}},
            "airfoils": [{"name": "a", "polars": polars}],
            "control": control,
        }
    )


@pytest.mark.parametrize("version", [1, 2])
def test_windio_gives_the_same_turbine_as_openfast(tmp_path, version):
    (tmp_path / "turbine.yaml").write_text(windio(version))
    turbine, (note,) = import_turbine(tmp_path / "turbine.yaml")
    keys, model = turbine.keys, import_openfast(write_model(tmp_path))[0].keys
    assert sampled(turbine.table) == pytest.approx(expected(), abs=0.003)
    assert keys.rotor_inertia_kg_m2 == pytest.approx(model.rotor_inertia_kg_m2 - 1e5)
    assert keys.blade.stiffness_n_m == pytest.approx(model.blade.stiffness_n_m)
    assert (keys.rated_rotor_speed_rpm, keys.gearbox_efficiency) == pytest.approx((12, 0.95))
    assert (keys.gearbox_ratio, keys.hub_height_m, keys.floating) == (97, 90, True)
    assert "assumed: generator_inertia_kg_m2" in note


@pytest.mark.parametrize(
    ("version", "entry", "values", "efficiency"),
    [
        (1, '"generator_rpm_efficiency_user": CURVE', [0.9, 0.96], 0.94),
        (2, '"generator": {"rpm_efficiency": CURVE}', [0.9, 0.96], 0.94),
        (2, '"generator": {"rpm_efficiency": CURVE}', [0, 0], 1),  # The schema's default.
    ],
)
def test_windio_gives_the_generators_efficiency_at_rated_speed(
    tmp_path, version, entry, values, efficiency
):
    entry = entry.replace("CURVE", json.dumps({"grid": [6, 15], "values": values}))
    text = windio(version).replace('"drivetrain": {', f'"drivetrain": {{{entry}, "overhang": 5, ')
    (tmp_path / "turbine.yaml").write_text(text)
    given = Overrides(rotor_table=DATA / "nrel5mw_rotor.txt")
    turbine, (note,) = import_turbine(tmp_path / "turbine.yaml", given)
    assert turbine.keys.generator_efficiency == pytest.approx(efficiency)
    assert ("generator_efficiency" in note) == (efficiency == 1)
    assert turbine.keys.overhang_m == 5


@pytest.mark.filterwarnings("error")
def test_yaml_of_an_older_style_is_read_in_silence(tmp_path):
    (tmp_path / "a.yaml").write_text("%YAML 1.1\n---\na: &x 1\nb: &x 2\nc: *x\nd: 3e+2\n")
    assert read_yaml(tmp_path / "a.yaml").value == {"a": 1, "b": 2, "c": 2, "d": 300}


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (('"diameter": 4', '"diameter": "4 m"'), "components.hub.diameter: must be a number"),
        (('"chord"', '"cord"'), "outer_shape.chord.grid: is missing"),
        (('"name": "a", "p', '"name": "b", "p'), "'a' is not among the airfoils"),
        (('"rated_power"', '"power"'), "give --rated-power W"),
        (('"components"', '"parts"'), "neither a windIO turbine"),
        (('"hub": ', '"hub": !include '), "line 1: not valid YAML: .*!include"),
    ],
)
def test_bad_windio_is_named(tmp_path, edit, message):
    (tmp_path / "turbine.yaml").write_text(windio(2).replace(*edit))
    with pytest.raises(InputError, match=rf"turbine\.yaml.*{message}"):
        import_turbine(tmp_path / "turbine.yaml")
