"""Scenarios, and the supervisor that turns them and the wind into a command per step."""

import math
from collections.abc import Callable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from windobs.errors import InputError, suggest
from windobs.estimate import Estimate
from windobs_files.trace import Array


class Command(IntEnum):
    """What the supervisor asks for."""

    RUN = 0  # Start if need be, and produce.
    STOP = 1  # Feather, while the torque law runs the generator down.
    IDLE = 2  # Likewise, but to a pitch at which the rotor keeps turning slowly.
    PARK = 3  # Stop, then brake.
    GRID_LOSS = 4  # No torque at once; feather at the full rate.
    STALL = 5  # Slow down, then go to fine pitch while the generator holds the speed low.


COMMANDS = {command.name.lower().replace("_", "-"): command for command in Command}
# The command at the start, and the one from the scenario's event on.
SCENARIOS = {
    "production": (Command.RUN, Command.RUN),
    "start-up": (Command.IDLE, Command.RUN),
    "shutdown": (Command.RUN, Command.STOP),
    "grid-loss": (Command.RUN, Command.GRID_LOSS),
    "idling": (Command.IDLE, Command.IDLE),
    "standstill": (Command.PARK, Command.PARK),
    "stall": (Command.RUN, Command.STALL),
}
SUPERVISOR_PERIOD_S = 1.0
SHORT_MEAN_S, LONG_MEAN_S = 30.0, 600.0
# For the short mean, per cut-in and per cut-out wind: where it stops alone, and starts again.
LULL, AFTER_LULL = 0.5, 1.1
STORM, AFTER_STORM = 1.2, 0.9


class Event(NamedTuple):
    """A command that holds from `time_s` until the next."""

    time_s: float
    command: Command


class View(NamedTuple):
    """What a supervisor knows when it decides."""

    time: float  # Of the latest sample, in seconds.
    signals: Mapping[str, float]  # That sample as the PLC measures it, in SI.
    estimate: Estimate  # The latest from windobs. Without one, it is bad and its values are NaN.
    command: Command  # The supervisor's own last answer.


# It answers with a command or a command's name. None keeps the last one.
Supervisor = Callable[[View], Command | str | None]


def ask(supervisor: Supervisor, view: View) -> Command:
    """Return a supervisor's command, and refuse an answer that is none."""
    answer = supervisor(view)
    if answer is None or isinstance(answer, Command):
        return view.command if answer is None else answer
    if isinstance(answer, str) and answer in COMMANDS:
        return COMMANDS[answer]
    raise InputError(
        f"at {view.time:g} s the supervisor answered {answer!r:.60}: "
        f"expected None or one of {', '.join(COMMANDS)}"
    )


def scenario_events(name: str, event_s: float = 60.0) -> list[Event]:
    """The events of a named scenario."""
    if name not in SCENARIOS:
        raise InputError(f"unknown scenario {name!r}: {suggest(name, SCENARIOS)}")
    first, then = SCENARIOS[name]
    return [Event(0.0, first)] + ([Event(event_s, then)] if then != first else [])


def parse_event(spec: str) -> Event:
    """Parse `COMMAND@SECONDS`."""
    name, _, time = spec.strip().lower().replace("_", "-").partition("@")
    if name not in COMMANDS:
        raise InputError(f"--event {spec!r}: unknown command: {suggest(name, COMMANDS)}")
    try:
        return Event(float(time), COMMANDS[name])
    except ValueError:
        raise InputError(f"--event {spec!r}: expected COMMAND@SECONDS, as in stop@100") from None


def operator_commands(events: Sequence[Event], steps: int, dt: float) -> NDArray[np.int8]:
    """Return the command that the events give at each step."""
    commands = np.full(steps, Command.RUN, np.int8)
    for time_s, command in sorted(events, key=lambda event: event.time_s):
        commands[math.ceil(time_s / dt - 1e-6) :] = command
    return commands


def supervise(
    wind: Array, dt: float, cut_in: float, cut_out: float
) -> tuple[NDArray[np.int8], Array]:
    """Return each step's command by the true wind, IDLE or RUN, and its short mean wind."""
    first = float(wind[: math.ceil(SHORT_MEAN_S / dt)].mean())
    short = _running_mean(wind, dt / SHORT_MEAN_S, first)
    # A gust or a dip at the very start is no reason to begin idle.
    coming = float(wind[: math.ceil(LONG_MEAN_S / dt)].mean())
    if cut_in <= coming <= cut_out and not cut_in <= first <= cut_out:
        first = coming
    long = _running_mean(wind, dt / LONG_MEAN_S, first)
    lull = (long < cut_in) | (short < LULL * cut_in)
    storm = (long > cut_out) | (short > STORM * cut_out)
    idle = _latch(lull, short > AFTER_LULL * cut_in) | _latch(storm, short < AFTER_STORM * cut_out)
    return np.where(idle, Command.IDLE, Command.RUN).astype(np.int8), short


def _latch(trip: NDArray[np.bool_], release: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """True from each trip until the next release, which overrules it."""
    latest = np.maximum.accumulate(np.where(trip | release, np.arange(len(trip)), 0))
    return (trip & ~release)[latest]


def _running_mean(wind: Array, share: float, first: float) -> Array:
    from scipy.signal import lfilter  # It takes a second to load.

    # Rounded, so that a steady wind at exactly cut-in or cut-out stays there.
    return np.round(first + lfilter([share], [1, share - 1], wind - first), 6)
