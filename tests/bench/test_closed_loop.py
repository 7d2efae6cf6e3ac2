"""The estimate acts on the plant: offline, and through the PLC and the real service."""

import json
import math
from pathlib import Path

import numpy as np
import pytest

from windobs import Estimate, Observer
from windobs.cli import main
from windobs.common.units import DEG
from windobs.estimate import ValueStatus
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_trace
from windobs_hil.closed_loop.decisions import Decisions, on_anemometer_alone
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.closed_loop.supervisors import ByWindobs, CutOutRules
from windobs_hil.plant import wind
from windobs_hil.plant.scenario import Scenario
from windobs_hil.plant.simulation import simulate
from windobs_hil.plant.supervisor import Command, View
from windobs_hil.sensors import Sensors

TURBINE = load_turbine("nrel5mw")
# A storm that the short mean catches, with an anemometer that reads half of it.
SQUALL = "--steps 18,22,26,30,34,34,34,34 --step-time 10 --fault anemometer:gain=0.5@0 --rate 20"


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_in_the_iced_storm_only_windobs_stops_in_time_and_starts_again():
    scenario = Scenario(name="iced-storm", rate=20)
    plan = Plan(TURBINE, scenario, scenario.faults, Sensors(noise_seed=0))
    loop = plan.loop()
    loop.run(Observer())
    run, (alone, _) = Decisions.of(plan, loop.simulation), on_anemometer_alone(plan)
    assert [check.outcome for check in run.checks()] == ["pass", "pass"]
    assert len(run.times_of(stops=True)) == len(run.times_of(stops=False)) == 1
    assert run.trace.signals["generating"][-1] == 1
    assert alone.overrun_s > 600 and alone.strongest_wind > 33 > 31 > run.strongest_wind


def test_only_a_mean_from_the_rotor_ends_a_storm_stop():
    supervisor = ByWindobs(CutOutRules(3, 25, Command.RUN))

    def answer(time, mean, status):
        estimate = Estimate(
            wind_speed_30s=mean, wind_speed_10min=mean, wind_speed_30s_status=status
        )
        return supervisor(View(time, {"anemometer": 12.0}, estimate, Command.RUN))

    assert answer(0, 26, ValueStatus.SUBSTITUTE) == Command.IDLE
    assert answer(1, 12, ValueStatus.SUBSTITUTE) == Command.IDLE
    assert {answer(t, math.nan, ValueStatus.UNKNOWN) for t in range(2, 700)} == {Command.IDLE}
    assert answer(700, 24, ValueStatus.GOOD) == Command.IDLE
    assert answer(701, 20, ValueStatus.GOOD) == Command.RUN


def test_without_the_service_the_anemometer_still_stops_the_turbine():
    supervisor = ByWindobs(CutOutRules(3, 25, Command.RUN))
    answers = [
        supervisor(View(t, {"anemometer": 35.0}, Estimate(), Command.RUN)) for t in range(30)
    ]
    assert (answers[0], answers[-1]) == (Command.RUN, Command.IDLE)


def test_a_run_in_pieces_is_the_whole_run():
    turbulent = wind.turbulent(TURBINE, 14, 20)
    whole = simulate(TURBINE, turbulent, 20)
    pieces = simulate(
        TURBINE, turbulent, 20, supervisor=lambda view: None, supervisor_period_s=0.37
    )
    np.testing.assert_array_equal(whole.signals["pitch"], pieces.signals["pitch"])


def test_encoders_run_on_from_piece_to_piece():
    plan = Plan(TURBINE, Scenario(duration=10), sensors=Sensors(encoders=True))
    signals = plan.loop().run().signals
    speeds = np.diff(np.unwrap(signals["generator_angle"])) * 100
    assert speeds == pytest.approx(signals["generator_speed"][1:], abs=0.1)


def test_the_users_supervisor_sees_the_estimate_and_is_obeyed(capsys):
    Path("mine.py").write_text(
        "def gusty(view):\n    return 'stop' if view.estimate.wind_speed_3s > 15 else None\n"
    )
    words = "simulate -o run.csv --steps 12,17,17 --step-time 30 --supervisor mine.py:gusty"
    assert main(words.split()) == 0
    trace = read_trace("run.csv")
    assert np.interp([30, 90], trace.time, trace.pitch / DEG) == pytest.approx([4, 90], abs=3)


@pytest.mark.parametrize(
    ("code", "message"),
    [
        ("def supervisor(view):\n    return 1 / 0", "mine.py, line 2 at 0 s: ZeroDivisionError"),
        ("def supervisor(view):\n    return 'halt'", "answered 'halt': expected None or one of"),
        ("def other(view): ...", "has no function 'supervisor'"),
        ("def supervisor(:", "mine.py: SyntaxError"),
    ],
)
def test_a_broken_supervisor_is_named(capsys, code, message):
    Path("mine.py").write_text(code)
    assert main(["simulate", "-o", "run.csv", "--duration", "5", "--supervisor", "mine.py"]) == 2
    assert message in capsys.readouterr().err


def test_the_coherent_gust_and_the_extreme_turbulence_follow_the_standard():
    words = "simulate -o a.csv --speed 12 --gust-at 5 --direction-change --rate 10"
    assert main(words.split()) == 0
    signals = read_trace("a.csv").signals
    assert signals["reference_wind"][[50, 100, 150, -1]] == pytest.approx([12, 19.5, 27, 27])
    assert signals["yaw_error"][-1] / DEG == pytest.approx(60)
    words = "simulate -o b.csv --wind extreme-turbulence --speed 16 --rate 20"
    assert main(words.split()) == 0
    deviation = 2 * 0.14 * (0.072 * (10 / 2 + 3) * (16 / 2 - 4) + 10)
    assert read_trace("b.csv").signals["anemometer"].std() == pytest.approx(deviation, rel=0.01)


def test_the_real_service_stops_the_turbine_by_what_it_writes_back(capsys):
    main(["hil", "--closed-loop", "--lock-step", "--report", "run.html", *SQUALL.split()])
    result = json.loads(Path("run.json").read_text())
    wired, alone = result["closed_loop"]
    assert (wired["overrun_s"], alone["stops_s"]) == (0, []) and alone["overrun_s"] > 10
    assert result["transport"]["quality_differs"] == 0
    capsys.readouterr()
    assert main(["simulate", "-o", "run.csv", "--supervisor", "windobs", *SQUALL.split()]) == 0
    (stop,) = wired["stops_s"]
    assert f"windobs     {stop:.0f} s" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("hil", "give a TRACE to replay, or --closed-loop"),
        ("hil nrel5mw_gust18 --closed-loop", "does not go with a TRACE"),
        ("hil nrel5mw_gust18 --scenario iced-storm", "--scenario needs --closed-loop"),
        ("hil --closed-loop --supervisor windbos", "did you mean 'windobs'"),
        ("hil --closed-loop --end 20 --fault pitch:stuck@30", "runs from 0 to 20 s"),
        ("plc --closed-loop --loop", "does not go with --loop"),
        ("plc --closed-loop --turbine mine.toml", "needs the service's --bundle"),
    ],
)
def test_what_does_not_go_together_is_refused(capsys, words, message):
    assert main(words.split()) == 2
    assert message in capsys.readouterr().err
