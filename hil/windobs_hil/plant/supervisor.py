"""Scenarios, and the supervisor that turns them and the wind into a command per step."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.signal import lfilter

from windobs.errors import InputError, suggest
from windobs_hil.plant.controller import Command
from windobs_hil.trace import Array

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
SHORT_MEAN_S, LONG_MEAN_S = 30.0, 600.0
_SHORT_CUT_OUT, _RESTART = 1.2, 0.9  # Per cut-out wind, on the short mean.


class Event(NamedTuple):
    """A command that holds from `time_s` until the next."""

    time_s: float
    command: Command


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


def supervise(
    events: Sequence[Event], wind: Array, dt: float, cut_out: float
) -> tuple[NDArray[np.int8], Array]:
    """Return each step's command and short mean wind. In a storm, RUN becomes IDLE."""
    commands = np.full(len(wind), Command.RUN, np.int8)
    for time_s, command in sorted(events, key=lambda event: event.time_s):
        commands[math.ceil(time_s / dt - 1e-6) :] = command
    first = float(wind[: math.ceil(SHORT_MEAN_S / dt)].mean())
    short = _running_mean(wind, dt / SHORT_MEAN_S, first)
    # A gust at the very start is no reason to begin idle.
    first = min(first, float(wind[: math.ceil(LONG_MEAN_S / dt)].mean()))
    long = _running_mean(wind, dt / LONG_MEAN_S, first)
    calm = short < _RESTART * cut_out
    storm = ~calm & ((short > _SHORT_CUT_OUT * cut_out) | (long > 1.001 * cut_out))
    latest = np.maximum.accumulate(np.where(storm | calm, np.arange(len(wind)), 0))
    commands[storm[latest] & (commands == Command.RUN)] = Command.IDLE
    return commands, short


def _running_mean(wind: Array, share: float, first: float) -> Array:
    return first + lfilter([share], [1, share - 1], wind - first)
