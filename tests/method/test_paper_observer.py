import numba
import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import RectBivariateSpline

from manual.pages import DOCS, arguments, statements
from turbines import DIRECT_DRIVE, SMALL_AND_LOSSY, write_turbine
from windobs import Observer
from windobs.cli import main
from windobs.kernel.aero import ROTOR, load_rotor
from windobs.kernel.inputs import INPUTS_RECORD
from windobs.observer.paper import PAPER, load_paper, start_paper, step_paper
from windobs_design.paper import PUBLISHED_GAIN, design_paper
from windobs_hil.experiments import WRONG_START, flank_delays, paper_bundle, run_experiment
from windobs_hil.plant import wind
from windobs_hil.plant.simulation import simulate


@pytest.fixture(scope="module")
def published():
    return paper_bundle("published")


@pytest.fixture(scope="module")
def gust(published):
    return run_experiment("gust", published)


@pytest.fixture(scope="module")
def turbulence(published):
    return run_experiment("turbulence", published)


@numba.njit
def step_all(papers, rotors, rows, start, out):
    start_paper(papers[0], start[0], start[1], start[2], start[3])
    for i in range(len(rows)):
        step_paper(papers[0], rotors[0], rows[i])
        for j in range(4):
            out[i, j] = papers[0].x[j]
        out[i, 4] = papers[0].mean_wind


def run_kernel(bundle, start, **inputs):
    """Step the bare kernel. Each row of the result is the four states and the mean wind."""
    papers, rotors = np.zeros(1, PAPER), np.zeros(1, ROTOR)
    load_paper(papers[0], bundle)
    load_rotor(rotors[0], bundle.rotor, bundle.machine.rotor_radius_m)
    rows = np.zeros(max(map(np.size, inputs.values())), INPUTS_RECORD)
    for name, values in ({"torsion": np.nan, "air_density": 1.225} | inputs).items():
        rows[name] = values
    out = np.empty((len(rows), 5))
    step_all(papers, rotors, rows, np.array(start, float), out)
    return out


def test_the_step_follows_a_plain_integration_of_the_papers_equations(published, gust):
    during = slice(6000, 7200)
    s = {name: values[during] for name, values in gust.trace.signals.items()}
    outputs = np.column_stack([s["torsion"], s["rotor_speed"], s["generator_speed"] / 97])
    torque, start = s["generator_torque"] * 97, (*outputs[0], 15.0)
    stepped = run_kernel(
        published, start, torsion=outputs[:, 0], rotor_speed=outputs[:, 1],
        generator_speed=outputs[:, 2], torque=torque, pitch=s["pitch"], anemometer=18.0,
    )  # fmt: skip

    rotor = published.rotor
    cq = RectBivariateSpline(rotor.tsr, rotor.pitch, rotor.cq, kx=1, ky=1).ev
    jr, jg, k, d, low, high = 38759227, 534.1 * 97**2, 867637000, 6215000, 1.2414e-5, 0.0559
    b = np.array([[0, 0], [0, 0], [-1 / jg, 0], [0, 1 / 4]])

    def slope(_, x, i):
        f = 1.225 * np.pi * 63**3 / (2 * jr) * x[3] * cq(63 * x[1] / x[3], s["pitch"][i])
        h = np.clip((f - low) / (high - low), 0, 1)
        total = np.zeros(4)
        for weight, bound in ((h, high), (1 - h, low)):
            a = np.array(
                [
                    [0, 1, -1, 0],
                    [-k / jr, -d / jr, d / jr, bound],
                    [k / jg, d / jg, -d / jg, 0],
                    [0, 0, 0, -1 / 4],
                ]
            )
            total += weight * (a @ x + b @ (torque[i], 18) + PUBLISHED_GAIN @ (outputs[i] - x[:3]))
        return total

    x, plain = start, []
    for i in range(len(torque)):
        x = solve_ivp(slope, (0, 0.01), x, args=(i,), first_step=0.005, rtol=1e-5).y[:, -1]
        plain.append(x)
    assert np.ptp(np.array(plain)[:, 3]) > 10
    assert (np.abs(stepped[:, :4] - plain).max(axis=0) < (1e-5, 5e-5, 5e-5, 0.04)).all()


STEADY = {"rotor_speed": 1.267, "generator_speed": 1.267, "torque": 4e6, "pitch": 0.26}


def test_the_mean_wind_is_the_anemometers_over_the_last_ten_minutes(published):
    anemometer = np.repeat([10.0, 20.0], [70_000, 65_000])
    mean = run_kernel(published, (0, 1, 1, 5), **STEADY, anemometer=anemometer)[:, 4]
    assert mean[[0, 69_999, 85_499, 99_999, 129_999, -1]] == pytest.approx(
        (10, 10, 10 + 10 * 155 / 600, 15, 20, 20)
    )


def test_without_an_anemometer_the_mean_is_the_settled_estimates(published):
    out = run_kernel(published, WRONG_START, **STEADY, anemometer=np.full(20_000, np.nan))
    assert out[:300, 3].max() > 50
    assert out[-1, 4] == pytest.approx(out[300:, 3].mean(), 1e-4)
    assert out[-1, 4] == pytest.approx(18, abs=0.3)


def test_thinner_air_means_more_wind(published):
    usual, thin = (
        run_kernel(published, (0, 1.267, 1.267, 18), **STEADY, anemometer=18, air_density=rho)[
            -1, 3
        ]
        for rho in np.array([[1.225], [1.0]]).repeat(1000, axis=1)
    )
    assert 0.4 < thin - usual < 1


def test_the_published_gains_converge_from_the_wrong_start_and_follow_the_gust(gust):
    error = gust.estimates["state_wind_speed"] - gust.truth.at(gust.trace.time)
    assert np.abs(error[:100]).max() > 15
    assert np.abs(error[500:5900]).max() < 0.8
    speed_error = gust.estimates["state_rotor_speed"] - gust.trace.signals["rotor_speed"]
    assert np.abs(speed_error[500:]).max() < 0.005
    assert 0.25 < gust.score.lag_s < 0.6
    assert 0.4 < np.mean(flank_delays(gust)) < 0.5  # What the paper reads from its plot.
    assert gust.score.rms == pytest.approx(0.905, 0.05)


def test_the_paper_design_is_as_good_as_the_published_gains_in_turbulence(turbulence):
    assert turbulence.score.rms == pytest.approx(0.348, 0.05)
    ours = run_experiment("turbulence", paper_bundle("paper"))
    assert ours.score.rms < 1.1 * turbulence.score.rms


@pytest.mark.parametrize(
    "without",
    [("torsion",), ("torsion", "rotor_speed"), ("torsion", "generator_speed"), ("anemometer",)],
)
def test_it_loses_little_without_a_sensor(published, turbulence, without):
    trace = turbulence.trace
    inputs = {name: values for name, values in trace.inputs.items() if name not in without}
    estimate = Observer(published).run(trace.time, **inputs)["state_wind_speed"]
    error = (estimate - turbulence.truth.at(trace.time))[3000:]
    assert np.sqrt(np.nanmean(error**2)) < 1.1 * turbulence.score.rms


@pytest.mark.parametrize("changes", [DIRECT_DRIVE, SMALL_AND_LOSSY])
def test_the_paper_design_finds_the_wind_of_other_turbines(published, tmp_path, changes):
    turbine = write_turbine(tmp_path, **changes)
    time = np.arange(0, 200, 0.1)
    swell = 8 + np.sin(2 * np.pi * time / 34)
    trace = simulate(turbine, wind.Wind(time, swell, swell), 200)
    s, keys = trace.signals, turbine.keys
    states = run_kernel(
        published.model_copy(
            update={"machine": keys, "paper": design_paper(turbine, "paper", 100)}
        ),
        WRONG_START,
        rotor_speed=s["rotor_speed"],
        generator_speed=s["generator_speed"] / keys.gearbox_ratio,
        torque=s["generator_torque"] * keys.gearbox_ratio / keys.gearbox_efficiency,
        pitch=s["pitch"],
        anemometer=s["anemometer"],
    )
    error = (states[:, 3] - s["reference_wind"])[3000:]
    assert abs(error.mean()) < 0.06
    assert error.std() < 0.25


def test_experiments_draws_both(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main([*arguments(statements(DOCS / "method.md")[0]), "--format", "svg"]) == 0
    assert capsys.readouterr().out.count("lag 0.") == 2
    for name in ("gust", "turbulence"):
        assert "Torsion (mrad)" in (tmp_path / f"pictures/published_{name}.svg").read_text()
