"""The control law: what generator, pitch drive and brake do under each command."""

from typing import Any

import numpy as np

from windobs.common.units import DEG
from windobs.kernel.jit import jit
from windobs_hil.plant.model import State
from windobs_hil.plant.rotor import FEATHER
from windobs_hil.plant.supervisor import Command
from windobs_hil.plant.tuning import Tuning

IDLE_PITCH = 80 * DEG
MAX_PITCH_RATE, STOP_PITCH_RATE, START_PITCH_RATE = 8 * DEG, 4 * DEG, 2 * DEG  # Per second.
_TORQUE_RATE = 0.4  # Rated torques per second.
_BRAKE_SPEED = 0.1  # Per rated speed, below which the brake closes.
_NO_TORQUE_SPEED = 0.8  # Per cut-in speed. The torque law begins here.
# The converter synchronises for this long above this share of cut-in speed, and then connects.
_SYNCHRONISING_S, _SYNCHRONISING_SPEED = 4.0, 0.9


CONTROLLER = np.dtype(
    [
        ("pitch_demand", "f8"),
        ("law", "f8"),  # The torque before any limit,
        ("torque_demand", "f8"),  # after the operator's,
        ("torque", "f8"),  # and as the converter delivers it.
        ("damping", "f8"),  # Of the drivetrain damper, in Nm s.
        ("brake", "f8"),
        ("pitch_floor", "f8"),  # Comes down slowly in a start.
        ("set_speed", "f8"),
        ("last_speed", "f8"),
        ("last_pitch", "f8"),
        ("idle_pitch", "f8"),
        ("synchronised_s", "f8"),
        ("connected", "?"),  # The generator's contactor is closed.
        ("curtailed", "?"),
        ("stalling", "?"),
    ],
    align=True,
)


@jit
def control(
    own: Any, tuning: Tuning, x: State, command: int, mean_wind: float, limits: Any, dt: float
) -> None:
    """Update the demands in `own`, a CONTROLLER record. `limits` is a row of `schedule`."""
    delivered, power_limit, speed_limit = limits[0], limits[1], limits[2]
    fine_pitch = tuning.fine_pitch + limits[3] * DEG
    # The speed of the drivetrain's centre of inertia has no torsional mode to filter out.
    speed = x.generator_speed + tuning.rotor_weight * (x.rotor_speed - x.generator_speed)
    law = _torque_law(tuning, speed, speed_limit, x.pitch - fine_pitch)
    producing = command in (Command.RUN, Command.STALL)
    resting_pitch = own.idle_pitch if command == Command.IDLE else FEATHER
    # A stop keeps the generator's load until the blades have arrived, or the rotor is slow.
    if not own.connected or (not producing and own.pitch_demand == resting_pitch):
        law = 0.0
    torque = _toward(own.law, law, _TORQUE_RATE * tuning.rated_torque * dt)
    own.stalling = own.stalling and command == Command.STALL
    if command == Command.RUN:
        own.set_speed = tuning.rated_speed * speed_limit
        _hold_speed(own, tuning, speed, x.pitch, fine_pitch, mean_wind, dt)
    elif command == Command.STALL:
        torque = _stall(own, tuning, speed, x.pitch, mean_wind, dt, torque)
    else:
        rate = MAX_PITCH_RATE if command == Command.GRID_LOSS else STOP_PITCH_RATE
        own.pitch_demand = own.pitch_floor = _toward(own.pitch_demand, resting_pitch, rate * dt)
    own.law = torque = 0.0 if command == Command.GRID_LOSS or not own.connected else torque
    _switch(own, producing, speed / tuning.cut_in_speed, dt)
    restricted = min(delivered, power_limit, speed_limit) < 1 or limits[3] > 0
    starting = own.pitch_floor > fine_pitch
    own.curtailed = restricted or (own.connected and (starting or command != Command.RUN))
    if command == Command.RUN and torque > 0:
        torque = min(torque, tuning.rated_torque * power_limit / speed_limit)
        torque += own.damping * (x.generator_speed - speed)
    own.torque_demand, own.torque = torque, torque * delivered
    braking = command == Command.PARK and abs(speed) < _BRAKE_SPEED * tuning.rated_speed
    own.brake = _toward(own.brake, tuning.rated_torque * braking, tuning.rated_torque * dt)
    own.last_speed, own.last_pitch = speed, x.pitch


@jit
def _switch(own: Any, producing: bool, speed: float, dt: float) -> None:
    """Work the generator's contactor, which opens only without load. `speed` is per cut-in's."""
    ready = producing and speed >= _SYNCHRONISING_SPEED
    own.synchronised_s = own.synchronised_s + dt if ready else 0.0
    if own.synchronised_s >= _SYNCHRONISING_S:
        own.connected = True
    elif own.law == 0 and not own.stalling and (not producing or speed < _NO_TORQUE_SPEED):
        own.connected = False


@jit
def _torque_law(tuning: Tuning, speed: float, speed_limit: float, pitched: float) -> float:
    """Nothing below cut-in, then k ω², then a ramp up to rated torque just short of rated speed.

    Once the blades pitch, the ramp moves down, so that torque stays rated through speed dips.
    """
    optimal = (
        tuning.optimal_gain * speed**2 * _ramp(speed / tuning.cut_in_speed, _NO_TORQUE_SPEED, 1.0)
    )
    knee = 0.99 - 0.09 * _ramp(pitched, 0.0, 4 * DEG)
    share = _ramp(speed / (tuning.rated_speed * speed_limit), knee - 0.09, knee)
    return min(optimal + share * (tuning.rated_torque - optimal), tuning.rated_torque)


@jit
def _hold_speed(
    own: Any, tuning: Tuning, speed: float, pitch: float, floor: float, mean_wind: float, dt: float
) -> None:
    """β_d = −Σ hᵢ(β) Kᵢ (Δω, Δβ, ∫Δω), in increments: these need no offsets and cannot wind up."""
    if speed < _NO_TORQUE_SPEED * tuning.cut_in_speed:
        row, share = _memberships(tuning.start_tsr, speed * tuning.radius / max(mean_wind, 0.1))
        floor = (1 - share) * tuning.start_pitch[row] + share * tuning.start_pitch[row + 1]
    own.pitch_floor = _toward(own.pitch_floor, floor, START_PITCH_RATE * dt)
    model, share = _memberships(tuning.pitches, pitch)
    changes = (speed - own.last_speed, pitch - own.last_pitch, (speed - own.set_speed) * dt)
    demand = own.pitch_demand
    for i in range(3):
        gain = (1 - share) * tuning.gains[model, i] + share * tuning.gains[model + 1, i]
        demand -= gain * changes[i]
    demand = min(max(demand, own.pitch_floor), FEATHER)
    own.pitch_demand = _toward(own.pitch_demand, demand, MAX_PITCH_RATE * dt)


@jit
def _stall(
    own: Any, tuning: Tuning, speed: float, pitch: float, mean_wind: float, dt: float, law: float
) -> float:
    """Return the generator's torque. It has no upper limit, so that any rotor can be held."""
    target = min(tuning.stall_tsr * mean_wind / tuning.radius, 0.8 * tuning.rated_speed)
    own.set_speed = _toward(own.set_speed, target, 0.03 * tuning.rated_speed * dt)
    own.stalling = own.stalling or speed < 1.05 * target
    if not own.stalling:
        _hold_speed(own, tuning, speed, pitch, tuning.fine_pitch, mean_wind, dt)
        return law
    own.pitch_demand = _toward(own.pitch_demand, tuning.fine_pitch, START_PITCH_RATE * dt)
    own.pitch_floor = tuning.fine_pitch
    pole = 0.5 * tuning.rated_speed  # A double one, from proportional and integral action.
    change = 2 * pole * (speed - own.last_speed) + pole**2 * (speed - own.set_speed) * dt
    return max(own.law + tuning.inertia * change, 0.0)


@jit
def _memberships(centres: Any, premise: float) -> tuple[int, float]:
    """Of triangular memberships, only i and i + 1 are above zero. Return i and the latter's."""
    i = 0
    while i < len(centres) - 2 and centres[i + 1] < premise:
        i += 1
    return i, _ramp(premise, centres[i], centres[i + 1])


@jit
def _ramp(value: float, low: float, high: float) -> float:
    return min(max((value - low) / (high - low), 0.0), 1.0)


@jit
def _toward(value: float, target: float, most: float) -> float:
    return min(max(target, value - most), value + most)
