import numpy as np
import pytest
from scipy.linalg import solve_continuous_are, solve_continuous_lyapunov

from turbines import DIRECT_DRIVE, SMALL_AND_LOSSY, write_turbine
from windobs.cli import main
from windobs_design import paper, paper_optimal
from windobs_design.analysis import analyse, common_lyapunov
from windobs_design.bergsten import largest_mu, premise_bound
from windobs_design.paper import PUBLISHED_GAIN, continuous_gain, discretise, spectral_radius
from windobs_design.paper_model import Sensors, observer_model
from windobs_design.paper_optimal import OUTPUT_WEIGHTS, STATE_WEIGHTS, solve_optimal
from windobs_design.turbine import load_turbine

TURBINE = load_turbine("nrel5mw")
MODEL = observer_model(TURBINE)


def test_the_sector_is_the_papers():
    (sector,) = MODEL.ts.sectors
    assert sector.low == pytest.approx(1.2414e-5, 1e-4)
    assert sector.high == pytest.approx(0.0559, 1e-3)


def test_the_ts_model_is_exactly_the_nonlinear_drivetrain():
    keys, table, random = TURBINE.keys, TURBINE.table, np.random.default_rng(1)
    for row, column in np.argwhere(table.cq >= 0.001)[::17]:
        wind, torsion, slip, torque, mean = random.uniform(
            (1, 0, -0.1, 0, 3), (60, 0.01, 0.1, 4e6, 25)
        )
        speed = table.tsr[row] * wind / 63
        aerodynamic = 1.225 * np.pi * 63**3 / 2 * table.cq[row, column] * wind**2
        shaft = keys.shaft_stiffness_nm_rad * torsion + keys.shaft_damping_nm_s_rad * slip
        f = aerodynamic / (keys.rotor_inertia_kg_m2 * wind)
        assert MODEL.ts.memberships(f).min() >= -1e-12
        blended = MODEL.ts.blend(f) @ (torsion, speed, speed - slip, wind) + MODEL.b @ (
            torque,
            mean,
        )
        assert blended == pytest.approx(
            (
                slip,
                (aerodynamic - shaft) / keys.rotor_inertia_kg_m2,
                (shaft - torque) / keys.generator_inertia,
                (mean - wind) / 4,
            ),
            abs=1e-10,
        )


def test_the_optimal_design_for_the_5mw_uses_the_printed_weights():
    gain = continuous_gain(TURBINE, MODEL, "paper", Sensors())
    assert gain == pytest.approx(
        solve_optimal(MODEL, Sensors(), STATE_WEIGHTS, OUTPUT_WEIGHTS), 1e-3
    )
    assert (np.sign(gain) == np.sign(PUBLISHED_GAIN)).all()
    assert MODEL.correction_rate(PUBLISHED_GAIN) == pytest.approx(paper_optimal.PAPER_RATE, 0.01)
    assert MODEL.correction_rate(gain) == pytest.approx(paper_optimal.PAPER_RATE, 0.1)


def test_the_optimal_gain_is_close_to_each_vertexs_own_best_in_the_speeds():
    gain = solve_optimal(MODEL, Sensors(), STATE_WEIGHTS, OUTPUT_WEIGHTS)
    w, r = np.diag(STATE_WEIGHTS), np.diag(OUTPUT_WEIGHTS)
    for a in MODEL.ts.vertices:
        reached = solve_continuous_lyapunov(a - gain @ MODEL.c, -(w + gain @ r @ gain.T))
        ratio = np.diag(reached) / np.diag(solve_continuous_are(a.T, MODEL.c.T, w, r))
        assert (ratio > 0.999).all()
        assert (ratio < 4).all()


@pytest.mark.parametrize("changes", [{}, DIRECT_DRIVE, SMALL_AND_LOSSY])
def test_every_set_of_sensors_gets_the_papers_correction_rate(tmp_path, changes):
    turbine = write_turbine(tmp_path, **changes)
    model, modes = observer_model(turbine), paper.design_paper(turbine, "paper", 10).modes
    assert len(modes) == 6
    for mode in modes:
        gain = np.linalg.pinv(model.spread) @ mode.gains[0]
        assert 1.4 < model.correction_rate(gain) < 2.3
        absent = ~np.array([mode.torsion, mode.rotor_speed, mode.generator_speed])
        assert not np.array(mode.transitions)[:, :, 6:][:, :, absent].any()


@pytest.mark.parametrize("rate", [10, 50, 100, 1000])
def test_the_step_is_stable_and_keeps_a_steady_state_at_any_rate(rate):
    steps = discretise(MODEL, PUBLISHED_GAIN, 1 / rate)
    assert spectral_radius(steps) < 1
    f, wind = 0.006, 18.0
    torque = f * wind * TURBINE.keys.rotor_inertia_kg_m2
    x = np.array([torque / TURBINE.keys.shaft_stiffness_nm_rad, 1.2, 1.2, wind])
    step = np.tensordot(MODEL.ts.memberships(f), steps, axes=1)
    assert step @ (*x, torque, wind, *x[:3]) == pytest.approx(x, 1e-9)


def test_the_published_gains_have_a_common_lyapunov_function_but_fail_bergsten():
    found, needed = analyse(MODEL, PUBLISHED_GAIN, 50), premise_bound(TURBINE)
    assert found.poles[:3].real == pytest.approx((-197, -146, -93), 0.01)
    assert found.decay_rate == pytest.approx(0.25, 0.02)
    assert found.discrete_decay_rate == pytest.approx(0.25, 0.02)
    assert found.euler_growth > 1 > found.step_growth
    assert found.largest_mu < needed.wind / 5
    assert needed.full > 0.25


def test_bergstens_gains_meet_the_condition_and_barely_correct_the_wind():
    found = analyse(MODEL, continuous_gain(TURBINE, MODEL, "bergsten", Sensors()), 100)
    assert found.largest_mu >= premise_bound(TURBINE).wind
    assert found.found_share < 0.01


def test_bergstens_mu_for_one_system_is_its_distance_to_instability():
    a = np.array([[-1.0, 5], [-0.5, -0.3]])
    distance = np.linalg.svd(a - 1j * np.linspace(0, 5, 5001)[:, None, None] * np.eye(2))[1].min()
    assert largest_mu(np.array([a, a])) == pytest.approx(distance, 2e-3)


def test_stable_vertices_need_not_share_a_lyapunov_function():
    a = np.array([[-0.1, 1], [-4, -0.1]])
    assert common_lyapunov(np.array([a, a])) == pytest.approx(0.1, 0.01)
    assert common_lyapunov(np.array([a, -a.T - 0.2 * np.eye(2)])) is None
    assert common_lyapunov(np.array([[[-1.0, 5], [0, -1]], [[-1, 0], [5, -1]]])) is None
    assert common_lyapunov(MODEL.ts.vertices) is None


@pytest.mark.parametrize(
    ("changes", "options", "message"),
    [
        (DIRECT_DRIVE, ["--observer", "published"], "need a flexible shaft"),
        ({"rotor_inertia_kg_m2": 2e6}, ["--observer", "bergsten"], "no gain allows more than"),
        ({"rotor_inertia_kg_m2": 2e6}, ["--observer", "published", "--rate", "10"], "is unstable"),
    ],
)
def test_an_impossible_design_says_why_and_writes_nothing(
    tmp_path, capsys, changes, options, message
):
    turbine = write_turbine(tmp_path, **changes)
    assert main(["design", str(turbine.path), "-o", str(tmp_path / "b.json"), *options]) == 2
    error = capsys.readouterr().err
    assert message in error
    assert "turbine.toml" in error
    assert list(tmp_path.iterdir()) == [turbine.path]


def test_bergstens_design_serves_every_set_of_sensors():
    for mode in paper.design_paper(TURBINE, "bergsten", 100).modes:
        assert largest_mu(MODEL.error_vertices(np.array(mode.gains[0]))) > 0.036


def test_analyse_reports_each_design(tmp_path, capsys):
    assert main(["analyse", str(write_turbine(tmp_path, **DIRECT_DRIVE).path)]) == 0
    _, model, published, optimal, bergsten, _ = capsys.readouterr().out.split("\n\n")
    assert "2 states" in model
    assert "need a flexible shaft" in published
    assert "condition       fails" in optimal
    assert "holds for the wind alone" in bergsten


def test_analyse_needs_a_speed(capsys):
    assert main(["analyse", "--without", "rotor_speed", "--without", "generator_speed"]) == 2
    assert "one of the two speeds" in capsys.readouterr().err
