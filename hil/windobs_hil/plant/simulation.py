"""The plant in closed loop.

turbine = load_turbine("nrel5mw")
trace = simulate(turbine, wind.turbulent(turbine, 16, 300), 300, scenario_events("shutdown"))
"""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from windobs.bundle.machine import Machine
from windobs.common.units import DEG
from windobs.errors import InputError
from windobs.kernel.jit import jit, jit_entry
from windobs_design.turbine import Turbine
from windobs_files.trace import Array, Trace
from windobs_hil.plant.controller import CONTROLLER, IDLE_PITCH, control
from windobs_hil.plant.loop import ClosedLoop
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
from windobs_hil.plant.supervisor import (
    SUPERVISOR_PERIOD_S,
    Command,
    Event,
    Supervisor,
    operator_commands,
    supervise,
)
from windobs_hil.plant.tuning import Tuning, tune
from windobs_hil.plant.wind import Wind, check_duration

if TYPE_CHECKING:
    from windobs.observer import Observer

CONTROL_RATE_HZ = 100.0  # At least.
RATES_HZ = (1.0, 2000.0)
MAX_STEPS = 10_000_000
MAX_SUPERVISOR_PERIOD_S = 10.0
IDLE_PITCHES_DEG = (45.0, 90.0)  # With less, a storm drives an unloaded rotor past rated speed.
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
DEMANDS = ("torque_demand", "pitch_demand", "generating", "curtailed", "brake")
ROW = np.dtype([(name, "f8") for name in (*_SIGNALS, *EXTRAS, *DEMANDS)])


class Simulation:
    """A run that is made piece by piece, from the steady state of the first wind and command.

    The operator's events come first. While they say RUN, the turbine follows the command that
    `advance` is given, or else starts and stops by the true wind. `damper` is the damping ratio
    that the controller adds to the drivetrain, and `idle_pitch` is in radians.
    """

    def __init__(
        self,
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
        idle_pitch: float = IDLE_PITCH,
    ) -> None:
        _check(duration_s, events, rate_hz, cut_in, cut_out)
        _check_controller(damper, idle_pitch)
        self.turbine, self.rate_hz = turbine, rate_hz
        self._plant = plant = build_plant(turbine, air_density, relative_wind)
        self._tuning = tune(turbine, plant, cut_in, cut_out)
        self.time = np.arange(round(duration_s * rate_hz) + 1) / rate_hz
        self.made = 0  # The rows so far.
        self._rows = np.empty(len(self.time), ROW)
        self._every = every = math.ceil(CONTROL_RATE_HZ / rate_hz)  # Steps in a row.
        self._dt = 1 / (rate_hz * every)
        steps = np.arange(len(self.time) * every) / (rate_hz * every)
        self._felt = np.interp(steps, wind.time, wind.along_shaft)
        self._winds = wind.signals(self.time)
        self._limits = schedule(restrictions, steps if restrictions else steps[:1])
        self._operator = operator_commands(events, len(steps), self._dt)
        self._by_true_wind, self._mean_wind = supervise(self._felt, self._dt, cut_in, cut_out)
        self._commands = self._operator.copy()
        self.command = Command(self._by_true_wind[0])  # The supervisor's.
        self._settle(damper, idle_pitch)

    @property
    def commands(self) -> NDArray[np.int8]:
        """The command in force at each row so far."""
        return self._commands[:: self._every][: self.made]

    @property
    def released(self) -> NDArray[np.bool_]:
        """For each row so far, whether the operator left the command to the supervisor."""
        return self._operator[:: self._every][: self.made] == Command.RUN

    @property
    def by_true_wind(self) -> Command:
        """What the true wind calls for in the next row."""
        return Command(self._by_true_wind[self.made * self._every])

    def advance(self, count: int, command: Command | None = None) -> slice:
        """Make the next `count` rows, or as many as are left, and return which they are."""
        rows = slice(self.made, min(self.made + count, len(self.time)))
        steps = slice(rows.start * self._every, rows.stop * self._every)
        if command is not None:
            self.command = command
        commands = self._commands[steps]
        asked = self._by_true_wind[steps] if command is None else command
        commands[:] = np.where(commands == Command.RUN, asked, commands)
        limits = self._limits[steps] if len(self._limits) > 1 else self._limits
        inputs = (self._felt[steps], commands, self._mean_wind[steps], limits)
        self._run(inputs, self._dt, self._rows[rows])
        self.made = rows.stop
        return rows

    def trace(self, rows: slice | None = None, demands: bool = True) -> Trace:
        """The clean signals of some rows, by default of all so far."""
        rows, keys = rows or slice(0, self.made), self.turbine.keys
        made = self._rows[rows]
        trace = as_trace(f"simulated {keys.name}", self.time[rows], made, keys)
        trace.signals["air_density"] = np.full(len(made), self._plant.density)
        trace.signals.update({name: values[rows] for name, values in self._winds.items()})
        if demands:
            trace.signals.update({name: made[name].copy() for name in DEMANDS})
            trace.signals["torque_demand"] /= keys.gearbox_ratio
        return trace

    def rows_in(self, period_s: float) -> int:
        """The number of rows between two decisions of a supervisor."""
        if not 0 < period_s <= MAX_SUPERVISOR_PERIOD_S:
            raise InputError(
                f"the supervisor's period must be above 0 and at most "
                f"{MAX_SUPERVISOR_PERIOD_S:g} s, not {period_s:g}"
            )
        return max(round(period_s * self.rate_hz), 1)

    def _settle(self, damper: float, idle_pitch: float) -> None:
        plant, tuning, first = self._plant, self._tuning, Command(self._operator[0])
        first = self.command if first == Command.RUN else first
        self._x, self._controller = _first_guess(tuning, self._felt[0], first, idle_pitch)
        critical = 2 * math.sqrt(plant.shaft_stiffness * plant.generator_inertia)
        self._controller["damping"] = damper * critical
        count = math.ceil(_SETTLING_TURNS * 2 * math.pi / tuning.rated_speed * CONTROL_RATE_HZ)
        held = (np.full(count, x) for x in (self._felt[0], np.int8(first), self._mean_wind[0]))
        self._run((*held, self._limits[:1]), 1 / CONTROL_RATE_HZ, np.empty(1, ROW))

    def _run(self, inputs: Any, dt: float, rows: Any) -> None:
        self._x = _run(self._plant, self._tuning, self._controller, self._x, inputs, dt, rows)
        if not math.isfinite(sum(self._x)):
            raise InputError(
                f"{self.turbine.path}: the simulation diverged: check the inertias and masses"
            )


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
    idle_pitch: float = IDLE_PITCH,
    supervisor: Supervisor | None = None,
    supervisor_period_s: float = SUPERVISOR_PERIOD_S,
    observer: "Observer | None" = None,
) -> Trace:
    """Make the whole run of a Simulation. Without events, the turbine produces.

    The trace has clean signals, `reference_wind`, and the hub's wind as `anemometer`; with
    `demands`, the controller's demands and flags too. A `supervisor` decides once a period, and
    sees the estimate of `observer`.
    """
    run = Simulation(
        turbine,
        wind,
        duration_s,
        events,
        rate_hz=rate_hz,
        air_density=air_density,
        cut_in=cut_in,
        cut_out=cut_out,
        relative_wind=relative_wind,
        restrictions=restrictions,
        damper=damper,
        idle_pitch=idle_pitch,
    )
    if supervisor is None:
        run.advance(len(run.time))
        return run.trace(demands=demands)
    ClosedLoop(run, supervisor, supervisor_period_s).run(observer)
    return run.trace(demands=demands)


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


def _check_controller(damper: float, idle_pitch: float) -> None:
    if not 0 <= damper <= 0.5:
        raise InputError(f"the damper's damping ratio must be 0 to 0.5, not {damper:g}")
    low, high = IDLE_PITCHES_DEG
    if not low * DEG <= idle_pitch <= high * DEG:
        raise InputError(
            f"the idling pitch must be {low:g} to {high:g} deg, not {idle_pitch / DEG:g}"
        )


def _first_guess(
    tuning: Tuning, wind: float, command: Command, idle_pitch: float
) -> tuple[State, Any]:
    speed, pitch, floor = 0.0, (idle_pitch if command == Command.IDLE else FEATHER), FEATHER
    if command in (Command.RUN, Command.STALL):
        speed = tuning.rated_speed * min(wind / tuning.winds[0], 1.0)
        floor = tuning.fine_pitch
        pitch = float(np.interp(wind, tuning.winds, tuning.pitches, left=floor))
    controller = np.zeros(1, CONTROLLER)
    controller["pitch_demand"] = controller["last_pitch"] = pitch
    controller["last_speed"] = controller["set_speed"] = speed
    controller["pitch_floor"], controller["idle_pitch"] = floor, idle_pitch
    controller["connected"] = speed > 0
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
            row.generating, row.curtailed, row.brake = own.connected, own.curtailed, own.brake > 0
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
