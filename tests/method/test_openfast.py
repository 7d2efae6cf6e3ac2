import math
from dataclasses import replace

import pytest

from models import BLADE, ELASTODYN, MAIN, current_layout, from_wheel, other_layout, write_model
from windobs.bundle import load_bundle
from windobs.cli import main
from windobs.errors import InputError
from windobs_design.corrections import default_corrections
from windobs_design.openfast import import_openfast
from windobs_design.structure import derive_structure
from windobs_design.turbine import load_turbine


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


@pytest.mark.parametrize(
    ("modules", "floating"),
    [("1 CompHydro\n1 CompSub", False), ("1 CompHydro", True), ("1 CompSub\n3 CompMooring", True)],
)
def test_a_model_says_how_high_its_hub_is_and_whether_it_floats(tmp_path, modules, floating):
    more = "True PtfmPDOF\n2 Twr2Shft\n-5 OverHang\n-30 ShftTilt\n"
    files = {
        "model.fst": other_layout(MAIN) + modules,
        "parts/elasto.dat": other_layout(ELASTODYN) + more,
    }
    keys = import_openfast(write_model(tmp_path, files=files))[0].keys
    assert keys.floating is floating
    assert (keys.hub_height_m, keys.generator_efficiency) == pytest.approx((102.1, 0.944))


@pytest.mark.parametrize(
    "title", ["Changed GBRatio to 80", "80 GBRatio - a study", "No MHK here", "2 AdjBlMs - heavy"]
)
def test_a_title_that_holds_a_keys_name_is_ignored(tmp_path, title):
    head = f"------- INPUT FILE -------\n{title}\n"
    files = {
        "model.fst": head + other_layout(MAIN).replace("0 MHK - text\n", ""),
        "parts/elasto.dat": head + other_layout(ELASTODYN),
        "parts/blade.dat": head + BLADE.partition("\n")[2],
    }
    keys = import_openfast(write_model(tmp_path, files=files))[0].keys
    assert (keys.gearbox_ratio, keys.blade.mass_kg) == pytest.approx((97, 10_800))


@pytest.mark.parametrize("stated", ["1.5e+07", "1.5e+08"])
def test_an_inertia_far_from_the_controllers_is_noted_with_both_numbers(tmp_path, stated):
    _, (note,) = import_openfast(write_model(tmp_path, edit=("4.7e7", stated)))
    assert f"4.749e+07 kg m2 by ElastoDyn's files, but {stated} by the controller's WE_Jtot" in note


@pytest.mark.parametrize(
    "written", ["parts/table.txt", "../elsewhere/table.txt", r"C:\models\parts\table.txt"]
)
def test_a_table_that_is_named_from_another_folder_is_found(tmp_path, written):
    turbine, (note,) = import_openfast(write_model(tmp_path, edit=("table.txt", written)))
    assert turbine.keys.rotor_table == str(tmp_path / "parts/table.txt")
    assert f"{written} is taken from" in note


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
    turbine, notes = import_openfast(from_wheel("rosco", f"Examples/Test_Cases/{model}"))
    keys = turbine.keys
    assert not keys.floating
    assert not any("WE_Jtot" in note for note in notes)
    assert keys.rotor_inertia_kg_m2 == pytest.approx(inertia, 0.01)
    assert (keys.gearbox_ratio, keys.rated_power_w) == (ratio, power)


def test_the_edgewise_frequency_is_a_uniform_cantilevers_and_sets_the_ringing(tmp_path):
    turbine = import_openfast(write_model(tmp_path))[0]
    blade = turbine.keys.blade
    assert blade.edgewise_frequency_rad_s == pytest.approx(3.516 * (1e9 / 180) ** 0.5 / 60**2, 1e-4)
    stiffer = blade.model_copy(update={"edgewise_frequency_rad_s": 9.0})
    other = replace(turbine, keys=turbine.keys.model_copy(update={"blade": stiffer}))
    ringing = [default_corrections(each).drivetrain_frequency_rad_s for each in (turbine, other)]
    assert ringing[1] > 1.5 * ringing[0]
