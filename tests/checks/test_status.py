"""One sensor's state machine, and the evidence that reduces its bias."""

import math

import numpy as np
import pytest

from windobs import SensorStatus as Status
from windobs.checks import bias, evidence, site, status, tracker
from windobs.common.units import DEG
from windobs.estimate import OperatingState

PERIOD = 0.05


class Driver:
    """Feeds one sensor, whose true value moves slowly, and reviews it in every sample."""

    def __init__(self, checks, name, level, unit=1.0):
        self.sensor, self._limits = checks.sensors[name], checks.limits
        self._level, self._unit, self._time = level, unit, 0.0
        self.sensor.tests.step = math.nan
        self.run(3)

    def run(self, seconds, gain=1.0, offset=0.0, wind=18.0, **tests):
        """Return the status after so long with this fault, and these results of the detectors."""
        for name, value in tests.items():
            setattr(self.sensor.tests, name, value)
        for _ in range(round(seconds / PERIOD)):
            self._time += PERIOD
            true = self._level * (1 + 0.03 * math.sin(self._time / 2))
            reading = (gain * true + offset) * self._unit
            tracker.track(self.sensor.tracker, self._limits, reading, PERIOD)
            if self.sensor.awaits_wind:
                evidence.weigh_return(self.sensor, wind)
            status.update_status(self.sensor, self._limits, wind, PERIOD)
            self.sensor.tracker.jump = 0.0
        return Status(self.sensor.status)

    @property
    def error(self):
        """The mildest explanation."""
        return bias.error_range(self.sensor.bias, self.sensor.tracker.smooth)[2] / self._unit


@pytest.fixture
def pitch(checks):
    return Driver(checks, "pitch", 15.0, DEG)


@pytest.fixture
def torque(checks):
    return Driver(checks, "generator_torque", 0.8)


def test_a_step_is_named_until_it_is_taken_back(pitch):
    assert pitch.run(1, offset=6) == Status.JUMP
    assert pitch.error == pytest.approx(6, abs=0.3)
    assert pitch.run(1) == Status.OK and not bias.is_suspect(pitch.sensor.bias)


@pytest.mark.parametrize("seconds", [0.2, 2, 20])
@pytest.mark.parametrize("gain", [0.0, math.nan])
def test_a_dropout_leaves_a_sound_signal_sound_and_a_suspect_one_suspect(pitch, gain, seconds):
    assert pitch.run(seconds, gain) != Status.OK
    assert pitch.run(1) == Status.OK
    pitch.run(1, offset=6)
    pitch.run(seconds, gain)
    assert pitch.run(1, offset=6) == Status.JUMP
    assert pitch.error == pytest.approx(6, abs=0.5)


def test_a_return_further_away_than_the_signal_can_move_is_a_step(pitch):
    pitch.run(1, math.nan)
    assert pitch.run(1, offset=6) == Status.JUMP


@pytest.mark.parametrize(("wind", "expected"), [(18.5, Status.OK), (21.5, Status.JUMP)])
def test_a_smaller_one_is_a_step_if_the_wind_cannot_have_changed_so_fast(pitch, wind, expected):
    pitch.run(2, math.nan, wind=math.nan)
    assert pitch.run(1, offset=3.5, wind=math.nan) == Status.OK
    assert pitch.run(0.2, offset=3.5, wind=wind) == expected


def test_a_fault_that_ends_in_a_short_dropout_has_ended(pitch):
    pitch.run(1, offset=8)
    pitch.run(0.3, 0.0)
    assert pitch.run(1) == Status.OK


def test_time_clears_a_motion_sensor_and_no_sensor_of_the_drivetrain(checks, pitch):
    pitch.run(1, offset=1.5)
    rate = Driver(checks, "nacelle_pitch_rate", 0.3, DEG)
    assert rate.run(1, offset=4) == Status.JUMP
    for each in (pitch, rate):
        each.sensor.age += 1e6
    assert (pitch.run(1, offset=1.5), rate.run(1, offset=4)) == (Status.JUMP, Status.OK)


def test_only_a_partner_that_has_made_no_step_clears_by_agreeing(pitch):
    pitch.run(1, offset=6)
    assert pitch.run(2, offset=6, has_partner=True, agrees=True) == Status.JUMP
    assert pitch.run(0.1, offset=6, vouched=True) == Status.OK


def test_an_outvoted_signal_stays_suspect_when_its_partners_fail(pitch):
    assert pitch.run(1, has_partner=True, outvoted=True) == Status.INCONSISTENT
    assert pitch.run(5, has_partner=False, outvoted=False) == Status.INCONSISTENT
    assert pitch.sensor.bias.unbounded


def test_a_stuck_signal_is_back_when_it_moves(pitch):
    level = pitch.sensor.tracker.value / DEG
    assert pitch.run(1, 0.0, level, stuck=1.0) == Status.STUCK
    assert pitch.run(8, 0.0, level, stuck=0.0) == Status.STUCK
    assert pitch.run(1) == Status.OK


@pytest.mark.parametrize(
    ("tests", "expected", "suspect"),
    [
        ({"step": -1.0}, Status.OK, False),
        ({"step": 0.0}, Status.OK, True),
        ({"step": 1.0}, Status.JUMP, True),
        ({"common_cause": True}, Status.JUMP, True),
    ],
    ids=["confirmed", "undecided", "refuted", "with another step"],
)
def test_a_torque_step_waits_for_its_test(torque, tests, expected, suspect):
    assert torque.run(1, 0.5) == Status.OK and torque.sensor.state == status.STEP
    assert torque.run(0.1, 0.5, **tests) == expected
    assert bias.is_suspect(torque.sensor.bias) == suspect


def test_undecided_steps_do_not_add_up(torque):
    for offset in (-0.25, -0.5, -0.75):
        torque.run(1, offset=offset, step=0.0)
    assert -0.3 < torque.error < -0.15


@pytest.mark.parametrize(("level", "cleared"), [(90.0, True), (84.0, False)])
def test_a_pitch_that_rests_at_feather_reads_right(checks, pitch, level, cleared):
    pitch.run(1, offset=-6)
    pitch.sensor.tracker.smooth, checks.operation.state = level * DEG, OperatingState.PARKED
    for _ in range(50):
        evidence.weigh_resting_point(checks, pitch.sensor, 0.2)
    assert bias.is_suspect(pitch.sensor.bias) != cleared


@pytest.mark.parametrize(
    ("gap", "shift", "within_s"),
    [(0.0, 0.3, 200), (0.08, -0.3, 200), (0.0, 0.14, 600), (-0.09, 0.17, None), (0.3, 0.9, None)],
    ids=["healthy", "reads high", "small fault", "reads high and hides half", "disagrees"],
)
def test_the_anemometer_refutes_only_a_fault_that_it_could_not_hide(checks, gap, shift, within_s):
    arguments = (checks.comparison, checks.limits, gap, evidence.MOST_ANEMOMETER_ERROR, shift, 1.0)
    refuted = np.flatnonzero([evidence.anemometer_refutes(*arguments) for _ in range(1200)])
    assert 180 <= refuted[0] <= within_s if within_s else not len(refuted)


@pytest.mark.parametrize(
    ("first", "then", "used", "disputed"),
    [(0.8, 1.225, 1.225, 0), (1.225, 0.8, 1.225, 0), (1.2, 1.08, 1.2, 0.12), (0.9, 0.9, 0.9, 0.08)],
)
def test_the_plausible_density_wins_and_a_disputed_one_is_bounded(
    checks, inputs, first, then, used, disputed
):
    density = Driver(checks, "air_density", 0.0)
    density.sensor.tracker.count = 0
    for level in (first, then):
        density.run(3, offset=level)
    site.choose_density(checks.site, density.sensor, inputs)
    errors = inputs.bounds.density
    assert (inputs.air_density, errors.high - errors.low) == pytest.approx(
        (used, disputed), abs=0.01
    )
