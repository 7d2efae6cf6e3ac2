"""Which columns of a table give which signal, and in what unit."""

import math
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from typing import TypeVar

import numpy as np

from windobs.common import units
from windobs.errors import InputError
from windobs.signals import (
    BLADES,
    ENCODERS,
    INPUTS,
    PITCHES,
    SIGNALS,
    SPEEDS,
    TORQUES,
    missing_inputs,
)
from windobs_files.readers import names
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.order import length
from windobs_files.readers.table import Block, Table
from windobs_files.trace import Array

# What a run rests on, where the file has it. Trouble in any other column only leaves that out.
_ESSENTIAL = ("time", *SPEEDS, "generator_torque", *PITCHES, "reference_wind")
_COUNTS = ("", "count", "counts", "cnt", "inc", "increments", "ticks")
# The peak load of a run that generates, over the rating. Units a thousand apart cannot both fit.
_PEAK_LOAD = (0.01, 2.0)
_PEAK_SPEED = (0.3, 1.5)  # The same for a speed, whose units are six or more apart.
_LISTED_COLUMNS = 12

T = TypeVar("T")


@dataclass(frozen=True)
class Source:
    """Where one signal comes from."""

    description: str
    indices: tuple[int, ...]
    read: Callable[[Block], Array]  # In SI.


class Channels:
    """The binding of a table's columns to `signals`.

    What the options say of `pitch` holds for each blade. One blade alone is taken as `pitch`.
    """

    def __init__(self, table: Table, options: ReadOptions, signals: Collection[str]) -> None:
        self.table, self._options = table, options
        self.sources: dict[str, Source] = {}
        self._defects: dict[str, str] = {}
        self._matches = [names.recognise(column.name) for column in table.columns]
        self._mapped = {
            signal: [find_columns(table, name, f"--map {signal}={name}") for name in columns]
            for signal, columns in options.columns.items()
            if signal in signals
        }
        for signal in signals:
            try:
                if options.ignore.isdisjoint((signal, _family(signal))):
                    self._bind(signal)
            except InputError:
                raise
            except ValueError as error:
                self._defects[signal] = str(error)
        self._refuse_or_note_defects()
        blades = [blade for blade in BLADES if blade in self.sources]
        bound = {*self.sources, *map(_family, blades)}
        for signal in signals:
            if signal in {*options.scales, *options.offsets, *options.wraps} - bound:
                table.note(f"has no {signal}, so its --scale or --offset changes nothing")
        if len(blades) == 1 and "pitch" not in self.sources:
            self.sources["pitch"] = self.sources.pop(blades[0])
        essential = {*_ESSENTIAL, next((name for name in TORQUES if name in self.sources), "")}
        table.optional = set(self.indices).difference(
            *(source.indices for signal, source in self.sources.items() if signal in essential)
        )

    @property
    def indices(self) -> list[int]:
        """Every column that `convert` needs."""
        return sorted({index for source in self.sources.values() for index in source.indices})

    def describe(self) -> dict[str, str]:
        """Say where each signal comes from, as in `GenTq [kN-m]`."""
        return {signal: source.description for signal, source in self.sources.items()}

    def convert(self, block: Block) -> dict[str, Array]:
        """Turn a block of columns into signals in SI."""
        with np.errstate(all="ignore"):
            return {signal: source.read(block) for signal, source in self.sources.items()}

    def require(self, needed: Sequence[str]) -> None:
        """Refuse the file unless it has each of `needed`; an entry may be `this or that`."""
        missing = [entry for entry in needed if not self.sources.keys() & entry.split(" or ")]
        if not missing:
            return
        signals = [signal for entry in missing for signal in entry.split(" or ")]
        kinds = {kind for signal in signals for kind in _alternatives(signal)}
        if defects := [text for signal, text in self._defects.items() if signal in kinds]:
            raise InputError(f"{self.table.path}: {'; '.join(defects)}")
        for signal in signals:
            if signal in self._options.ignore:
                raise InputError(f"--ignore {signal}: the observer cannot do without it")
        lacks = ", no ".join(" or ".join(map(_with_channel, e.split(" or "))) for e in missing)
        rate = ", or give --sample-rate HZ" if "time" in missing else ""
        fixed = ", or --constant pitch=DEGREES if the blades rest" if "pitch" in missing else ""
        raise InputError(
            f"{self.table.path}: no {lacks}. If it has another name here, use "
            f"--map {signals[0]}=COLUMN{rate}{fixed}; {list_columns(self.table)}"
        )

    def require_inputs(self) -> None:
        """Refuse the file unless the observer can run on it."""
        time = [] if self._options.sample_rate_hz else ["time"]
        self.require(time + missing_inputs(set(self.sources)))

    def _refuse_or_note_defects(self) -> None:
        """A column that the user has asked for must be usable. So must encoders and the truth."""
        asked = {*self._mapped, *self._options.constants, *ENCODERS, "reference_wind"}
        if problems := [text for signal, text in self._defects.items() if signal in asked]:
            raise InputError(f"{self.table.path}: {'; '.join(problems)}")
        for signal, text in self._defects.items():
            self.table.note(f"{text}; {signal} is left out")

    def _bind(self, signal: str) -> None:
        groups = self._mapped.get(signal) or self._recognised(signal)
        if {signal, _family(signal)} & self._options.constants.keys():
            for index, *_ in groups:
                self.table.note(f"{self._label(index)} is left out in favour of --constant")
            if signal in self._options.constants:
                self.sources[signal] = self._constant(signal)
        elif groups:
            self.sources[signal] = _mean([self._column(signal, *group) for group in groups])
        elif signal == "yaw_error" and (vane := self._vane()):
            self.sources[signal] = vane

    def _recognised(self, signal: str) -> list[list[int]]:
        """The columns whose names fit `signal` best. A mapped pitch replaces all of its kind."""
        if signal in PITCHES and "pitch" in self._mapped:
            return []
        taken = {index for groups in self._mapped.values() for group in groups for index in group}
        fits = {
            index: match
            for index, match in enumerate(self._matches)
            if match and match.signal == signal and index not in taken
        }
        best = min(((match.kinship, match.rank) for match in fits.values()), default=None)
        found = [index for index, match in fits.items() if (match.kinship, match.rank) == best]
        upright = [i for i in found if names.without_sign(self.table.columns[i].name)[1] > 0]
        found = upright or found
        return [found] if found else []

    def _constant(self, signal: str) -> Source:
        value = self._options.constants[signal]
        unit = _option(self._options.units, signal, SIGNALS[signal].default_unit)
        text, to_si = self._conversion(signal, unit, f"--constant {signal}")
        return Source(f"constant {value:g} {text}", (), lambda b: to_si(np.full(length(b), value)))

    def _column(self, signal: str, index: int, *twins: int) -> Source:
        """`twins` are other columns of the same name, which must say the same."""
        column, label = self.table.columns[index], self._label(index)
        if signal in INPUTS and names.simulation_only(column.name):
            raise ValueError(
                f"{label} is a reference that no turbine measures, so it may not feed the "
                f"estimate as {signal}"
            )
        if defect := _defect(self.table, index):
            raise ValueError(f"{label} {defect}")
        if twins and signal not in _ESSENTIAL:
            raise ValueError(
                f"{label} shares its name with column {twins[0] + 1} (use --map '{signal}=#N')"
            )
        if signal == "time" and column.dated:
            return Source(
                f"{column.name} [s from {column.first_stamp}]", (index,), lambda b: b[index]
            )
        unit = _option(self._options.units, signal, None) or self._stated_unit(signal, index)
        text, to_si = self._conversion(signal, unit or self._default_unit(signal, index), label)
        sign = self._sign(signal, index)

        def read(block: Block) -> Array:
            for twin in twins:
                self._compare(signal, index, twin, block)
            return to_si(block[index] if sign > 0 else sign * block[index])

        return Source(f"{column.name} {text}" + ", negated" * (sign < 0), (index, *twins), read)

    def _vane(self) -> Source | None:
        """The yaw error that a vane would show in a simulation's wind at the hub."""
        columns = self.table.columns
        usable = {}
        for index, column in enumerate(columns):
            name, sign = names.without_sign(column.name)
            if not _defect(self.table, index):
                usable[name.lower()] = index, sign
        channels = next((c for c in names.VANE_CHANNELS if {*map(str.lower, c)} <= {*usable}), ())
        if not channels:
            return None
        found = [*channels, *[name for name in names.PLATFORM_YAW if name.lower() in usable][:1]]
        (x, x_sign), (y, y_sign), *yaws = (usable[name.lower()] for name in found)
        stated = {index: columns[index].unit or "" for index, _ in yaws}
        angles = all(units.is_unit(unit, "angle") for unit in stated.values())
        if not angles or columns[x].unit != columns[y].unit:
            raise ValueError(f"{', '.join(found)} lack their units")
        radians = {index: sign * units.to_si("angle", stated[index]) for index, sign in yaws}
        text, to_si = self._conversion("yaw_error", "deg", self._label(yaws[0][0]))

        def read(block: Block) -> Array:
            heading = sum(factor * block[index] for index, factor in radians.items())
            error = np.degrees(np.arctan2(y_sign * block[y], x_sign * block[x]) - heading)
            return to_si((error + 180) % 360 - 180)

        source = f"direction of {found[0]}, {found[1]}, minus {' and '.join(found[2:])} {text}"
        return Source(source, (x, y, *radians), read)

    def _conversion(
        self, signal: str, unit: str, label: str
    ) -> tuple[str, Callable[[Array], Array]]:
        """Describe and return the way from `unit` to SI, with the user's scale and offset."""
        factor = self._factor(signal, unit, label)
        scale = _option(self._options.scales, signal, 1.0)
        offset = _option(self._options.offsets, signal, 0.0)
        span = _option(self._options.wraps, signal, 0.0)

        def to_si(values: Array) -> Array:
            values = np.where(values >= span / 2, values - span, values) if span else values
            si = (values * scale + offset if offset or scale != 1 else values) * factor
            return si % math.tau if signal in ENCODERS else si

        text = (
            f"[{unit}]"
            + f" wrapped at {span:g}" * bool(span)
            + (f" × {scale:g}" if scale != 1 else "")
        )
        return text + (f" {offset:+g}" if offset else ""), to_si

    def _factor(self, signal: str, unit: str, label: str) -> float:
        if signal in ENCODERS and names.plain(unit) in _COUNTS and unit != "°":
            if signal not in self._options.counts_per_turn:
                raise ValueError(
                    f"{label} is in encoder counts: give --counts-per-turn {signal}=N, or "
                    f"--ignore {signal}"
                )
            return math.tau / self._options.counts_per_turn[signal]
        try:
            return SIGNALS[signal].to_si(unit)
        except ValueError as error:
            garbled = "" if unit.isascii() else ", or --encoding if the unit is garbled"
            raise ValueError(f"{label}: {error} with --unit {signal}=UNIT{garbled}") from None

    def _stated_unit(self, signal: str, index: int) -> str | None:
        column = self.table.columns[index]
        suffix = names.unit_suffix(column.name, SIGNALS[signal])[1]
        stated = [unit for unit in (column.unit, column.other_unit, suffix) if unit]
        if not all(units.same(stated[0], unit) for unit in stated):
            raise ValueError(
                f"{self._label(index)} is said to be in {' and in '.join(stated)}: "
                f"give --unit {signal}=UNIT"
            )
        return stated[0] if stated else None

    def _default_unit(self, signal: str, index: int) -> str:
        """The unit of a column that states none. Only a signal's own name implies one."""
        match, unit = self._matches[index], SIGNALS[signal].default_unit
        why = f"the default for {signal}"
        fitting = self._unit_by_rating(signal, index) if self.table.columns[index].is_tag else ""
        if fitting:
            unit, why = fitting, "which fits the turbine's rating"
        elif match and match.kinship == names.Kinship.OWN_NAME and match.signal == signal:
            return unit
        elif match and match.kinship != names.Kinship.OWN_NAME:
            unit, why = self._unit_by_rating(signal, index), "which fits the turbine's rating"
            if not unit:
                raise ValueError(f"{self._label(index)} has no unit: give --unit {signal}=UNIT")
        self.table.note(
            f"{self._label(index)} has no unit, so it is read in {unit}, {why}; "
            f"--unit {signal}=UNIT says otherwise"
        )
        return unit

    def _unit_by_rating(self, signal: str, index: int) -> str:
        """The one unit, if any, in which a load or a tag's speed fits this turbine at work."""
        machine, declared = self._options.machine, SIGNALS[signal]
        judged = (*TORQUES, *SPEEDS) if self.table.columns[index].is_tag else TORQUES
        if machine is None or signal not in judged or declared.limits is None:
            return ""
        least, most = _PEAK_SPEED if signal in SPEEDS else _PEAK_LOAD
        scale = abs(self._options.scales.get(signal, 1.0))
        load = scale * self.table.peak(index) / getattr(machine, declared.limits.unit)
        factors = units.UNITS[declared.quantity].items()
        return next((u for u, f in factors if least <= load * f <= most), "")

    def _compare(self, signal: str, index: int, twin: int, block: Block) -> None:
        same_unit = self.table.columns[twin].unit == self.table.columns[index].unit
        if not (same_unit and np.array_equal(block[twin], block[index], equal_nan=True)):
            grouped = ", or --group NAME" if self.table.columns[twin].other_names else ""
            raise InputError(
                f"{self.table.path}: {self._label(index)} and {self._label(twin)} both name "
                f"{signal}, and differ: choose one with --map '{signal}=#{index + 1}' or "
                f"--map '{signal}=#{twin + 1}'{grouped}"
            )

    def _sign(self, signal: str, index: int) -> float:
        """That of a channel's prefix, unless the user turns the sign with --scale."""
        turned = _option(self._options.scales, signal, 1.0) < 0
        return 1.0 if turned else names.without_sign(self.table.columns[index].name)[1]

    def _label(self, index: int) -> str:
        column = self.table.columns[index]
        return (
            f"tag {column.name[:60]}"
            if column.is_tag
            else f"column {index + 1} ({column.name[:60]})"
        )


def find_columns(table: Table, wanted: str, origin: str) -> list[int]:
    """Find the columns that the user calls `wanted`: a name, a whole heading, or `#N`."""
    if re.fullmatch(r"#\d{1,9}", wanted):
        if not 1 <= int(wanted[1:]) <= len(table.columns):
            raise InputError(f"{table.path}: {origin}: the file has {len(table.columns)} columns")
        return [int(wanted[1:]) - 1]
    headings = [(c.name, f"{c.name} [{c.unit}]", *c.other_names) for c in table.columns]
    for reduce in (str, names.plain):
        key = reduce(wanted)
        found = [i for i, forms in enumerate(headings) if key and key in map(reduce, forms)]
        if found:
            return found
    nearest = get_close_matches(wanted, [column.name for column in table.columns], n=1)
    hint = f"did you mean {nearest[0]!r}?" if nearest else list_columns(table)
    raise InputError(f"{table.path}: {origin}: no column {wanted!r}; {hint}")


def list_columns(table: Table) -> str:
    """End a message with the names of the first columns."""
    tags = [column for column in table.columns if column.is_tag]
    kind, columns = ("tags", tags) if tags else ("columns", table.columns)
    shown = ", ".join(column.name[:40] for column in columns[:_LISTED_COLUMNS])
    more = len(columns) - _LISTED_COLUMNS
    return f"the {kind} are {shown}" + (f" and {more} more" if more > 0 else "")


def _family(signal: str) -> str:
    return "pitch" if signal in BLADES else signal


def _alternatives(signal: str) -> tuple[str, ...]:
    return next((kind for kind in (TORQUES, PITCHES) if signal in kind), (signal,))


def _option(options: Mapping[str, T], signal: str, default: T) -> T:
    return options.get(signal, options.get(_family(signal), default))


def _defect(table: Table, index: int) -> str:
    if (table.columns[index].unit or "").upper() == "INVALID":
        return "has the unit INVALID: the simulation did not compute it"
    return table.columns[index].defect


def _mean(sources: list[Source]) -> Source:
    if len(sources) == 1:
        return sources[0]
    return Source(
        ", ".join(source.description for source in sources),
        tuple(index for source in sources for index in source.indices),
        lambda block: np.mean([source.read(block) for source in sources], axis=0),
    )


def _with_channel(signal: str) -> str:
    channels = SIGNALS[BLADES[0] if signal == "pitch" else signal].fast_channels
    return f"{signal} ({channels[0]})" if channels and signal != "time" else signal
