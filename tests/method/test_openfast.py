import math
import shutil
from importlib.util import find_spec
from pathlib import Path

import pytest

from turbines import steel_tube, tower_file_text
from windobs.bundle import load_bundle
from windobs.cli import main
from windobs.errors import InputError
from windobs_design.openfast import import_openfast
from windobs_design.structure import derive_structure
from windobs_design.turbine import DATA, load_turbine

# The sections of an OpenFAST 5 file: each one's length, and the values that matter, by line.
MAIN = [
    (12, {}),
    (13, {0: "1 NRotors", 1: "1 CompElast", 4: "1 CompServo", 11: "0 MHK"}),
    (9, {1: "1.2 AirDens"}),
    (13, {0: '"parts\\elasto.dat" EDFile', 6: '"parts/servo.dat" ServoFile'}),
    (8, {}),
    (13, {}),
    (5, {}),
]
ELASTODYN = [
    (3, {}),
    (18, {5: "True DrTrDOF"}),
    (17, {}),
    (28, {0: "3 NumBl", 1: "62 TipRad", 2: "2 HubRad", 20: "97.6 TowerHt", 21: "10 TowerBsHt"}
     | {3 + i: f"-4 PreCone({i + 1})" for i in range(3)}),
    (23, {9: "56000 HubMass", 10: "1.0E5 HubIner", 12: "500 GenIner", 13: "240000 NacMass"}
     | {15: "0 YawBrMass"} | {i: f"0 TipMass({i + 1})" for i in range(3)}),
    (4, {1 + i: f'"blade.dat" BldFile({i + 1})' for i in range(3)}),
    (8, {}),
    (10, {}),
    (4, {0: "95 GBoxEff", 1: "97 GBRatio", 2: "8.0E8 DTTorSpr", 3: "6.0E6 DTTorDmp"}),
    (2, {}),
    (2, {1: '"tower.dat" TwrFile'}),
    (10, {}),
]  # fmt: skip
BLADE = """--- BLADE ---
2 NBlInpSt - stations
1.5 AdjBlMs - mass
2 AdjFlSt - stiffness
BlFract PitchAxis StrcTwst BMassDen FlpStff EdgStff
(-) (-) (deg) (kg/m) (Nm^2) (Nm^2)
0 0.25 13 120 1.0E9 1.0E9
1 0.25 0 120 1.0E9 1.0E9
"""
SERVO = '5 VSContrl\n"missing.so" DLL_FileName\n"rosco.in" DLL_InFile\n'
ROSCO = '! Tuning\n122.9096 ! PC_RefSpd - rad/s\n5.0e6 ! VS_RtPwr - W\n"table.txt" ! PerfFileName\n'


def current_layout(sections):
    """Values alone, in their places: only a reader that knows the layout can take them."""
    lines = ["--- a model for tests ---", "Größe: 5 MW"]
    for length, values in sections:
        lines += ["-----", *(values.get(i, "0").split()[0] for i in range(length))]
    return "\n".join(lines) + "\n"


def other_layout(sections):
    """Named values, in places where no release has them."""
    return "".join(f"{line} - text\n" for _, values in sections for line in values.values())


def write_model(folder, layout=other_layout, edit=("", ""), encoding="utf-8"):
    (folder / "parts").mkdir()
    shutil.copy(DATA / "nrel5mw_rotor.txt", folder / "parts/table.txt")
    texts = {
        "model.fst": layout(MAIN),
        "parts/elasto.dat": layout(ELASTODYN),
        "parts/blade.dat": BLADE,
        "parts/tower.dat": tower_file_text(steel_tube()),
        "parts/servo.dat": SERVO,
        "parts/rosco.in": ROSCO,
    }
    for name, text in texts.items():
        (folder / name).write_text(text.replace(*edit), encoding=encoding, newline="\r\n")
    return folder / "model.fst"


@pytest.mark.parametrize("layout", [current_layout, other_layout])
@pytest.mark.parametrize("encoding", ["cp1252", "utf-16"])
def test_a_model_with_uniform_blades_gives_their_closed_forms(tmp_path, capsys, layout, encoding):
    turbine, notes = import_openfast(write_model(tmp_path, layout, encoding=encoding))
    keys, blade = turbine.keys, turbine.keys.blade
    assert (notes, *capsys.readouterr()) == ([], "", "")
    inertia = 1e5 + 3 * 180 * (62**3 - 2**3) / 3 * math.cos(math.radians(4)) ** 2
    assert keys.rotor_inertia_kg_m2 == pytest.approx(inertia, 1e-5)
    assert (blade.count, blade.mass_kg, blade.centre_of_mass_m) == pytest.approx((3, 10_800, 30))
    # The load is a uniform part of 2 and a triangle of 60 per unit length.
    deflection = (2 / 8 + 60 * 11 / 120) * 60**4 / 2e9
    assert blade.stiffness_n_m == pytest.approx(32 * 60 / deflection, 1e-4)
    assert (keys.rotor_radius_m, keys.air_density_kg_m3, keys.gearbox_efficiency) == (62, 1.2, 0.95)
    assert (keys.shaft_stiffness_nm_rad, keys.generator_inertia_kg_m2) == (8e8, 500)
    assert (keys.rated_power_w, keys.rated_rotor_speed_rpm) == pytest.approx((5e6, 12.1), 1e-5)
    assert (keys.tower.height_m, keys.tower.top_mass_kg) == pytest.approx((87.6, 328_400))
    assert derive_structure(turbine).tower_stiffness == pytest.approx(1.93e6, 0.01)


def test_a_locked_shaft_is_rigid_and_a_platform_is_noted(tmp_path):
    path = write_model(tmp_path, edit=("True DrTrDOF", "False DrTrDOF\nTrue PtfmPDOF"))
    turbine, (note,) = import_openfast(path)
    assert turbine.keys.shaft_stiffness_nm_rad is None
    assert "taken as clamped" in note


def test_servodyns_simple_law_gives_the_rating(tmp_path):
    law = "1 VSContrl\n1164 VS_RtGnSp\n40000 VS_RtTq\n90 GenEff"
    path = write_model(tmp_path, edit=("5 VSContrl", law))
    keys = import_openfast(path, tmp_path / "parts/table.txt")[0].keys
    assert keys.rated_rotor_speed_rpm == pytest.approx(12)
    assert keys.rated_power_w == pytest.approx(0.9 * 40000 * 1164 * math.pi / 30)


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("rosco.in", "gone.in"), "give --rotor-table FILE, --rated-power W, --rated-speed RPM"),
        (
            ("5.0e6 ! VS_RtPwr", "__import__('os') ! VS_RtPwr"),
            r"rosco\.in: VS_RtPwr: .* not a number",
        ),
        (("0 MHK", "2 MHK"), "only a wind turbine"),
        (("1 CompElast", "1 Other"), "no CompElast: is this an OpenFAST main input file"),
        (("elasto.dat", "gone.dat"), r"gone\.dat: No such file"),
        (("62 TipRad", "NaN TipRad"), r"elasto\.dat: TipRad: 'NaN' is not a number"),
        (("True DrTrDOF", "yes DrTrDOF"), "neither True nor False"),
        (("2 HubRad", "70 HubRad"), "HubRad must be"),
        (("3 NumBl", "1e9 NumBl"), "NumBl must be"),
        (("2 NBlInpSt", "3 NBlInpSt"), r"blade\.dat: ends after 2 of 3"),
        (("0 120 1.0E9", "0 -120 1.0E9"), r"blade\.dat, line 8: mass and stiffness"),
        (("95 GBoxEff", "0.95 GBoxEff"), "gearbox_efficiency"),
    ],
)
def test_a_bad_model_is_named(tmp_path, edit, message):
    with pytest.raises(InputError, match=message):
        import_openfast(write_model(tmp_path, edit=edit))


def test_a_file_cut_off_anywhere_is_read_or_refused(tmp_path):
    path, text = write_model(tmp_path, current_layout), current_layout(ELASTODYN).splitlines()
    outcomes = set()
    for length in (0, 40, *range(len(text) - 14, len(text) + 1)):
        (tmp_path / "parts/elasto.dat").write_text("\n".join(text[:length]))
        try:
            outcomes.add(import_openfast(path)[0].keys.gearbox_ratio)
        except InputError as error:
            outcomes.add("elasto.dat" in str(error))
    assert outcomes == {97, True}


def test_design_starts_from_a_model_and_saves_its_turbine(tmp_path):
    path, saved, bundle = write_model(tmp_path), tmp_path / "saved.toml", tmp_path / "b.json"
    options = ["--rotor-table", str(tmp_path / "parts/table.txt"), "--rated-speed", "12"]
    options += ["--observer", "paper", "--save-turbine", str(saved), "-o", str(bundle)]
    assert main(["design", str(path), *options]) == 0
    machine, again = load_bundle(bundle).machine, load_turbine(saved)
    assert (machine.rated_rotor_speed_rpm, machine.rated_power_w) == (12, 5e6)
    assert again.keys.rotor_table == "parts/table.txt"
    assert again.keys.model_dump(include=set(machine.model_dump())) == machine.model_dump()
    imported = import_openfast(path, rated_rotor_speed_rpm=12.0)[0]
    assert derive_structure(again) == derive_structure(imported)


@pytest.mark.parametrize(
    ("model", "inertia", "ratio", "power"),
    [
        ("NREL-5MW/NREL-5MW.fst", 38_759_227, 97, 5e6),
        (
            "IEA-15-240-RWT/IEA-15-240-RWT-Monopile/IEA-15-240-RWT-Monopile.fst",
            350_799_840,
            1,
            15e6,
        ),
        ("NREL_2p8_127/NREL-2p8-127.fst", 19_858_000, 97, 2.8e6),
    ],
)
def test_the_example_models_of_the_rosco_wheel(model, inertia, ratio, power):
    spec = find_spec("rosco")
    examples = spec and Path(spec.submodule_search_locations[0]).parent / "Examples/Test_Cases"
    if not (examples and (examples / model).exists()):
        pytest.skip("needs the rosco wheel, from the extra 'bench'")
    keys = import_openfast(examples / model)[0].keys
    assert keys.rotor_inertia_kg_m2 == pytest.approx(inertia, 0.01)
    assert (keys.gearbox_ratio, keys.rated_power_w) == (ratio, power)
