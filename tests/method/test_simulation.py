import numpy as np
import pytest

from turbines import DIRECT_DRIVE, SMALL_AND_LOSSY, write_short_table, write_turbine
from windobs.cli import main
from windobs.common.units import DEG
from windobs_design.analysis import common_lyapunov
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_trace
from windobs_files.trace import DATA
from windobs_hil.plant import wind
from windobs_hil.plant.model import build_plant
from windobs_hil.plant.rotor import loads
from windobs_hil.plant.simulation import simulate
from windobs_hil.plant.supervisor import parse_event, scenario_events
from windobs_hil.plant.tuning import PITCH_INPUT, tune


@pytest.fixture(scope="module", params=["5 MW", "direct drive", "small and lossy"])
def turbine(request, tmp_path_factory):
    if request.param == "5 MW":
        return load_turbine("nrel5mw")
    folder = tmp_path_factory.mktemp("turbine")
    changes = DIRECT_DRIVE if request.param == "direct drive" else SMALL_AND_LOSSY
    return write_turbine(folder, **changes, rotor_table=write_short_table(folder))


def per_unit(turbine, trace):
    """Speed and torque per their rated values, and pitch in degrees."""
    signals, keys = trace.signals, turbine.keys
    return (
        signals["rotor_speed"] / keys.rated_rotor_speed,
        signals["generator_torque"] / keys.rated_generator_torque,
        signals["pitch"] / DEG,
    )


def test_the_blended_speed_controller_has_a_common_lyapunov_function(turbine):
    tuning = tune(turbine, build_plant(turbine), 3, 25)
    closed = [a - PITCH_INPUT * gain for a, gain in zip(tuning.models, tuning.gains, strict=True)]
    assert common_lyapunov(np.array(closed)) > 0.02


@pytest.mark.parametrize("speed", [3, 7, 14, 18, 25])
def test_a_steady_wind_starts_and_stays_on_the_power_curve(turbine, speed):
    trace = simulate(turbine, wind.steady(speed), 20)
    rotor, torque, _ = per_unit(turbine, trace)
    assert np.ptp(rotor) < 1e-3
    if speed > 13:
        assert (rotor[-1], torque[-1]) == pytest.approx((1, 1), 1e-3)
    else:
        keys = turbine.keys
        best = 1.225 * np.pi * keys.rotor_radius_m**2 / 2 * speed**3 * turbine.table.cp.max()
        power = rotor[-1] * torque[-1] * keys.rated_power_w
        assert power == pytest.approx(keys.gearbox_efficiency * best, 0.01)


@pytest.mark.parametrize("mean", [12, 23])
def test_speed_is_held_in_strong_turbulence(turbine, mean):
    trace = simulate(turbine, wind.turbulent(turbine, mean, 600, 5, "A"))
    rotor, torque, pitch = per_unit(turbine, trace)
    assert rotor.max() < 1.15
    assert np.median(rotor) == pytest.approx(1, abs=0.03)
    assert 0 < torque.min() <= torque.max() < 1 + 1e-9
    assert np.abs(np.diff(pitch)).max() * 100 < 8.001


@pytest.mark.parametrize("speed", [5, 12, 24])
def test_it_starts_up_and_shuts_down_in_any_wind(turbine, speed):
    events = [parse_event(spec) for spec in ("park@0", "run@20", "stop@400", "park@450")]
    trace = simulate(turbine, wind.steady(speed), 500, events)
    rotor, torque, pitch = per_unit(turbine, trace)
    producing = per_unit(turbine, simulate(turbine, wind.steady(speed), 1))
    assert np.abs(rotor[:2000]).max() < 1e-4
    assert (rotor[39_999], torque[39_999]) == pytest.approx([x[0] for x in producing[:2]], 0.02)
    assert rotor.max() < 1.15
    assert (torque[-1], pitch[-1]) == pytest.approx((0, 90))
    assert trace.signals["generator_speed"][-1] == 0


def test_grid_loss_drops_the_torque_at_once(turbine):
    trace = simulate(turbine, wind.steady(16), 120, scenario_events("grid-loss"))
    rotor, torque, pitch = per_unit(turbine, trace)
    assert torque[5999] == pytest.approx(1)
    assert not torque[6000:].any()
    assert 1.01 < rotor.max() < 1.3
    assert abs(rotor[-1]) < 0.03
    assert pitch[7200] == pytest.approx(90)


def test_an_idling_rotor_turns_slowly_without_torque(turbine):
    trace = simulate(turbine, wind.turbulent(turbine, 16, 100), 100, scenario_events("idling"))
    rotor, torque, _ = per_unit(turbine, trace)
    assert 0.01 < rotor.min() < rotor.max() < 0.15
    assert not torque.any()


def test_in_stall_torque_hardly_rises_with_wind_and_run_recovers(turbine):
    events = [*scenario_events("stall", 10), parse_event("run@200")]
    trace = simulate(turbine, wind.steady(18), 300, events)
    rotor, torque, pitch = per_unit(turbine, trace)
    assert pitch[19_999] == pytest.approx(0, abs=1e-6)
    stalled = (trace.signals[name][19_999] for name in ("rotor_speed", "pitch"))
    point, table = tuple(stalled), build_plant(turbine).rotor
    assert loads(table, 1.225, 19.8, *point)[0] < 1.02 * loads(table, 1.225, 18.0, *point)[0]
    assert torque[19_999] > 0.2
    assert rotor[-1] == pytest.approx(1, 0.01)


def test_it_produces_only_between_cut_in_and_cut_out(turbine):
    trace = simulate(turbine, wind.steps([1, 20, 35, 24, 15], 200), 1000, rate_hz=1)
    torque = per_unit(turbine, trace)[1]
    assert torque[199::200] == pytest.approx((0, 1, 0, 0, 1), abs=1e-6)


def test_thin_air_needs_less_pitch(turbine):
    thin, usual = (simulate(turbine, wind.steady(16), 1, air_density=rho) for rho in (1.0, None))
    assert thin.signals["pitch"][0] < usual.signals["pitch"][0] - 0.5 * DEG
    assert (thin.signals["air_density"] == 1).all()


def test_the_rate_of_the_rows_hardly_changes_the_run(turbine):
    slow, fast = (simulate(turbine, wind.gust(turbine, 18, 2), 20, rate_hz=r) for r in (16, 160))
    assert slow.time == pytest.approx(fast.time[::10])
    assert slow.signals["rotor_speed"] == pytest.approx(fast.signals["rotor_speed"][::10], 1e-3)


def test_the_file_reads_back_and_feeds_estimate(tmp_path, capsys):
    path, picture = tmp_path / "run.csv", tmp_path / "run.png"
    assert main(["simulate", "-o", str(path), "--duration", "90", "--plot", str(picture)]) == 0
    assert picture.read_bytes().startswith(b"\x89PNG")
    nrel5mw, read = load_turbine("nrel5mw"), read_trace(path)
    direct = simulate(nrel5mw, wind.turbulent(nrel5mw, 18, 90), 90)
    assert read.signals.keys() == direct.signals.keys()
    for name, values in direct.signals.items():
        assert np.allclose(read.signals[name], values, rtol=1e-6, atol=1e-11), name
    assert main(["estimate", str(path), "-o", str(tmp_path / "estimate.csv")]) == 0
    assert "RMS 0." in "".join(capsys.readouterr())


@pytest.mark.parametrize(
    ("options", "end", "winds"),
    [
        ("--steps 8,12 --step-time 5", 10, (8, 12)),
        ("--wind steady --speed 9 --duration 3 --noise", 3, (9, 9)),
        ("--gust-at 1 --turbulence-class a", 61, (15.92, 23.74)),
    ],
)
def test_each_wind_from_the_command_line(tmp_path, options, end, winds):
    assert main(["simulate", "-o", str(tmp_path / "run.csv"), *options.split()]) == 0
    assert (
        main(
            [
                "simulate",
                "-o",
                str(tmp_path / "again.csv"),
                "--wind-file",
                str(tmp_path / "run.csv"),
            ]
        )
        == 0
    )
    for name in ("run.csv", "again.csv"):
        trace = read_trace(tmp_path / name)
        true = trace.signals["reference_wind"]
        assert (trace.time[-1], true.min(), true.max()) == pytest.approx((end, *winds), abs=0.01)


def test_validate_states_the_errors(tmp_path, capsys):
    picture = tmp_path / "check.svg"
    assert (
        main(["simulate", "--validate", str(DATA / "nrel5mw_gust18.outb"), "--plot", str(picture)])
        == 0
    )
    rows = [line.split() for line in capsys.readouterr().out.splitlines()[1:]]
    assert [row[0] for row in rows] == ["rotor_speed", "torsion", "tower_deflection"]
    assert float(rows[0][2]) == pytest.approx(0.029, 0.1)
    assert "Eight-state plant" in picture.read_text()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--speed -3", "within 0 to 80"),
        ("--speed nan", "within 0 to 80"),
        ("--speed 0", "mean wind of 0.5"),
        ("--duration 1e9", "duration must be"),
        ("--wind steady --duration nan", "duration must be"),
        ("--wind steady --duration 86400 --rate 1000", "past the limit"),
        ("--rate 0", "rate must be"),
        ("--air-density 1225", "air density must be"),
        ("--cut-in 30", "must be below cut-out"),
        ("--seed -1", "0 or more"),
        ("--steps 8,x", "expected wind speeds"),
        ("--step-time 0", "each step must last"),
        ("--wind steady --gust-at 5", "--gust-at does not go with --wind steady"),
        ("--gust-at 50 --duration 20", "within the run"),
        ("--wind file", "needs --wind-file"),
        ("--scenario shutdown --duration 30", "event at 60 s is outside"),
        ("--at 5", "has no event"),
        ("--event stpo@5", "did you mean 'stop'"),
        ("--event stop", "expected COMMAND@SECONDS"),
        ("--plot run.doc", "a picture's name ends in"),
        ("--rated-power 5e6", "are for an OpenFAST model"),
    ],
)
def test_bad_options_are_refused_and_nothing_is_written(tmp_path, capsys, options, message):
    assert main(["simulate", "-o", str(tmp_path / "run.csv"), *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())
