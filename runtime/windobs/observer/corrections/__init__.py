"""From the observer's wind, which a rigid rotor in steady flow would need, to the free wind.

The corrections follow the observer and feed nothing back, so its certificate stands. Each has a
module with its equation, and `corrections_off` in a turbine's `[tuning]` switches it off. They are
updated about 20 times a second, and their tunings and averages a quarter as often. The steps
between only move the results along a straight line.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import fill, record
from windobs.observer.corrections import (
    efficiency,
    floating,
    inflow,
    moments,
    motion,
    passing,
    point,
    shear,
    structure,
    table,
    uncertainty,
    yaw,
)
from windobs.observer.corrections.learning import may_learn

# The longest time between updates: in seconds, and in radians of a rated turn.
UPDATE_S, UPDATE_ANGLE = 0.05, 0.08
UPDATES_PER_TUNING = 4
SLOW_READ_S = 0.18  # Vane and anemometer enter means of a minute or more, and are read this often.
CORRECTIONS = record(
    # The results.
    wind=float,
    torque=float,
    load=float,  # Thrust per rated thrust.
    speed=float,
    pitch=float,
    variance=float,
    trailing=float,  # By how much the delay leaves the estimate behind a changing wind.
    table_tsr=float,  # Where the observer is in the rotor map.
    lead=float,  # By how much the wind before the smoothing is ahead of the smoothed one.
    age=float,  # Since the filters were last held.
    rated_thrust=float,
    stride=int,  # Steps between updates.
    countdown=int,
    per_stride=float,
    tuning_stride=int,  # Updates between tunings.
    tuning_countdown=int,
    on_site=bool,  # There is a signal or a key for moments, yaw, floating or efficiency.
    unread=float,  # The time since vane and anemometer were read.
    pitch_sum=float,
    wind_rate=float,  # Per step.
    torque_rate=float,
    load_rate=float,
    sample_period=float,  # Of `inputs.healthy`.
    point=point.POINT,
    table=table.TABLE,
    inflow=inflow.INFLOW,
    structure=structure.STRUCTURE,
    passing=passing.PASSING,
    uncertainty=uncertainty.UNCERTAINTY,
    yaw=yaw.YAW,
    motion=motion.MOTION,
    floating=floating.FLOATING,
    moments=moments.MOMENTS,
    shear=shear.SHEAR,
    efficiency=efficiency.EFFICIENCY,
)


def load_corrections(state: Any, bundle: Bundle) -> None:
    """Fill the constants of a CORRECTIONS record."""
    longest = min(UPDATE_S, UPDATE_ANGLE / bundle.machine.rated_rotor_speed)
    stride = max(1, round(longest / bundle.period_s))
    period = stride * bundle.period_s
    fill(state, stride=stride, per_stride=1 / stride, rated_thrust=bundle.rated_thrust_n)
    tuning_stride = max(1, round(UPDATES_PER_TUNING * longest / period))
    on_site = bundle.machine.floating or bundle.tuning.trust_anemometer
    fill(state, tuning_stride=tuning_stride, on_site=on_site)
    point.load_point(state["point"], bundle, period, tuning_stride * period)
    table.load_table(state["table"], bundle)
    inflow.load_inflow(state["inflow"], bundle, period)
    structure.load_structure(state["structure"], bundle, period)
    passing.load_passing(state["passing"], bundle, state["point"]["notch_poles"])
    uncertainty.load_uncertainty(state["uncertainty"], bundle)
    yaw.load_yaw(state["yaw"], bundle)
    motion.load_motion(state["motion"], bundle)
    floating.load_floating(state["floating"], bundle, period)
    moments.load_moments(state["moments"], bundle)
    efficiency.load_efficiency(state["efficiency"], bundle)


@jit
def step_corrections(state: Any, observer: Any, rotor: Any, inputs: Any, hold: bool) -> None:
    """Advance by one of the observer's steps. With `hold`, filters take their inputs as steady."""
    state.wind += state.wind_rate
    state.torque += state.torque_rate
    state.load += state.load_rate
    state.pitch_sum += inputs.pitch
    state.countdown -= 1
    if hold or state.countdown <= 0:
        state.point.hold = hold
        _update(state, observer, rotor, inputs)


@jit_shared
def _update(state: Any, observer: Any, rotor: Any, inputs: Any) -> None:
    at, hold = state.point, state.point.hold
    pitch = inputs.pitch if hold else state.pitch_sum * state.per_stride
    state.pitch_sum, state.countdown = 0.0, state.stride
    point.follow(at, observer, rotor, pitch, inputs.air_density)

    wind = at.wind + table.table_error(state.table, at) + inflow.wake_lag(state.inflow, at)
    if state.on_site:
        moments.read_moments(state.moments, at, inputs, pitch, state.sample_period)
        shear.follow_shear(state.shear, at, state.moments, inputs.healthy.azimuth, state.yaw.sine)
    in_use = state.moments.on * state.moments.share
    wind += structure.rotor_velocity(
        state.structure, at, wind, state.passing.gust, in_use, state.moments.unseen_load
    )
    table.measure_unevenness(state.table, at, wind)
    if state.on_site:
        wind += in_use * state.moments.correction
        wind += floating.platform_velocity(state.floating, at, state.motion, wind)
    wind = passing.smoothed(state.passing, at, wind, state.table.unevenness)
    if state.on_site:
        wind += yaw.yaw_loss(state.yaw, at, wind)
        wind += efficiency.lost_wind(state.efficiency, at, wind)

    if hold or state.stride == 1:
        state.wind, state.torque, state.load = wind, at.torque, at.load
    # The results arrive by the next update. To extrapolate them would add more noise than lead.
    state.wind_rate = (wind - state.wind) * state.per_stride
    state.torque_rate = (at.torque - state.torque) * state.per_stride
    state.load_rate = (at.load - state.load) * state.per_stride
    state.speed, state.pitch, state.table_tsr, state.age = at.speed, at.pitch, at.tsr, at.age
    state.lead = state.passing.removed

    state.tuning_countdown -= 1
    if hold or state.tuning_countdown <= 0:
        state.tuning_countdown = state.tuning_stride
        point.tune_point(at, observer)
        table.tune_table(state.table, at, inputs.noise_class)
        inflow.tune_inflow(state.inflow, at)
        structure.tune_structure(state.structure, at, inputs.noise_class)
        passing.tune_passing(state.passing, at)
        state.variance = state.yaw.variance + state.floating.variance + state.efficiency.variance
        state.variance += uncertainty.wind_variance(
            state.uncertainty, at, state.passing, inputs, state.table.unevenness, in_use
        )
        read = inputs.healthy
        state.on_site |= not (
            math.isnan(read.root_moment_1)
            & math.isnan(read.flap_moment_1)
            & math.isnan(read.yaw_error)
            & math.isnan(read.nacelle_pitch_rate)
            & math.isnan(inputs.anemometer)
        )
    state.trailing = uncertainty.trailing_error(state.uncertainty, at, state.passing)


@jit
def review_corrections(
    state: Any, learned: Any, inputs: Any, good: bool, period: float, out: Any
) -> None:
    """Take `inputs.healthy`, which comes `period` after the last, and write the slow results."""
    healthy, state.sample_period = inputs.healthy, period
    if not state.on_site:
        return
    motion.read_motion(state.motion, healthy.nacelle_pitch_rate, healthy.tower_acceleration, period)
    known = good and state.shear.known
    out.shear_vertical = state.shear.vertical if known else math.nan
    out.shear_horizontal = state.shear.horizontal if known else math.nan
    state.unread += period
    if state.unread > SLOW_READ_S:
        period, state.unread = state.unread, 0.0
        yaw.read_vane(state.yaw, healthy.yaw_error, inputs.vane_refuted, period)
        sheared = min(state.table.unevenness * (1 / table.TYPICAL_UNEVENNESS), 1.0)
        wind = state.wind if may_learn(out) else math.nan
        gap = efficiency.relative_gap(
            state.efficiency, state.point, inputs.anemometer, wind, sheared
        )
        efficiency.compare(state.efficiency, learned.efficiency, state.point, gap, period, out)
