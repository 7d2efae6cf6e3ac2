"""What steps do to a signal's bias, and what that is in wind."""

import math

import pytest

from windobs import Reason, load_bundle
from windobs.checks import bias
from windobs.common.units import DEG
from windobs.kernel.aero import ROTOR, load_rotor
from windobs.kernel.inputs import BOUNDS
from windobs.observer.bias_bound import BIAS_BOUND, bound_bias

SPREAD = 0.1


@pytest.fixture
def record(new):
    return new(bias.BIAS)


def step(record, before, after):
    """Return whether the step has ended every fault."""
    if bias.take_back(record, before, after, SPREAD):
        return True
    bias.add_step(record, before, after, SPREAD)
    return False


def test_a_step_may_be_an_offset_or_a_gain(record):
    step(record, 10.0, 15.0)
    _, high, least = bias.error_range(record, 30.0)
    assert least == pytest.approx(5.0)
    assert high == pytest.approx(10.0, abs=0.3)


def test_a_step_from_zero_shows_no_gain(record):
    step(record, 0.05, 8.0)
    assert bias.error_range(record, 28.0)[1] == pytest.approx(7.95 + SPREAD)


@pytest.mark.parametrize(
    "steps",
    [
        [(10, 16), (26, 20)],  # An offset.
        [(10, 5), (12, 24)],  # A gain.
        [(10, -10), (-17, 17)],  # The sign.
        [(10, 22), (25, 18.5), (12.5, 7)],  # An offset, mended in two steps.
        [(10, 20), (24, 27), (31, 17), (23, 20)],  # A gain, an offset, the gain, the offset.
        [(10, 13), (15, 30), (36, 30), (18, 9)],  # An offset, a gain, the offset, the gain.
    ],
    ids=str,
)
def test_only_the_last_step_of_a_history_ends_it(record, steps):
    assert [step(record, *each) for each in steps] == [False] * (len(steps) - 1) + [True]


def test_a_partial_repair_leaves_the_rest(record):
    step(record, 15.0, 27.0)
    assert not step(record, 28.0, 21.5)
    assert bias.error_range(record, 21.5)[1] >= 5.5


def test_any_number_of_steps_keeps_their_sum(record):
    for count in range(1, 12):
        step(record, 10.0 + 3 * count, 11.0 + 3 * count)
        assert bias.error_range(record, 11.0 + 3 * count)[1] >= count


def test_evidence_at_zero_refutes_an_offset_and_not_a_gain(record):
    step(record, 10.0, 5.0)
    record.named = True
    bias.keep_within(record, 0.0, 1.0)
    assert record.named and bias.error_range(record, 20.0)[2] == pytest.approx(-20.0)
    bias.keep_within(record, 90.0, 1.0)
    assert not bias.is_suspect(record) and not record.named


@pytest.fixture
def bound(new):
    """The bias bound of the NREL 5 MW at 18 m/s, or at another operating point."""
    bundle, state, rotor = load_bundle(), new(BIAS_BOUND), new(ROTOR)
    load_rotor(rotor.memory, bundle.rotor, 63.0)
    state.torque_scale, state.density = math.pi * 63.0**3 / 2, 1.225

    def find(speed=1.267, torque=4.18e6, pitch_deg=14.9, **errors):
        bounds = new(BOUNDS)
        state.speed, state.torque, state.pitch = speed, torque, pitch_deg * DEG
        for name, error in errors.items():
            own = bounds[name.removesuffix("_error")]
            own.low, own.high, own.least = min(error, 0), max(error, 0), error
        bound_bias(state, rotor, bounds)
        return state

    return find


def test_nothing_suspect_gives_no_bound(bound):
    assert (bound().bound, bound().reason) == (0, 0)


def test_a_pitch_error_shifts_the_wind_as_the_steady_operating_curve_says(bound):
    found = bound(pitch_error=2.9 * DEG)  # The turbine needs 14.9 deg at 18 m/s, and 12.0 at 16.
    assert found.least == found.bound == pytest.approx(2.0, abs=0.2)
    assert found.reason == Reason.PITCH_SENSOR


def test_at_the_best_point_half_the_torque_and_a_speed_to_match_scale_the_wind(bound):
    point = {"speed": 0.96, "torque": 1.95e6, "pitch_deg": 0.0}
    found = bound(**point, speed_error=0.96 * (1 - 0.5**0.5), torque_error=0.975e6)
    assert found.least == pytest.approx(found.wind * (1 - 0.5**0.5), rel=0.01)


def test_a_true_pitch_in_stall_at_the_estimated_wind_does_not_hide_the_error(bound):
    assert bound(0.75, 8e5, 25.0, pitch_error=25 * DEG).bound > 7
