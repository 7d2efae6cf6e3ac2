import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numba.core.runtime import _nrt_python, rtsys
from numpy.lib.recfunctions import structured_to_unstructured

from core.runs import (
    BUNDLE,
    DRIVETRAIN,
    changed,
    estimate,
    good,
    only,
    rows_of,
    shipped,
    simulated,
    spoiled,
)
from windobs import InputError, Observer, Quality, Reason
from windobs.signals import INPUTS
from windobs_files.trace import Trace
from windobs_hil.experiments import paper_bundle
from windobs_hil.sensors import add_noise, with_encoders

MINUTE = rows_of(shipped("turb18")[0], np.s_[3000:9000])


def test_step_feed_and_run_in_pieces_agree_exactly():
    whole = structured_to_unstructured(estimate(MINUTE))
    pieces, observer = np.array_split(np.arange(len(MINUTE.time)), 7), Observer()
    parts = [rows_of(MINUTE, rows) for rows in pieces]
    run = np.concatenate([observer.run(part.time, **part.inputs) for part in parts])
    np.testing.assert_array_equal(structured_to_unstructured(run), whole)

    observer.reset()
    samples = np.column_stack([MINUTE.signals.get(n, MINUTE.time * np.nan) for n in INPUTS])
    fed = [observer.feed(*pair) for pair in zip(MINUTE.time, samples, strict=True)]
    np.testing.assert_array_equal(fed, whole)

    observer.reset()
    stepped = [observer.step(**dict(zip(INPUTS, row, strict=True))) for row in samples.tolist()]
    np.testing.assert_allclose(np.array(stepped)[1000:, 0], whole[1000:, 0], atol=0.01)


@pytest.mark.parametrize(("paper", "noisy"), [(False, False), (False, True), (True, False)])
def test_a_step_allocates_nothing(paper, noisy):
    """A run through faults and a stop allocates as much as one of no steps: for its arguments."""
    bundle = paper_bundle("published") if paper else BUNDLE
    faults = ("rotor_angle:slip@30", "pitch:zero@40+5", "generator_speed:missing@60+5")
    trace = spoiled(with_encoders(shipped("stop16")[0], bundle.machine), *faults)
    trace = add_noise(trace, bundle.machine) if noisy else trace

    def allocations(run):
        before = rtsys.get_allocation_stats().alloc
        estimate(run, bundle)
        return rtsys.get_allocation_stats().alloc - before

    estimate(trace, bundle)
    _nrt_python.memsys_enable_stats()
    try:
        assert allocations(trace) == allocations(rows_of(trace, np.s_[:0])) > 0
    finally:
        _nrt_python.memsys_disable_stats()


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda o: o.run([0, 1], pitch=0, generator_torque=1), "rotor_speed or generator_speed"),
        (lambda o: o.run([0, 1], pich=0), "did you mean 'pitch'"),
        (lambda o: o.run([0, 1], pitch=[0, 0, 0]), "shape"),
        (lambda o: o.run([[0, 1]], pitch=0), "one-dimensional"),
        (lambda o: o.run([0], reference_wind=9), "not an input"),
        (lambda o: o.feed(0, (1, 2)), "10 values"),
        (lambda o: Observer(initial_state=(1, 2)), "four numbers"),
        (lambda o: Observer("nrel5MW"), "built-in"),
    ],
)
def test_a_wrong_call_names_its_cause(call, cause):
    with pytest.raises(InputError, match=cause):
        call(Observer())


@pytest.mark.parametrize("rate_hz", [10, 20, 50, 160])
def test_the_sample_rate_barely_matters(rate_hz):
    time = np.arange(MINUTE.time[0], MINUTE.time[-1], 1 / rate_hz)
    signals = {k: np.interp(time, MINUTE.time, v) for k, v in MINUTE.signals.items()}
    found = estimate(Trace("resampled", time, signals))[15 * rate_hz :]
    usual = np.interp(time, MINUTE.time, estimate(MINUTE)["wind_speed"])[15 * rate_hz :]
    assert good(found).all()
    assert np.sqrt(np.mean((found["wind_speed"] - usual) ** 2)) < 0.06


def test_a_good_estimate_owes_nothing_to_the_anemometer():
    usual = estimate(only(MINUTE, *DRIVETRAIN))
    for anemometer in (MINUTE.signals["anemometer"], MINUTE.time * 0, 40 - MINUTE.time / 3):
        found = estimate(changed(only(MINUTE, *DRIVETRAIN), anemometer=anemometer))
        np.testing.assert_array_equal(good(found), good(usual))
        for name in ("wind_speed", "wind_speed_std"):
            np.testing.assert_array_equal(found[name][good(found)], usual[name][good(usual)])


def test_each_optional_sensor_is_used_and_none_is_needed():
    everything = estimate(only(MINUTE, *DRIVETRAIN, "torsion"))["wind_speed"][1500:]
    for left_out in ("torsion", "rotor_speed", "generator_speed"):
        found = estimate(only(MINUTE, *({*DRIVETRAIN, "torsion"} - {left_out})))[1500:]
        assert good(found).all()
        assert 1e-3 < np.std(found["wind_speed"] - everything) < 0.15


def test_live_air_density_is_used():
    def bias(trace, truth):
        return np.mean(estimate(trace)["wind_speed"][3000:] - truth.wind[3000:])

    usual, (thin, truth) = bias(*simulated(8.0)), simulated(8.0, density=1.0)
    assert bias(thin, truth) == pytest.approx(usual, abs=0.08)
    assert bias(only(thin, *DRIVETRAIN), truth) < usual - 0.4


def test_the_further_results_match_the_simulation():
    trace, truth = simulated(16.0, duration_s=700.0)
    found = estimate(trace)
    for name in ("aerodynamic_torque", "thrust"):
        assert np.mean(found[name][3000:]) == pytest.approx(trace.extras[name].mean(), rel=0.03)
    tsr = trace.signals["rotor_speed"] * 63 / truth.wind
    assert np.abs(found["tip_speed_ratio"] / tsr - 1)[3000:].mean() < 0.03
    window = found["wind_speed"][-60_001:]
    assert found["mean_wind_speed"][-1] == pytest.approx(window.mean(), rel=0.005)
    assert found["turbulence_intensity"][-1] == pytest.approx(window.std() / window.mean(), 0.03)
    assert np.isnan(found["mean_wind_speed"][:3000]).all()


@pytest.mark.parametrize("state", [(0.1, 0, 0, 1), (0.004, 1.2, 1.2, 3), (0, 1.2, 1.2, 60)])
def test_a_wrong_start_is_forgotten_before_it_is_good(state):
    trace, truth = simulated(12.0)
    found = estimate(trace, initial_state=state)
    assert good(found)[1000:].all()
    assert np.abs(found["wind_speed"] - truth.wind)[good(found)].max() < 1.5


@pytest.mark.parametrize("leap_s", [0.5, 3600.0, -20.0])
def test_a_gap_or_a_step_back_in_time_warms_up_again(leap_s):
    time = MINUTE.time + leap_s * (np.arange(len(MINUTE.time)) >= 3000)
    found = Observer().run(time, **MINUTE.inputs)
    assert good(found)[2999]
    assert (found["reason"][3000:3200] & Reason.WARM_UP).all()
    assert good(found)[4000:].all()


def test_repeated_and_skipped_samples_keep_it_good():
    rows = np.sort(np.random.default_rng(0).integers(0, len(MINUTE.time), len(MINUTE.time)))
    found = estimate(rows_of(MINUTE, rows))[1000:]
    assert good(found).all()
    assert np.abs(found["wind_speed"] - estimate(MINUTE)["wind_speed"][rows][1000:]).max() < 0.2


@pytest.fixture(scope="module")
def warm():
    observer = Observer(BUNDLE)
    observer.run(MINUTE.time[:1000], **rows_of(MINUTE, np.s_[:1000]).inputs)
    return observer, observer.save_state()


def assert_sound(found):
    bad = found["quality"] == Quality.BAD
    assert np.isnan(found["wind_speed"][bad]).all()
    for name in ("wind_speed", "wind_speed_std"):
        assert ((found[name][~bad] >= 0) & (found[name][~bad] < 100)).all()
    np.testing.assert_array_equal(found["reason"] == 0, good(found))


@given(
    st.lists(
        st.tuples(
            st.sampled_from(sorted(MINUTE.inputs)),
            st.integers(0, 500),
            st.integers(1, 300),
            st.floats() | st.floats(-2, 2),
        ),
        max_size=6,
    )
)
def test_any_garbage_leaves_the_result_sound(warm, bursts):
    observer, state = warm
    observer.restore_state(state)
    rest = rows_of(MINUTE, np.arange(1000, 3000))
    for name, first, length, value in bursts:
        rest.signals[name][first : first + length] = value
    found = observer.run(rest.time, **rest.inputs)
    assert_sound(found)
    usual = estimate(rows_of(MINUTE, np.s_[:3000]))["wind_speed"][-100:]
    assert not (np.abs(found["wind_speed"][-100:] - usual)[good(found)[-100:]] > 3).any()


@given(st.lists(st.tuples(*[st.floats()] * (1 + len(INPUTS))), min_size=1, max_size=30))
def test_any_times_and_values_leave_the_result_sound(warm, rows):
    observer, state = warm
    observer.restore_state(state)
    time, *columns = np.array(rows).T
    assert_sound(observer.run(time, **dict(zip(INPUTS, columns, strict=True))))
