"""What the PLC will serve: a trace on the PLC's own cycle, with its sensors and their faults."""

import math
from dataclasses import dataclass

import numpy as np

from windobs.bundle.machine import Machine
from windobs.errors import InputError
from windobs.signals import BLADES, ENCODERS, PITCHES, SIGNALS, SLOWEST_PERIOD_S
from windobs_files.faults import Fault, inject
from windobs_files.readers.stream import MAX_STEP_S, longest_step
from windobs_files.trace import Array, Trace
from windobs_hil import sensors
from windobs_hil.plc.tags import OUTPUTS, Tag, lay_out

MIN_RATE_HZ = 1 / SLOWEST_PERIOD_S
MAX_RATE_HZ = 1000.0
MAX_ROWS = 10_000_000  # A day at 100 Hz.
_FULL_TURNS = (*ENCODERS, "azimuth")
_MAY_WRAP = (*PITCHES, "pitch_demand", "yaw_error")  # As from 359.9 to 0 degrees.


@dataclass(frozen=True)
class Setup:
    """How a trace becomes a program. `start` and `end` are in the trace's time."""

    rate_hz: float = 100.0
    start: float = -math.inf
    end: float = math.inf
    faults: tuple[Fault, ...] = ()
    noise_seed: int | None = None  # None for clean sensors.
    encoders: bool = False
    encoder_bits: int = 20
    layout: str = "mixed"

    @property
    def noise_text(self) -> str:
        return "clean" if self.noise_seed is None else f"noisy, seed {self.noise_seed}"


@dataclass(frozen=True)
class Program:
    """Raw numbers with a row per PLC cycle and a column per tag."""

    name: str
    first_time: float
    cycle_s: float
    tags: tuple[Tag, ...]
    raw: Array
    faults: tuple[Fault, ...]
    sensors: str  # In words, for reports.
    outputs: tuple[Tag, ...] = OUTPUTS  # What the service may write back, in one block.

    @property
    def time(self) -> Array:
        return self.first_time + np.arange(len(self.raw)) * self.cycle_s

    @property
    def trace(self) -> Trace:
        """The signals as a client decodes them: with noise, sensor faults and quantisation."""
        columns = zip(self.tags, self.raw.T, strict=True)
        return Trace(self.name, self.time, {t.name: raw * t.si_per_count for t, raw in columns})


def build_program(trace: Trace, machine: Machine, setup: Setup | None = None) -> Program:
    """Resample `trace`, pass it through the sensors and their faults, and quantise it."""
    setup = setup or Setup()
    check_setup(setup)
    time = _cycle_times(trace, setup)
    trace, period = _resample(trace, time), _period(trace)
    if setup.encoders:
        trace = sensors.with_encoders(trace, machine)
    if setup.noise_seed is not None:
        trace = sensors.add_noise(trace, machine, setup.noise_seed)
    trace = inject(trace, setup.faults, machine)
    tags = tuple(lay_out(trace, machine, setup.layout, 2**setup.encoder_bits))
    raw = np.column_stack([tag.quantise(trace.signals[tag.name]) for tag in tags])
    noise = setup.noise_text
    if period > max(MAX_STEP_S, 1.5 / setup.rate_hz):
        noise += f"; interpolated between samples {period:.2g} s apart"
    first_time, cycle_s = float(trace.time[0]), 1 / setup.rate_hz
    return Program(trace.name, first_time, cycle_s, tags, raw, setup.faults, noise)


def default_rate(trace: Trace, bundle_rate_hz: float) -> float:
    """The bundle's rate, or a slower trace's own: interpolation would hide its noise."""
    if len(np.unique(trace.time)) > 1 and (period := _period(trace)) > 1.5 / bundle_rate_hz:
        return min(max(float(f"{1 / period:.3g}"), MIN_RATE_HZ), MAX_RATE_HZ)
    return min(bundle_rate_hz, MAX_RATE_HZ)


def check_setup(setup: Setup) -> None:
    """Refuse what the PLC cannot serve."""
    if not MIN_RATE_HZ <= setup.rate_hz <= MAX_RATE_HZ:
        raise InputError(
            f"--rate {setup.rate_hz:g}: must be from 10 to {MAX_RATE_HZ:g} Hz for a controller, "
            f"or down to {MIN_RATE_HZ:g} Hz for a SCADA system"
        )
    if not 8 <= setup.encoder_bits <= 24:
        raise InputError(f"--encoder-bits {setup.encoder_bits}: must be from 8 to 24")
    if setup.noise_seed is not None and setup.noise_seed < 0:
        raise InputError(f"--seed {setup.noise_seed}: must be 0 or more")
    for fault in (fault for fault in setup.faults if fault.target == "link"):
        if fault.kind in ("skip", "repeat") and not (fault.value >= 2 and fault.value % 1 == 0):
            raise InputError(f"--fault {fault.label}: the value must be a whole number from 2")
        if fault.kind == "slow" and not 0 < fault.value <= 60:
            raise InputError(f"--fault {fault.label}: the delay must be above 0 and at most 60 s")
        if fault.duration * setup.rate_hz < 1 - 1e-9:
            raise InputError(f"--fault {fault.label}: must last at least one cycle of the PLC")


def _cycle_times(trace: Trace, setup: Setup) -> Array:
    first, last = max(setup.start, trace.time[0]), min(setup.end, trace.time[-1])
    cycles = (last - first) * setup.rate_hz + 1e-6
    if not cycles >= 1:
        raise InputError(
            f"{trace.name}: runs from {trace.time[0]:g} to {trace.time[-1]:g} s, which leaves "
            "nothing to replay between --start and --end"
        )
    if cycles > MAX_ROWS:
        raise InputError(
            f"{trace.name}: {cycles:,.0f} cycles are over the limit of {MAX_ROWS:,}: "
            "choose a window with --start and --end"
        )
    return first + np.arange(math.floor(cycles) + 1) * (1 / setup.rate_hz)


def _resample(trace: Trace, time: Array) -> Trace:
    """Interpolate linearly, and angles the short way round. A gap is served as missing values."""
    if (np.diff(trace.time) < 0).any():
        back = trace.time[np.argmax(np.diff(trace.time) < 0)]
        raise InputError(f"{trace.name}: time runs backwards after {back:g} s")
    tolerance = 1e-6
    before = np.searchsorted(trace.time, time + tolerance, "right") - 1
    on_a_row = time - trace.time[before] <= tolerance
    after = np.where(on_a_row, before, np.minimum(before + 1, len(trace.time) - 1))
    span = trace.time[after] - trace.time[before]
    share = np.divide(time - trace.time[before], span, out=np.zeros(len(time)), where=span > 0)
    share[span > longest_step(_period(trace)) + tolerance] = np.nan
    signals = {}
    for name, values in trace.inputs.items():
        if name in BLADES and "pitch" in trace.signals:
            continue  # A configuration takes one or the other.
        step = values[after] - values[before]
        if SIGNALS[name].quantity == "flag":
            step = np.zeros(len(time))
        elif name in (*_FULL_TURNS, *_MAY_WRAP):
            step = step - math.tau * np.rint(step / math.tau)
        signals[name] = values[before] + share * step
        if name in _FULL_TURNS:
            signals[name] %= math.tau
    return Trace(trace.name, time, signals)


def _period(trace: Trace) -> float:
    steps = np.diff(trace.time)
    return float(np.median(steps[steps > 0]))
