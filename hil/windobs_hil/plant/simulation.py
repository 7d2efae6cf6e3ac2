"""The plant in closed loop.

turbine = load_turbine("nrel5mw")
trace = simulate(turbine, wind.turbulent(turbine, 16, 300), 300, scenario_events("shutdown"))
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from windobs.bundle.machine import Machine
from windobs.errors import InputError
from windobs.kernel.jit import jit, jit_entry
from windobs_design.turbine import Turbine
from windobs_files.trace import Array, Trace
from windobs_hil.plant.controller import CONTROLLER, IDLE_PITCH, Command, control
from windobs_hil.plant.model import (
    Drive,
    Plant,
    State,
    advance,
    build_plant,
    derivative,
    rotor_loads,
)
from windobs_hil.plant.operation import Restriction, schedule
from windobs_hil.plant.rotor import FEATHER
from windobs_hil.plant.supervisor import Event, supervise
from windobs_hil.plant.tuning import Tuning, tune
from windobs_hil.plant.wind import Wind, check_duration

CONTROL_RATE_HZ = 100.0  # At least.
RATES_HZ = (1.0, 2000.0)
MAX_STEPS = 10_000_000
_SETTLING_TURNS = 60  # At rated speed. The run starts from the state that these leave.

# The trace's `extras`, with their units.
EXTRAS = {
    "tower_deflection": "m",
    "blade_deflection": "m",
    "aerodynamic_torque": "Nm",
    "thrust": "N",
}
_SIGNALS = (
    "rotor_speed",
    "generator_speed",
    "generator_torque",
    "pitch",
    "torsion",
    "tower_acceleration",
)
DEMANDS = ("torque_demand", "pitch_demand", "generating")
ROW = np.dtype([(name, "f8") for name in (*_SIGNALS, *EXTRAS, *DEMANDS)])


def simulate(
    turbine: Turbine,
    wind: Wind,
    duration_s: float = 600.0,
    events: Sequence[Event] = (),
    *,
    rate_hz: float = 100.0,
    air_density: float | None = None,
    cut_in: float = 3.0,
    cut_out: float = 25.0,
    relative_wind: bool = True,
    restrictions: Sequence[Restriction] = (),
    damper: float = 0.0,
    demands: bool = False,
) -> Trace:
    """Run from the steady state of the first wind and command. Without events, it produces.

    The trace has clean signals, `reference_wind`, and the hub's wind as `anemometer`; with
    `demands`, the controller's too. `damper` is the damping ratio that it adds to the drivetrain.
    """
    _check(duration_s, events, rate_hz, cut_in, cut_out)
    plant = build_plant(turbine, air_density, relative_wind)
    tuning = tune(turbine, plant, cut_in, cut_out)
    time = np.arange(round(duration_s * rate_hz) + 1) / rate_hz
    every = math.ceil(CONTROL_RATE_HZ / rate_hz)
    dt = 1 / (rate_hz * every)
    steps = np.arange(len(time) * every) / (rate_hz * every)
    felt = np.interp(steps, wind.time, wind.rotor)
    limits = schedule(restrictions, steps if restrictions else steps[:1])
    inputs = (felt, *supervise(events, felt, dt, cut_in, cut_out), limits)

    x, controller = _first_guess(tuning, felt[0], Command(inputs[1][0]))
    settling = math.ceil(_SETTLING_TURNS * 2 * math.pi / tuning.rated_speed * CONTROL_RATE_HZ)
    if not 0 <= damper <= 0.5:
        raise InputError(f"the damper's damping ratio must be 0 to 0.5, not {damper:g}")
    controller["damping"] = 2 * damper * math.sqrt(plant.shaft_stiffness * plant.generator_inertia)
    held = (*(np.full(settling, values[0]) for values in inputs[:3]), limits[:1])
    x = _run(plant, tuning, controller, x, held, 1 / CONTROL_RATE_HZ, np.empty(1, ROW))
    rows = np.empty(len(time), ROW)
    if not np.isfinite(_run(plant, tuning, controller, x, inputs, dt, rows)).all():
        raise InputError(f"{turbine.path}: the simulation diverged: check the inertias and masses")

    trace = as_trace(f"simulated {turbine.keys.name}", time, rows, turbine.keys)
    trace.signals["anemometer"] = np.interp(time, wind.time, wind.hub)
    trace.signals["air_density"] = np.full(len(time), plant.density)
    trace.signals["reference_wind"] = felt[::every].copy()
    if demands:
        trace.signals.update({name: rows[name].copy() for name in DEMANDS})
        trace.signals["torque_demand"] /= turbine.keys.gearbox_ratio
    return trace


def as_trace(name: str, time: Array, rows: Any, machine: Machine) -> Trace:
    """Turn ROW records into signals as a turbine would measure them."""
    signals = {signal: rows[signal].copy() for signal in _SIGNALS}
    signals["generator_speed"] *= machine.gearbox_ratio
    signals["generator_torque"] /= machine.gearbox_ratio
    if machine.shaft_stiffness_nm_rad is None:
        del signals["torsion"]
    return Trace(name, time, signals, {extra: rows[extra].copy() for extra in EXTRAS})


def _check(
    duration_s: float, events: Sequence[Event], rate_hz: float, cut_in: float, cut_out: float
) -> None:
    check_duration(duration_s)
    if not RATES_HZ[0] <= rate_hz <= RATES_HZ[1]:
        raise InputError(f"the rate must be {RATES_HZ[0]:g} to {RATES_HZ[1]:g} Hz, not {rate_hz:g}")
    if duration_s * rate_hz > MAX_STEPS:
        raise InputError(
            f"{duration_s:g} s at {rate_hz:g} Hz is past the limit of {MAX_STEPS} rows"
        )
    if not 0.5 <= cut_in < cut_out <= 50:
        raise InputError(
            f"cut-in ({cut_in:g}) must be below cut-out ({cut_out:g}), within 0.5 to 50 m/s"
        )
    for event in events:
        if not 0 <= event.time_s <= duration_s:
            raise InputError(f"an event at {event.time_s:g} s is outside 0 to {duration_s:g} s")


def _first_guess(tuning: Tuning, wind: float, command: Command) -> tuple[State, Any]:
    speed, pitch, floor = 0.0, (IDLE_PITCH if command == Command.IDLE else FEATHER), FEATHER
    if command in (Command.RUN, Command.STALL):
        speed = tuning.rated_speed * min(wind / tuning.winds[0], 1.0)
        floor = tuning.fine_pitch
        pitch = float(np.interp(wind, tuning.winds, tuning.pitches, left=floor))
    controller = np.zeros(1, CONTROLLER)
    controller["pitch_demand"] = controller["last_pitch"] = pitch
    controller["last_speed"] = controller["set_speed"] = speed
    controller["pitch_floor"] = floor
    return State(rotor_speed=speed, generator_speed=speed, pitch=pitch), controller


@jit_entry
def _run(
    plant: Plant, tuning: Tuning, controller: Any, x: State, inputs: Any, dt: float, rows: Any
) -> State:
    """Step through (wind, command, mean wind, limits), filling `rows` at even spacing."""
    own, (wind, commands, mean_wind, limits) = controller[0], inputs
    every = len(wind) // len(rows)
    for step in range(len(wind)):
        control(own, tuning, x, commands[step], mean_wind[step], limits[step % len(limits)], dt)
        # The brake grips once it can stop the generator within a step.
        locked = own.brake * dt > abs(x.generator_speed) * plant.generator_inertia
        if locked:
            x = _gripped(plant, x)
        torque = own.torque + math.copysign(own.brake, x.generator_speed)
        drive = Drive(wind[step], own.pitch_demand, torque, locked)
        if step % every == 0:
            row = rows[step // every]
            record(row, plant, x, drive, own.torque)
            row.torque_demand, row.pitch_demand = own.torque_demand, own.pitch_demand
            row.generating = commands[step] in (Command.RUN, Command.STALL)
        x = advance(plant, x, drive, dt)
    return x


@jit
def _gripped(plant: Plant, x: State) -> State:
    rotor_speed = x.rotor_speed if plant.shaft_stiffness else 0.0
    return State(
        x.tower, x.blade, x.torsion, x.tower_speed, x.blade_speed, rotor_speed, 0.0, x.pitch
    )


@jit
def record(row: Any, plant: Plant, x: State, drive: Drive, generator_torque: float) -> None:
    """Fill a ROW."""
    row.rotor_speed, row.generator_speed = x.rotor_speed, x.generator_speed
    row.generator_torque, row.pitch, row.torsion = generator_torque, x.pitch, x.torsion
    row.tower_deflection, row.blade_deflection = x.tower, x.blade
    row.tower_acceleration = derivative(plant, x, drive).tower_speed
    row.aerodynamic_torque, row.thrust = rotor_loads(plant, x, drive.wind)
