"""Values to decide on: running means, the anemometer's transfer function and available power.

They follow the quality, and rest on the best wind: the good estimate, else the corrected
anemometer. They are updated about ten times a second, and what is learned about once a second.
"""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.estimate import Quality, Reason
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import fill, record
from windobs.observer.corrections.learning import may_learn
from windobs.observer.decisions import means, power, transfer

UPDATE_S, REVIEW_S = 0.095, 0.95  # A little under 0.1 and 1 s, for the samples' jitter.
LONGEST_S = 1000.0  # A gap this long empties every window.
SLOW_WIND_S = 30.0
STANDING_SPEED = 0.3  # Per rated speed. No turbine generates below it.

GOOD = int(Quality.GOOD)
SPEED_SENSOR, TORQUE_SENSOR = int(Reason.SPEED_SENSOR), int(Reason.TORQUE_SENSOR)
PITCH_SENSOR = int(Reason.PITCH_SENSOR)

DECISIONS = record(
    trusts_anemometer=bool,
    standing_speed=float,
    friction=float,
    efficiency=float,  # From the low-speed shaft to the terminals.
    since_update=float,
    since_review=float,
    fit=bool,  # Every estimate since the last review was fit to learn from.
    slow_span=float,
    slow_wind=float,
    standing=bool,  # The rotor is not known to turn as it does in production.
    means=means.MEANS,
    transfer=transfer.TRANSFER,
    power=power.POWER,
)


def load_decisions(state: Any, bundle: Bundle) -> None:
    """Fill the constants of a DECISIONS record."""
    machine = bundle.machine
    fill(
        state,
        trusts_anemometer=bundle.tuning.trust_anemometer,
        standing_speed=STANDING_SPEED * machine.rated_rotor_speed,
        friction=machine.friction_torque_nm,
        efficiency=machine.gearbox_efficiency * machine.generator_efficiency,
    )
    means.load_means(state["means"])
    transfer.load_transfer(state["transfer"], bundle)
    power.load_power(state["power"], bundle)


@jit
def step_decisions(
    state: Any, learned: Any, inputs: Any, fallback: Any, elapsed: float, gap: bool, out: Any
) -> None:
    """Take a judged estimate that comes `elapsed` after the last: infinite if that is unknown."""
    state.since_update += elapsed
    if state.since_update > UPDATE_S:
        _update(state, learned, inputs, fallback.std, gap, out)


@jit_shared
def _update(
    state: Any, learned: Any, inputs: Any, fallback_std: float, gap: bool, out: Any
) -> None:
    period, state.since_update = min(state.since_update, LONGEST_S), 0.0
    good, wind, std = out.quality == GOOD, out.wind_speed, out.wind_speed_std
    if not good:
        wind, std = inputs.anemometer * state.transfer.per_gain, fallback_std
    wind = math.nan if gap else 0.0 if wind < 0 else wind
    _report_turbine(state, inputs, out)
    means.step_means(state.means, wind, good, period, out)
    power.follow_wind(state.power, wind, std, good, period)
    power.follow_turbine(state.power, out.turbine_power, out.turbine_speed, period)
    if not math.isnan(wind):
        state.slow_span = min(state.slow_span, SLOW_WIND_S) + period
        state.slow_wind += (wind - state.slow_wind) * period / state.slow_span
    elif out.wind_speed_30s_status == means.UNKNOWN:
        state.slow_span = 0.0

    fit = may_learn(out) and not gap
    state.fit &= fit
    if fit and not math.isnan(inputs.anemometer):
        transfer.pair(state.transfer, max(inputs.anemometer, 0.0), wind, period)
    state.since_review += period
    due = state.since_review > REVIEW_S
    power.report_power(state.power, learned.power, state.slow_wind, due, out)
    if due:
        _review(state, learned, inputs, out)


@jit
def _review(state: Any, learned: Any, inputs: Any, out: Any) -> None:
    period, wind, anemometer = state.since_review, state.slow_wind, state.transfer
    power.review_power(state.power, learned.power, inputs, wind, state.fit, period, out)
    state.since_review, state.fit = 0.0, True
    transfer.review_transfer(anemometer, learned.transfer, wind)
    known = anemometer.compared >= transfer.KNOWN_S and wind > 0
    out.anemometer_gain = anemometer.gain if known else math.nan
    if not state.trusts_anemometer:
        risen = learned.transfer.change > 0 and anemometer.compared >= transfer.LEARNED_S
        out.rotor_efficiency_low = risen


@jit
def _report_turbine(state: Any, inputs: Any, out: Any) -> None:
    """The turbine's own speed, power and pitch, from the signals that the checks have chosen."""
    speed = inputs.rotor_speed if math.isnan(inputs.generator_speed) else inputs.generator_speed
    speed = math.nan if out.reason & SPEED_SENSOR else speed
    electrical = inputs.healthy.generator_power
    if math.isnan(electrical) and not out.reason & TORQUE_SENSOR:
        electrical = (inputs.torque - state.friction) * speed * state.efficiency
    out.turbine_speed, out.turbine_power = speed, electrical
    out.turbine_pitch = math.nan if out.reason & PITCH_SENSOR else inputs.pitch
    state.standing = not speed > state.standing_speed
