"""From timed samples to estimates: checks, then the observers' fixed steps, then the quality.

The observers share one interface. Each has a record with the state x = (θs, ωr, ωg, v), and
`load_NAME(record, bundle)`, `start_NAME(record, *x)` and `step_NAME(record, rotor, inputs)`.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from windobs.bundle import Bundle
from windobs.checks.health import break_in_time, run_checks
from windobs.checks.layout import CHECKS, load_checks
from windobs.checks.operation import UNKNOWN
from windobs.checks.tracker import OK
from windobs.estimate import FIELDS, STATUS_PLACES, STATUS_WORDS, Estimate, Reason
from windobs.kernel.aero import ROTOR, load_rotor
from windobs.kernel.inputs import FEEDBACK, INPUTS_RECORD, SAMPLE
from windobs.kernel.jit import jit, jit_batch, jit_entry, jit_shared
from windobs.kernel.records import fill, record
from windobs.observer import quality, validity
from windobs.observer.bias_bound import BIAS_BOUND, bound_bias
from windobs.observer.certified import (
    CERTIFIED,
    load_certified,
    start_certified,
    steady_state,
    step_certified,
)
from windobs.observer.continuity import CONTINUITY, continuity_reason, pass_time
from windobs.observer.corrections import (
    CORRECTIONS,
    load_corrections,
    review_corrections,
    step_corrections,
)
from windobs.observer.decisions import DECISIONS, load_decisions, step_decisions
from windobs.observer.fallback import FALLBACK, follow_anemometer
from windobs.observer.learned import LEARNED, load_learned
from windobs.observer.load_step import LOAD_STEP, without_ringing
from windobs.observer.paper import PAPER, load_paper, start_paper, step_paper
from windobs.observer.ripple import RIPPLE, load_ripple, remove_ripple, report_ripple
from windobs.observer.statistics import STATISTICS, report_statistics, step_statistics
from windobs.signals import SLOWEST_ROW_S

# A step in time is a gap if it is longer than this, and than so many of the usual spacings.
MAX_GAP_S, GAP_SPACINGS = 0.25, 2.5
MAX_SPACING_S = 1.3 * SLOWEST_ROW_S  # With a logger's jitter.
# Per second between samples: the share of the wind by which the rotor's wind changes unseen.
UNSEEN_CHANGE = 0.007
# Slow samples show the mean acceleration since the last one, but the pitch of this one. So the
# estimate overshoots a fast change. From samples this far apart, this share of its own change is
# a further standard deviation.
OVERSHOOT_SPACING_S, OVERSHOOT_SHARE = 1.0, 0.4
MAX_TIME_S = 1e11  # Beyond it, a period would be lost in rounding. Such a time counts as a gap.
# After a start, the corrections wait for this many of the observer's delays, or for this long.
SETTLING_LAGS, MAX_SETTLING_S = 5.0, 5.0
FAR_START_S = 3.0  # And for this much longer from a state that the caller chose.
SENSOR_REASONS = int(Reason.SPEED_SENSOR | Reason.TORQUE_SENSOR | Reason.PITCH_SENSOR)
MAX_PAPER_GAP = 2.0  # In m/s, between a paper observer and the certified one.

_WORDS = tuple(STATUS_WORDS.index(word) for word, _ in STATUS_PLACES.values())
_SHIFTS = tuple(shift for _, shift in STATUS_PLACES.values())

ESTIMATE = record(**FIELDS)
CORE = record(
    estimate=ESTIMATE,  # First, where Python reads it.
    sample_time=float,  # Next, where Python writes a sample after its time.
    sample=SAMPLE,
    period=float,
    ratio=float,
    initial=(4,),  # The state to start from, or NaN.
    time=float,  # Of the latest sample.
    grid=float,  # Of the latest step.
    running=bool,
    age=float,
    spacing=float,  # The usual time between samples.
    measured_spacing=float,  # That between the measurements, if the samples are interpolated.
    feedback=FEEDBACK,
    status_words=("i8", len(STATUS_WORDS)),
    operating_reason=int,
    bias_reason=int,
    estimate_reason=int,
    inputs=INPUTS_RECORD,
    earlier=(5,),  # What `_moving` gave at the sample before.
    checks=CHECKS,
    ripple=RIPPLE,
    corrections=CORRECTIONS,
    continuity=CONTINUITY,
    load_step=LOAD_STEP,
    bias=BIAS_BOUND,
    fallback=FALLBACK,
    quality=quality.QUALITY,
    statistics=STATISTICS,
    decisions=DECISIONS,
    learned=LEARNED,
    certified=CERTIFIED,
    has_paper=bool,
    paper_running=bool,
    paper_scatter=float,  # The mean square of its gap to the certified observer.
    paper=PAPER,
    rotor=ROTOR,
)


def load_core(core: Any, bundle: Bundle, initial_state: Sequence[float] | None) -> None:
    """Fill a zeroed CORE record."""
    machine = bundle.machine
    fill(core, period=bundle.period_s, ratio=machine.gearbox_ratio, time=math.nan)
    fill(core, estimate=Estimate(reason=quality.WARM_UP), has_paper=bundle.paper is not None)
    core["sample"]["all"] = math.nan
    core["initial"] = math.nan if initial_state is None else initial_state
    load_rotor(core["rotor"], bundle.rotor, machine.rotor_radius_m)
    load_certified(core["certified"], bundle)
    load_ripple(core["ripple"], bundle)
    load_corrections(core["corrections"], bundle)
    load_checks(core["checks"], bundle)
    load_decisions(core["decisions"], bundle)
    load_learned(core["learned"])
    core["inputs"]["healthy"]["all"] = math.nan
    core["feedback"]["wind"] = math.nan
    core["bias"]["torque_scale"] = core["certified"]["torque_scale"]
    core["inputs"]["air_density"] = machine.air_density_kg_m3
    core["fallback"]["wind"] = math.nan
    tolerance = bundle.tuning.anemometer_tolerance
    fill(core["statistics"], tolerance=tolerance, mean=math.nan, intensity=math.nan)
    if bundle.paper is not None:
        load_paper(core["paper"], bundle)


@jit_entry  # Kept on disk, so that the second of the two entries below compiles quickly.
def _feed(core: Any) -> None:
    time, sample = core.sample_time, core.sample
    # In whole microseconds, so that rounding in the caller's clock cannot tip a timer.
    elapsed = np.rint((time - core.time) * 1e6) * 1e-6
    if elapsed == 0:
        return
    if not abs(time) < MAX_TIME_S:
        core.time, elapsed = math.nan, math.nan
    else:
        core.time = time
    forward = elapsed > 0
    gap = not 0 < elapsed <= max(MAX_GAP_S, GAP_SPACINGS * core.spacing)
    if 0 < elapsed < MAX_SPACING_S:
        core.spacing += 0.3 * (elapsed - core.spacing)
    if gap:
        core.running = core.paper_running = False
        core.fallback.wind, core.grid = math.nan, core.time
        elapsed = elapsed if forward else 2 * MAX_GAP_S
        break_in_time(core.checks)
    checks, corrected, inputs, out = core.checks, core.corrections, core.inputs, core.estimate
    reviewed = run_checks(checks, sample, elapsed, core.feedback, inputs)
    remove_ripple(core.ripple, inputs, elapsed if forward else math.inf, inputs.read_period > 0)
    if reviewed:
        _start_or_stop(core, reviewed)
        _bound_bias(core)
    _catch_up(core, elapsed)

    out.reason, wind = checks.reason | core.operating_reason | core.bias_reason, math.nan
    bounded = core.bias.bound + corrected.yaw.misaligned + core.load_step.ringing
    variance = corrected.variance + (bounded / 2) ** 2
    if core.running and corrected.age > 0:
        wind = corrected.wind
        if core.load_step.active or inputs.ride_through > 0:
            wind = without_ringing(core.load_step, inputs.ride_through, wind, elapsed)
        spacing = max(core.spacing, core.measured_spacing)
        overshoot = _overshoot_variance(core, spacing)
        variance += (UNSEEN_CHANGE * spacing * wind) ** 2 + overshoot
        out.reason |= core.estimate_reason
        if 4 * (corrected.variance + overshoot) > checks.limits.most_error_m_s**2:
            out.reason |= validity.IMPLAUSIBLE
        if core.has_paper:
            wind, variance = core.paper.x[3], variance + core.paper_scatter
            if not abs(wind - corrected.wind) < MAX_PAPER_GAP or not 0 < wind < validity.MAX_WIND:
                out.reason |= validity.IMPLAUSIBLE
    core.feedback.wind = corrected.wind if core.running and corrected.age > 0 else math.nan
    misaligned = corrected.yaw.misaligned if out.reason & quality.YAW_MISALIGNMENT else 0.0
    out.bias_bound = core.bias.bound + misaligned
    out.wind_speed, out.wind_speed_std = wind, math.sqrt(min(variance, validity.MAX_WIND**2))
    period = 0.0 if gap else elapsed
    follow_anemometer(core.fallback, inputs.anemometer, core.decisions, period)
    quality.judge(core.quality, checks.limits, core.fallback, period, out)
    out.reason = validity.with_state(out.reason, out.operating_state)
    _report(core, wind)
    if reviewed:
        _report_review(core, wind, reviewed)
    if inputs.read_period:
        good = out.quality == quality.GOOD
        review_corrections(corrected, core.learned, inputs, good, inputs.read_period, out)
    passed = elapsed if forward else math.inf
    step_decisions(core.decisions, core.learned, inputs, core.fallback, passed, gap, out)


@jit
def _overshoot_variance(core: Any, spacing: float) -> float:
    change = core.corrections.wind - core.feedback.wind  # That is still the last sample's.
    slow = min(spacing, OVERSHOOT_SPACING_S)
    if 0 < core.spacing < slow:
        change *= slow / core.spacing  # The same rate of change, from measurement to measurement.
    share = OVERSHOOT_SHARE * slow * (1 / OVERSHOOT_SPACING_S)
    return 0.0 if math.isnan(change) else (share * change) ** 2


@jit_shared
def _start_or_stop(core: Any, period: float) -> None:
    checks, core.operating_reason = core.checks, 0
    if not checks.broken:
        density = core.inputs.air_density
        core.operating_reason = validity.operating_reason(
            checks, density, core.certified, core.rotor
        )
    operation = checks.operation
    core.estimate.operating_state = UNKNOWN if checks.broken else operation.state
    core.corrections.point.generating = operation.generating
    halted = checks.broken or (core.operating_reason != 0 and not operation.undecided)
    core.running &= not halted
    for_paper = core.has_paper and not core.paper_running and not checks.reason & SENSOR_REASONS
    if for_paper or not (core.running or checks.broken or core.operating_reason):
        _start(core, for_paper)
    if core.running and core.corrections.age > 0:
        core.operating_reason |= continuity_reason(
            core.continuity, checks, core.corrections, core.certified, core.rotor, period
        )
    else:
        pass_time(core.continuity, operation.state, period)


@jit_shared
def _bound_bias(core: Any) -> None:
    """Turn what the checks suspect into m/s, and tell them what they need to weigh evidence."""
    checks, bias, feedback = core.checks, core.bias, core.feedback
    bias.speed, bias.pitch = checks.speed * checks.rated_speed, checks.pitch
    load, bias.density = checks.torque * checks.rated_torque, core.inputs.air_density
    # In a stop or a start, the rotor's torque is not the load.
    bias.torque = load if math.isnan(feedback.wind) else core.corrections.torque
    bias.accelerating = max(bias.torque - load, 0.0)
    bound_bias(bias, core.rotor, core.inputs.bounds)
    core.bias_reason = 0 if checks.broken else quality.bias_reason(checks.limits, bias)
    feedback.least_bias, transfer = bias.least, core.decisions.transfer
    feedback.anemometer_gain, feedback.anemometer_gain_std = transfer.gain, transfer.gain_std
    feedback.axial_wind = feedback.wind - core.corrections.yaw.correction


@jit_shared
def _report_review(core: Any, wind: float, period: float) -> None:
    checks, statistics, out = core.checks, core.statistics, core.estimate
    sensors, words = checks.sensors, core.status_words
    if checks.status_changed:
        words[:] = 0
        for i in range(len(sensors.all)):
            words[_WORDS[i]] |= sensors.all[i].status << _SHIFTS[i]
        out.sensors, out.sensors_2, out.sensors_3 = words[0], words[1], words[2]
    torque, torsion = sensors.generator_torque, sensors.torsion
    paired = torsion.tracker.reading == OK and torque.tracker.reading == OK
    residual = torsion.level - torque.level if paired else math.nan
    out.generator_torque_residual = -residual / torque.scale
    out.torsion_residual = residual * checks.rated_torsion
    anemometer = _reading(sensors.anemometer)
    out.anemometer_residual = anemometer - wind
    step_statistics(
        statistics, wind if out.quality == quality.GOOD else math.nan, anemometer, period
    )
    report_statistics(statistics, out)
    report_ripple(core.ripple, out)


@jit
def _start(core: Any, paper: bool) -> None:
    """Start an observer in the steady state, or the first time in the one that the caller chose."""
    checks, given = core.checks, core.initial
    speed, wind = steady_state(core.certified, core.rotor, core.inputs)
    torsion = 0.0 if math.isnan(checks.rated_torsion) else checks.torque * checks.rated_torsion
    x, core.age = (torsion, speed, speed, wind), 0.0
    if not math.isnan(given[0]):
        x, core.age, given[0] = (given[0], given[1], given[2], given[3]), -FAR_START_S, math.nan
    if paper:
        start_paper(core.paper, *x)
    else:
        start_certified(core.certified, *x)
    core.paper_running, core.running = core.paper_running or paper, not paper
    core.corrections.age, core.load_step.active, core.load_step.ringing = 0.0, False, 0.0
    _remember(core, _moving(core.inputs))


@jit
def _moving(inputs: Any) -> tuple[float, ...]:
    """The inputs that are interpolated between samples."""
    return inputs.rotor_speed, inputs.generator_speed, inputs.torque, inputs.pitch, inputs.torsion


@jit
def _remember(core: Any, now: tuple[float, ...]) -> None:
    then = core.earlier
    then[0], then[1], then[2], then[3], then[4] = now


@jit
def _toward(now: float, then: float, share: float) -> float:
    return now if math.isnan(then) else now + share * (then - now)


@jit
def _catch_up(core: Any, elapsed: float) -> None:
    """Take every fixed step up to the sample's time, on inputs interpolated from the last one."""
    inputs, now, then, back = core.inputs, _moving(core.inputs), core.earlier, 0.0
    while core.grid + 0.75 * core.period < core.time:
        core.grid += core.period
        if back or core.time - core.grid > 1e-3 * core.period:
            back = max(core.time - core.grid, 0.0) / elapsed
            inputs.rotor_speed = _toward(now[0], then[0], back)
            inputs.generator_speed = _toward(now[1], then[1], back)
            inputs.torque, inputs.pitch = (
                _toward(now[2], then[2], back),
                _toward(now[3], then[3], back),
            )
            inputs.torsion = _toward(now[4], then[4], back)
        if core.running:
            _step(core, inputs)
        if core.paper_running:
            step_paper(core.paper, core.rotor, inputs)
            if core.running and core.corrections.age > 0:
                gap = min(abs(core.paper.x[3] - core.corrections.wind), 2 * MAX_PAPER_GAP)
                core.paper_scatter += (gap * gap - core.paper_scatter) * core.period / 3
    _remember(core, now)


@jit
def _step(core: Any, inputs: Any) -> None:
    observer, corrected = core.certified, core.corrections
    step_certified(observer, core.rotor, inputs)
    core.age += core.period
    settling = core.age < MAX_SETTLING_S and core.age * observer.bandwidth < SETTLING_LAGS
    step_corrections(corrected, observer, core.rotor, inputs, corrected.age == 0 and settling)
    if corrected.countdown == corrected.stride:
        checks, ringing = core.checks, core.load_step.ringing
        core.estimate_reason = validity.estimate_reason(
            corrected, observer, core.rotor
        ) | quality.error_reason(checks.limits, corrected, core.bias, ringing)


@jit
def _report(core: Any, wind: float) -> None:
    out, checks, corrected = core.estimate, core.checks, core.corrections
    own = 1.0 if out.wind_speed == wind else math.nan
    out.aerodynamic_torque = own * corrected.torque
    out.thrust = own * corrected.load * corrected.rated_thrust
    out.tip_speed_ratio = own * corrected.speed * core.rotor.radius / wind

    x, generator = core.certified.x, np.uint64(core.certified.generator_state)
    on = 1.0 if core.running else math.nan
    state = (on * x[0], on * x[1], on * x[generator], on * x[3])
    if core.paper_running:
        state = (core.paper.x[0], core.paper.x[1], core.paper.x[2], core.paper.x[3])
    out.state_torsion, out.state_rotor_speed = state[0], state[1]
    out.state_generator_speed, out.state_wind_speed = state[2] * core.ratio, state[3]

    out.rotor_speed_residual = _reading(checks.sensors.rotor_speed) * checks.rated_speed - state[1]
    out.generator_speed_residual = core.ratio * (
        _reading(checks.sensors.generator_speed) * checks.rated_speed - state[2]
    )


@jit
def _reading(sensor: Any) -> float:
    return sensor.tracker.latest if sensor.tracker.reading == OK else math.nan


@jit_entry
def feed(cores: Any) -> None:
    """Take the core's sample. The result is left in its estimate."""
    _feed(cores[0])


@jit_batch
def feed_rows(cores: Any, times: Any, slots: Any, columns: Any, estimates: Any) -> None:
    """Take a sample for each time, and copy each result into `estimates`.

    Each column holds the signal that has the corresponding slot in a sample.
    """
    core = cores[0]
    for k in range(len(times)):
        core.sample_time = times[k]
        for i in range(len(slots)):
            core.sample.all[slots[i]] = columns[i, k]
        _feed(core)
        estimates[k] = core.estimate
