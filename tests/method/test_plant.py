import numpy as np
import pytest
from scipy.integrate import solve_ivp

from turbines import RIGID, SMALL_AND_LOSSY, write_short_table, write_turbine
from windobs.errors import InputError
from windobs_design.turbine import load_turbine
from windobs_files.trace import DATA
from windobs_hil.plant.model import Drive, State, advance, build_plant, derivative
from windobs_hil.plant.rotor import loads
from windobs_hil.plant.validation import compare, read_reference

TURBINE = load_turbine("nrel5mw")
PAPER_PLANT = build_plant(TURBINE, relative_wind=False)


def equations_of_motion(_, x, drive):
    """The paper's second-order equations with its printed constants, solved as M q'' = Q."""
    y_t, y_b, torsion, v_t, v_b, rotor, generator, pitch = x
    n, m_t, m_b, jr, jg = 3, 436865, 4435, 38759227, 534.1 * 97**2
    torque, thrust = loads(PAPER_PLANT.rotor, 1.225, drive.wind, rotor, pitch)
    k_b = 40000 + 0.02 * m_b * 21.975 * rotor**2
    shaft = 867637000 * torsion + 6215000 * (rotor - generator)
    masses = np.diag([m_t + n * m_b, n * m_b, jr, jg])
    masses[0, 1] = masses[1, 0] = n * m_b
    forces = (
        thrust - 7e4 * v_t - 1.98e6 * y_t,
        thrust - n * 2e4 * v_b - n * k_b * y_b,
        torque - shaft,
        shaft - drive.torque,
    )
    accelerations = np.linalg.solve(masses, forces)
    return (v_t, v_b, rotor - generator, *accelerations, (drive.pitch_demand - pitch) / 0.1)


def test_the_state_equations_are_the_equations_of_motion():
    for values in np.random.default_rng(0).uniform(0, 1, (50, 11)):
        x = State(*(values[:8] * (1, 6, 0.01, 1, 5, 1.5, 1.5, 0.5)))
        drive = Drive(*(values[8:] * (30, 0.5, 4e6)))
        assert derivative(PAPER_PLANT, x, drive) == pytest.approx(equations_of_motion(0, x, drive))


def test_the_integration_follows_the_equations_of_motion():
    x, drive = State(rotor_speed=1.2, generator_speed=1.2), Drive(18.0, 0.25, 4e6)
    exact = solve_ivp(equations_of_motion, (0, 5), x, args=(drive,), rtol=1e-9, atol=1e-12).y
    for _ in range(500):
        x = advance(PAPER_PLANT, x, drive, 0.01)
    assert (np.abs(x - exact[:, -1]) < 2e-4 * np.abs(exact).max(axis=1)).all()


def test_the_loads_are_the_tables():
    table, force = TURBINE.table, 1.1 * np.pi * 63**2 * 12**2 / 2
    for row, column in ((31, 2), (15, 17), (3, 56), (60, 0)):
        found = loads(PAPER_PLANT.rotor, 1.1, 12.0, table.tsr[row] * 12 / 63, table.pitch[column])
        assert found == pytest.approx(force * np.array([63 * table.cq, table.ct])[:, row, column])


def test_a_short_table_is_extended_to_something_like_the_full_one(tmp_path):
    short = build_plant(write_turbine(tmp_path, rotor_table=write_short_table(tmp_path))).rotor
    points = [(tsr, pitch) for tsr in (0.25, 0.5, 1, 1.5, 2) for pitch in range(0, 91, 5)]
    errors = [
        np.subtract(
            *(
                loads(rotor, 1.225, 10.0, tsr * 10 / 63, np.radians(pitch))[0]
                for rotor in (short, PAPER_PLANT.rotor)
            )
        )
        for tsr, pitch in points
    ]
    error_in_cq = np.sqrt(np.mean(np.square(errors))) / (1.225 * np.pi * 63**3 * 100 / 2)
    assert error_in_cq < 0.01


@pytest.mark.parametrize("pitch", [0.0, 0.3, 1.5])
def test_still_air_only_slows_the_rotor(tmp_path, pitch):
    short = build_plant(write_turbine(tmp_path, rotor_table=write_short_table(tmp_path))).rotor
    slow, fast = (loads(short, 1.225, 0.0, speed, pitch)[0] for speed in (0.5, 1.0))
    assert slow < 0
    assert fast == pytest.approx(4 * slow, 1e-3)


@pytest.mark.parametrize("shaft", [{}, RIGID])
@pytest.mark.parametrize(("pitch", "passed"), [(0.0, 0.92), (0.5, 1 / 0.92)])
def test_the_gearbox_loses_power_in_both_directions(tmp_path, shaft, pitch, passed):
    plant = build_plant(write_turbine(tmp_path, **SMALL_AND_LOSSY | shaft))
    torque = loads(plant.rotor, 1.225, 9.0, 2.8, pitch)[0]
    assert (torque > 0) == (passed < 1)
    x = State(torsion=torque / 4e7, rotor_speed=2.8, generator_speed=2.8, pitch=pitch)
    slope = derivative(plant, x, Drive(9.0, pitch, passed * torque))
    assert (slope.rotor_speed, slope.generator_speed) == pytest.approx((0, 0), abs=1e-12)


def test_a_mode_too_fast_to_simulate_is_named(tmp_path):
    with pytest.raises(InputError, match="the shaft's keys give a mode at"):
        build_plant(write_turbine(tmp_path, shaft_stiffness_nm_rad=1e18))


def relative_errors(path, plant):
    return np.array(
        [found.relative for found in compare(plant, TURBINE.keys, *read_reference(path))]
    )


def test_the_plant_follows_openfast_through_the_gust_and_better_in_its_relative_wind():
    errors = relative_errors(DATA / "nrel5mw_gust18.outb", build_plant(TURBINE))
    assert (errors < (0.025, 0.017, 0.15)).all()
    assert (errors < relative_errors(DATA / "nrel5mw_gust18.outb", PAPER_PLANT)).all()


def test_the_plant_follows_openfast_through_the_steps(shared):
    errors = relative_errors(shared / "traces/nrel5mw_steps.outb", build_plant(TURBINE))
    assert (errors < (0.05, 0.015, 0.11)).all()
