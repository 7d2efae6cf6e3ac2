import json
import math
import subprocess
import sys

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from core.runs import BUNDLE, MACHINE
from service.rig import program, write_config
from windobs import Observer
from windobs.bundle import BUILT_IN, Bundle, save_bundle
from windobs.bundle.certificate import verify, why_unproved
from windobs.bundle.drivetrain import discrete_model, torque_per_slope
from windobs.cli import main
from windobs.kernel.aero import torque_coefficient
from windobs.observer.certified import continued_torque, step_certified
from windobs_hil.experiments import paper_bundle
from windobs_hil.plc import Plc

REGION = BUNDLE.certified.region


def edited(change):
    content = BUNDLE.model_dump(mode="json")
    change(content)
    return Bundle(**content)


def failures(bundle):
    return [check.claim for check in verify(bundle) if not check.holds]


def test_the_shipped_bundle_verifies_without_solver_or_compiler():
    code = (
        "import sys; from windobs.cli import main; status = main(['verify', 'nrel5mw']);"
        "print(sorted({'cvxpy', 'scipy', 'numba'} & set(sys.modules))); sys.exit(status)"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.count("\nok ") == 3 + len(BUNDLE.certified.modes)
    assert "Not proved" in done.stdout
    assert done.stdout.endswith("[]\n")


@pytest.mark.parametrize("factor", [-1.0, 0.0, 3.0])
def test_a_spoiled_gain_fails_even_with_a_fresh_checksum(tmp_path, capsys, factor):
    def spoil(content):
        content["certified"]["modes"][6]["gains"][2][3][0] *= factor

    save_bundle(edited(spoil), tmp_path / "spoiled.json")
    assert main(["verify", str(tmp_path / "spoiled.json")]) == 1
    output = capsys.readouterr().out
    assert output.count("FAILED") == 1
    assert "FAILED  generator_speed, noise class 0" in output
    assert "generator_speed, noise class 0" in why_unproved(edited(spoil))


def test_verify_states_the_least_rate_of_all_sensor_sets(capsys):
    assert main(["verify", "nrel5mw"]) == 0
    least = min(mode.whole.decay_rate for mode in BUNDLE.certified.modes)
    assert f"Least proved decay rate over all sensor sets: {least:.3f}/s" in capsys.readouterr().out
    assert why_unproved(BUNDLE) is None


def test_the_service_warns_of_a_bundle_without_a_proof(tmp_path):
    save_bundle(paper_bundle("published"), tmp_path / "paper.json")
    with Plc(program()) as plc:
        config = write_config(tmp_path, plc.service_config() | {"bundle": "paper.json"})
        command = [sys.executable, "-m", "windobs", "run", config]
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            first = process.stderr.readline() + process.stderr.readline()
            process.terminate()
    assert "warning: the stability of bundle paper.json is not proved: the published" in first


@pytest.mark.parametrize(
    ("claim", "factor"), [("decay_rate", 3.0), ("noise_gain", 0.5), ("least_slope", 2.0)]
)
def test_a_claim_beyond_the_proof_fails(claim, factor):
    def boast(content):
        content["certified"]["modes"][0]["whole"][claim] *= factor

    assert len(failures(edited(boast))) == 1


def test_a_table_that_leaves_the_slope_bounds_fails():
    def dent(content):
        content["rotor"]["cq"][29][2] += 0.01

    assert ["slope" in claim for claim in failures(edited(dent))] == [True]


@pytest.mark.parametrize(
    ("key", "change"), [("last_rows", 1.0), ("first_rows", -0.5), ("premise_scales", -1.0)]
)
def test_an_idling_region_beyond_the_slope_bounds_fails(key, change):
    def widen(content):
        content["certified"]["region"][key][57] += change  # At 55 deg.

    assert ["slope" in claim for claim in failures(edited(widen))] == [True]


def test_an_output_that_the_kernel_does_not_measure_fails():
    def negate(content):
        mode = content["certified"]["modes"][0]
        mode["output"], mode["gains"] = ((-np.array(mode[k])).tolist() for k in ("output", "gains"))

    assert len(failures(edited(negate))) == 1


def test_gains_for_another_rate_or_inertia_fail():
    assert "discretised" in failures(edited(lambda content: content.update(rate_hz=50.0)))[0]
    heavier = edited(lambda content: content["machine"].update(rotor_inertia_kg_m2=5e7))
    assert "discretised" in failures(heavier)[0]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text.replace('"rate_hz": 100.0', '"rate_hz": 101.0'), "checksum"),
        (lambda text: text[: len(text) // 2], "damaged"),
        (lambda text: text.replace('"format_version": ', '"format_version": 9'), "upgrade"),
        (lambda text: json.dumps([1, 2]), "not a windobs bundle"),
        (lambda text: "[" * 100_000, "not a bundle"),
    ],
)
def test_a_damaged_bundle_is_refused_by_name(tmp_path, capsys, damage, cause):
    path = tmp_path / "damaged.json"
    path.write_text(damage(BUILT_IN["nrel5mw"].read_text()))
    assert main(["verify", str(path)]) == 2
    message = capsys.readouterr().err
    assert cause in message
    assert "damaged.json" in message


@pytest.fixture(scope="module")
def cores():
    return Observer(BUNDLE)._cores


# A record with overlapping fields reaches compiled code only inside an array.
@numba.njit
def kernel_torque(cores, premise, speed, pitch, wind):
    return continued_torque(cores[0].certified, cores[0].rotor, premise, speed, pitch, wind)


@numba.njit
def kernel_cq(cores, tsr, pitch):
    return torque_coefficient(cores[0].rotor, tsr, pitch)


@numba.njit
def kernel_step(cores):
    step_certified(cores[0].certified, cores[0].rotor, cores[0].inputs)


@given(
    premise=st.floats(REGION.premises[0], REGION.premises[-1]),
    density=st.floats(0.8, 1.5),
    pitch=st.floats(-0.05, 1.36),
    wind=st.floats(-50, 100),
    gap=st.floats(0.01, 50),
)
def test_the_kernels_torque_keeps_its_slope_bounds_for_any_two_winds(
    cores, premise, density, pitch, wind, gap
):
    cell = max(int((pitch - BUNDLE.rotor.first_pitch_rad) * (1 / BUNDLE.rotor.pitch_step_rad)), 0)
    speed = premise / (density * REGION.scales[cell])
    low, high = (kernel_torque(cores, premise, speed, pitch, v) for v in (wind, wind + gap))
    slope = (high - low) / gap / (torque_per_slope(MACHINE) * premise)
    assert REGION.slope_bounds[0] <= slope <= REGION.slope_bounds[1]


# The shaft's torsion, and the ranges of speed, tip-speed ratio and pitch.
WORKING = 0.003, (0.4, 1.3), (5.5, 8), (0, 0.2)
IDLING = 0.0, (0.08, 0.2), (0.88, 0.94), (1.0, 1.04)


@pytest.mark.parametrize("index", range(len(BUNDLE.certified.modes)))
def test_the_lyapunov_function_falls_along_random_runs_of_the_real_kernel(cores, index):
    """The plant is the bundle's model on the plain table, with pitch, load and density leaping."""
    mode, random = BUNDLE.certified.modes[index], np.random.default_rng(index)
    a, aerodynamic, generator = discrete_model(MACHINE, BUNDLE.period_s)
    core = cores[0]
    lyapunov, inputs, observer = np.array(mode.whole.lyapunov), core["inputs"], core["certified"]
    shrink, radius = math.exp(-2 * mode.whole.decay_rate * BUNDLE.period_s), MACHINE.rotor_radius_m
    for torsion, speeds, ratios, pitches in (WORKING, WORKING, IDLING):
        speed = random.uniform(*speeds)
        x = np.array([torsion, speed, speed, speed * radius / random.uniform(*ratios)])
        observer["x"] = x + random.normal(0, [0.01, 0.2, 0.2, 15])
        inputs["noise_class"] = mode.noise_class
        inputs["torsion"] = inputs["rotor_speed"] = inputs["generator_speed"] = math.nan
        observer["mode"] = 8 * mode.noise_class + 4 * mode.generator_speed
        observer["mode"] += 2 * mode.rotor_speed + mode.torsion
        for step in range(200):
            for name, value in zip(("torsion", "rotor_speed", "generator_speed"), x, strict=False):
                inputs[name] = value if getattr(mode, name) else math.nan
            pitch, density = random.uniform(*pitches), random.uniform(0.9, 1.35)
            tsr = float(np.dot(mode.output[0], x)) * radius / x[3]
            cell = int((pitch - BUNDLE.rotor.first_pitch_rad) / BUNDLE.rotor.pitch_step_rad)
            if not observer["first_tsr"][cell] <= tsr <= observer["last_tsr"][cell]:
                assert step > 50  # The proof is for a true wind within the region.
                break
            torque = density * math.pi * radius**3 / 2 * x[3] ** 2
            torque *= kernel_cq(cores, tsr, pitch)
            inputs["pitch"], inputs["air_density"] = pitch, density
            inputs["torque"] = torque * random.uniform(0.5, 1.5)
            before = x - observer["x"]
            kernel_step(cores)
            x = a @ x + aerodynamic * torque + generator * inputs["torque"]
            after = x - observer["x"]
            bound = shrink * before @ lyapunov @ before - before[3] ** 2
            assert after @ lyapunov @ after <= bound + 1e-12
