"""Drawing one history from a seed and a number."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray

from windobs.bundle.machine import Machine
from windobs.errors import InputError
from windobs.signals import ENCODERS, PITCHES, SIGNALS, SPEEDS, TORQUES
from windobs_files.faults import full_scale, inject
from windobs_files.scoring import RECOVERY_S
from windobs_files.trace import Fault, Trace, Truth
from windobs_hil.histories.visibility import DROPOUTS, Visibility, touched
from windobs_hil.records import Record
from windobs_hil.sensors import add_noise, further_sensor_sets, generating, sensor_sets

T = TypeVar("T")

LEAD_S = 20.0  # Healthy time before the first fault: twice the warm-up.
WATCH_S = 30.0  # How long a history goes on after its last change, or after a restart.
_LONG_SHARE = 0.02  # These are watched to the record's end, for a fault that is forgotten late.
_ESSENTIAL = (*SPEEDS, *TORQUES, *PITCHES)
# The kinds, with their relative frequencies.
_DROPOUTS = {"zero": 3, "missing": 3, "stuck": 3, "full-scale": 0.5, "spike": 0.5}
_ERRORS = {"offset": 5, "gain": 5, "sign": 0.5, "drift": 1, "noise": 1, "delay": 0.5}


@dataclass(frozen=True)
class Stage:
    """A healthy record as one set of sensors reads it, and when its turbine generates."""

    sensors: str
    trace: Trace
    truth: Truth
    generating: NDArray[np.bool_]
    onsets: NDArray[np.intp]  # The rows in which a first fault may begin.


@dataclass(frozen=True)
class History:
    """Faults in a stretch of a stage.

    `visible`: the signals show the start of every fault. `end`: from when on every reading is
    healthy again while the turbine generates, or infinite. `end_visible`: the signals show each
    fault's end too, or `fault_reset` says so.
    """

    seed: int
    number: int
    sensors: str
    faults: tuple[Fault, ...]
    derived_power: bool  # The PLC computes the power from the generator speed that it reads.
    healthy: Trace
    spoiled: Trace
    truth: Truth
    visible: bool
    end: float
    end_visible: bool

    @property
    def truly_ends(self) -> bool:
        return self.visible and self.end_visible and math.isfinite(self.end)

    def __str__(self) -> str:
        time, power = self.healthy.time, ", power from the speed" if self.derived_power else ""
        return (
            f"history {self.number} of seed {self.seed}: {self.healthy.name}, {time[0]:g} to "
            f"{time[-1]:g} s, {self.sensors}{power}: {' '.join(map(str, self.faults))}"
        )


def stages_of(record: Record, machine: Machine, seed: int) -> list[Stage]:
    """The record with each set of sensors, clean and noisy."""
    trace, truth = record
    running = generating(trace, machine, LEAD_S)
    onsets = np.flatnonzero(running & (trace.time <= trace.time[-1] - WATCH_S))
    if not len(onsets):
        raise InputError(f"{trace.name}: the turbine must generate for over {LEAD_S:g} s")
    stages, running = [], generating(trace, machine, RECOVERY_S)
    for noise, read in (("clean", trace), ("noisy", add_noise(trace, machine, seed))):
        sets = [*further_sensor_sets(read, machine)]
        for name, wired in sensor_sets(trace, machine):
            sets.append((name, wired if noise == "clean" else add_noise(wired, machine, seed)))
        stages += [Stage(f"{name}, {noise}", wired, truth, running, onsets) for name, wired in sets]
    return stages


def draw(stages: Sequence[Sequence[Stage]], machine: Machine, seed: int, number: int) -> History:
    """Pick a record, a set of sensors and a time, and one to three faults that overlap."""
    dice = _Dice([seed, number])
    stage = dice.pick(dice.pick(stages))
    time = stage.trace.time
    stops = time[1:][np.diff(stage.generating.astype(int)) == -1]
    onsets = time[stage.onsets]
    if len(stops) and dice.chance(0.7):  # Most faults of such a record live through the stop.
        before = dice.pick(stops.tolist()) - onsets
        near = onsets[(before > 0) & (before < WATCH_S)]
        onsets = near if len(near) else onsets
    first = round(float(onsets[dice.integers(len(onsets))]), 2)
    story = _Story(dice, stage.trace, machine)
    begun = [f for f in story.faults(first) if f.start <= time[-1] - 1]
    # A dropout hides whatever else is wrong with the sensor, so it is injected last.
    faults = sorted(begun, key=lambda f: (f.kind in DROPOUTS, f.start))

    end = max(f.end for f in faults)
    reset = end + dice.uniform(0.5, 3) if dice.chance(0.1) else math.inf
    changes = [t for f in faults for t in (f.start, f.end, reset) if math.isfinite(t)]
    last = math.inf if dice.chance(_LONG_SHARE) else _watched_until(stage, max(changes))
    rows = slice(*np.searchsorted(time, (first - LEAD_S, last)))
    healthy = stage.trace.rows(rows)
    derived = {"generator_power", "generator_speed"} <= healthy.signals.keys() and dice.chance(0.7)
    spoiled = _spoil(healthy, faults, machine, derived)
    changed = [k for k, values in healthy.signals.items() if spoiled.signals[k] is not values]
    shown = Visibility(healthy, faults, changed, machine)
    # What a partial repair leaves is no new fault: its start is the end of the one before.
    visible = all(shown.start(f) for f in faults if f not in story.remainders)
    end_visible = math.isfinite(end) and all(map(shown.end, faults))
    if reset < healthy.time[-1]:
        faults.append(Fault("fault_reset", "full-scale", round(reset, 2), 1.0))
        pressed = (healthy.time >= faults[-1].start) & (healthy.time < faults[-1].end)
        spoiled = replace(spoiled, signals=spoiled.signals | {"fault_reset": pressed.astype(float)})
        end, end_visible = (end, True) if end_visible else (faults[-1].start, True)
    after = (healthy.time >= end) & (healthy.time <= end + RECOVERY_S + 1)
    if end + RECOVERY_S + 1 > healthy.time[-1] or not stage.generating[rows][after].all():
        end = math.inf
    return History(
        seed, number, stage.sensors, tuple(faults), derived, healthy, spoiled, stage.truth,
        visible, end, end_visible,
    )  # fmt: skip


def _watched_until(stage: Stage, last_change: float) -> float:
    """WATCH_S after the last change; or, if the turbine stands then, that long after it runs."""
    time = stage.trace.time
    row = int(np.searchsorted(time, last_change + WATCH_S))
    if row < len(time) and not stage.generating[row] and stage.generating[row:].any():
        return float(time[row + np.argmax(stage.generating[row:])]) + WATCH_S
    return last_change + WATCH_S


def _spoil(healthy: Trace, faults: Sequence[Fault], machine: Machine, derived: bool) -> Trace:
    """Inject the faults. A power that is derived from the speed takes on the speed's error."""
    of_speed = [f for f in faults if f.target == "generator_speed"]
    trace = inject(healthy, of_speed, machine)
    if derived and of_speed:
        true, read = (t.signals["generator_speed"] for t in (healthy, trace))
        ratio = np.divide(read, true, out=np.ones_like(true), where=true != 0)
        trace.signals["generator_power"] = healthy.signals["generator_power"] * ratio
    return inject(trace, [f for f in faults if f not in of_speed], machine)


class _Dice(np.random.Generator):
    def __init__(self, seed: Sequence[int]) -> None:
        super().__init__(np.random.PCG64(seed))

    def chance(self, share: float) -> bool:
        return self.random() < share

    def pick(self, items: Sequence[T]) -> T:
        return items[int(self.integers(len(items)))]

    def weighted(self, weights: dict[str, float]) -> str:
        shares = np.array(list(weights.values()))
        return list(weights)[self.choice(len(shares), p=shares / shares.sum())]

    def spread(self, least: float, most: float) -> float:
        """A size of three digits, spread evenly over the decades."""
        return float(f"{least * (most / least) ** self.random():.3g}")


class _Story:
    """The faults of one history."""

    def __init__(self, dice: _Dice, trace: Trace, machine: Machine) -> None:
        self._dice, self._trace, self._machine = dice, trace, machine
        self._essential = [name for name in trace.signals if name in _ESSENTIAL]
        if "pitch" not in self._essential:
            self._essential.append("pitch")  # All blades at once.
        self._any = [
            name
            for name in trace.signals
            if SIGNALS[name].quantity != "flag" and name not in (*ENCODERS, "azimuth")
        ]
        self.remainders: list[Fault] = []

    def faults(self, start: float) -> Iterator[Fault]:
        dice, target = self._dice, self._target()
        for index in range(dice.integers(1, 4)):
            kinds = _DROPOUTS if dice.chance(0.55 if index else 0.25) else _ERRORS
            fault = self._fault(target, dice.weighted(kinds), start)
            for each in self._on_one_card(fault) if dice.chance(0.15) else [fault]:
                yield each
                yield from self._partly_repaired(each)
            # The next begins while this one lasts, and mostly in the same sensor.
            start = round(start + dice.uniform(0, min(fault.duration, 15.0)), 2)
            target = target if dice.chance(0.6) else self._target()

    def _target(self) -> str:
        return self._dice.pick(self._essential if self._dice.chance(0.8) else self._any)

    def _fault(self, target: str, kind: str, start: float) -> Fault:
        dice, scale = self._dice, full_scale(self._machine, target)
        sign = dice.pick((-1, 1))
        sizes = {
            "offset": sign * dice.spread(0.02 * scale, 0.25 * scale),
            "gain": round(dice.spread(1.1, 2.5) ** sign, 3),
            "drift": sign * dice.spread(0.0005 * scale, 0.01 * scale),
            "noise": dice.spread(0.005 * scale, 0.1 * scale),
            "delay": dice.spread(0.05, 1.0),
        }
        if kind in DROPOUTS:
            duration = math.inf if dice.chance(0.1) else dice.spread(0.05, 30.0)
        else:
            duration = math.inf if dice.chance(0.35) else dice.spread(2.0, 60.0)
        duration = 0.0 if kind == "spike" else round(duration, 2)
        return Fault(target, kind, start, duration, sizes.get(kind, math.nan))

    def _on_one_card(self, fault: Fault) -> list[Fault]:
        """The same fault in further signals, by the same share of their full scale."""
        dice, own = self._dice, touched(self._trace, fault.target)
        others = [name for name in self._any if name not in (*own, "pitch")]
        if "pitch" in self._trace.signals and fault.target not in PITCHES:
            others = [name for name in others if name not in PITCHES] + ["pitch"]
        if not dice.chance(0.25):  # Otherwise the card carries every signal.
            others = [name for name in others if name in _ESSENTIAL]
            others = [others[i] for i in dice.permutation(len(others))[: dice.integers(1, 3)]]
        faults = [fault]
        for name in others:
            ratio = full_scale(self._machine, name) / full_scale(self._machine, fault.target)
            scaled = fault.kind in ("offset", "drift", "noise")
            value = float(f"{fault.value * ratio:.3g}") if scaled else fault.value
            faults.append(replace(fault, target=name, value=value))
        return faults

    def _partly_repaired(self, fault: Fault) -> Iterator[Fault]:
        dice = self._dice
        if fault.kind in ("offset", "gain") and math.isfinite(fault.end) and dice.chance(0.25):
            right = 1.0 if fault.kind == "gain" else 0.0
            value = float(f"{right + (fault.value - right) * dice.uniform(0.25, 0.75):.3g}")
            duration = math.inf if dice.chance(0.6) else round(dice.spread(2.0, 30.0), 2)
            self.remainders.append(Fault(fault.target, fault.kind, fault.end, duration, value))
            yield self.remainders[-1]
