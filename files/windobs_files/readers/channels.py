"""Which columns of a table give which signal, and in what unit."""

import math
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from windobs.common import units
from windobs.errors import InputError
from windobs.signals import BLADES, ENCODERS, INPUTS, PITCHES, SIGNALS, SPEEDS, missing_inputs
from windobs_files.readers import names
from windobs_files.readers.options import ReadOptions
from windobs_files.readers.table import Block, Table
from windobs_files.trace import Array

_NEEDED = ("time", *SPEEDS, "generator_torque", *PITCHES)
_COUNTS = ("", "count", "counts", "cnt", "inc", "increments", "ticks")
_LISTED_COLUMNS = 12


@dataclass(frozen=True)
class Source:
    """One column of a signal, and its factor to SI."""

    index: int
    unit: str
    factor: float
    twins: tuple[int, ...] = ()  # Other columns of the same name, which must say the same.


class Channels:
    """The binding of a table's columns to `signals`.

    What the options say of `pitch` holds for each blade. One blade alone is taken as `pitch`.
    """

    def __init__(self, table: Table, options: ReadOptions, signals: Collection[str]) -> None:
        self.table, self._options = table, options
        self.sources: dict[str, list[Source]] = {}
        self._defects: dict[str, str] = {}
        self._matches = [names.recognise(column.name) for column in table.columns]
        self._mapped = {
            signal: [find_columns(table, name, f"--map {signal}={name}") for name in columns]
            for signal, columns in options.columns.items()
            if signal in signals
        }
        problems = []
        for signal in signals:
            try:
                if options.ignore.isdisjoint((signal, _family(signal))):
                    self._bind(signal)
            except ValueError as error:
                problems.append(str(error))
        blades = [blade for blade in BLADES if blade in self.sources]
        if len(blades) == 1 and "pitch" not in self.sources:
            self.sources["pitch"] = self.sources.pop(blades[0])
        if problems:
            raise InputError(f"{table.path}: {'; '.join(problems)}")

    @property
    def indices(self) -> list[int]:
        """Every column that `convert` needs."""
        sources = (source for sources in self.sources.values() for source in sources)
        return sorted({index for source in sources for index in (source.index, *source.twins)})

    def describe(self) -> dict[str, str]:
        """Say where each signal comes from, as in `GenTq [kN-m]`."""
        return {
            signal: ", ".join(f"{self.table.columns[s.index].name} [{s.unit}]" for s in sources)
            for signal, sources in self.sources.items()
        }

    def convert(self, block: Block) -> dict[str, Array]:
        """Turn a block of columns into signals in SI."""
        signals = {}
        for signal, sources in self.sources.items():
            for source in sources:
                self._compare_twins(signal, source, block)
            with np.errstate(all="ignore"):
                total = np.sum([block[source.index] * source.factor for source in sources], axis=0)
                signals[signal] = total % math.tau if signal in ENCODERS else total / len(sources)
        return signals

    def require(self, needed: Sequence[str]) -> None:
        """Refuse the file unless it has each of `needed`; an entry may be `this or that`."""
        missing = [entry for entry in needed if not self.sources.keys() & entry.split(" or ")]
        if not missing:
            return
        signals = [signal for entry in missing for signal in entry.split(" or ")]
        for signal in signals:
            if signal in self._defects:
                raise InputError(f"{self.table.path}: no {signal}: {self._defects[signal]}")
            if signal in self._options.ignore:
                raise InputError(f"--ignore {signal}: the observer cannot do without it")
        lacks = ", no ".join(" or ".join(map(_with_channel, e.split(" or "))) for e in missing)
        rate = ", or give --sample-rate HZ" if "time" in missing else ""
        raise InputError(
            f"{self.table.path}: no {lacks}. If it has another name here, use "
            f"--map {signals[0]}=COLUMN{rate}; {list_columns(self.table)}"
        )

    def require_inputs(self) -> None:
        """Refuse the file unless the observer can run on it."""
        time = [] if self._options.sample_rate_hz else ["time"]
        self.require(time + missing_inputs(set(self.sources)))

    def _bind(self, signal: str) -> None:
        sources = []
        for index, *twins in self._mapped.get(signal) or self._recognised(signal):
            column = self.table.columns[index]
            if signal in INPUTS and names.simulation_only(column.name):
                raise ValueError(
                    f"{self._label(index)} is a reference that no turbine measures, so it may "
                    f"not feed the estimate as {signal}"
                )
            defect = column.defect
            if (column.unit or "").upper() == "INVALID":
                defect = "has the unit INVALID: the simulation did not compute it"
            elif twins and signal not in _NEEDED:
                defect = f"shares its name with column {twins[0] + 1} (use --map '{signal}=#N')"
            if not defect:
                sources.append(Source(index, *self._unit(signal, index), tuple(twins)))
                continue
            self._defects[signal] = f"{self._label(index)} {defect}"
            if signal in self._mapped:
                raise ValueError(self._defects[signal])
            self.table.note(f"{self._defects[signal]}; it is left out")
        if sources:
            self.sources[signal] = sources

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
        return [found] if found else []

    def _unit(self, signal: str, index: int) -> tuple[str, float]:
        column = self.table.columns[index]
        if signal == "time" and column.dated:
            return f"s from {column.first_stamp}", 1.0
        unit = self._options.units.get(signal) or self._options.units.get(_family(signal))
        unit = unit or self._stated_unit(signal, index)
        unit = unit or self._default_unit(signal, index)
        if signal in ENCODERS and names.plain(unit) in _COUNTS and unit != "°":
            if signal not in self._options.counts_per_turn:
                raise ValueError(
                    f"{self._label(index)} is in encoder counts: give --counts-per-turn "
                    f"{signal}=N, or --ignore {signal}"
                )
            return "counts", math.tau / self._options.counts_per_turn[signal]
        try:
            return unit, SIGNALS[signal].to_si(unit)
        except ValueError as error:
            garbled = "" if unit.isascii() else ", or --encoding if the unit is garbled"
            raise ValueError(
                f"{self._label(index)}: {error} with --unit {signal}=UNIT{garbled}"
            ) from None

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
        match, default = self._matches[index], SIGNALS[signal].default_unit
        if match and match.kinship == names.Kinship.OWN_NAME and match.signal == signal:
            return default
        if match and match.kinship != names.Kinship.OWN_NAME:
            raise ValueError(f"{self._label(index)} has no unit: give --unit {signal}=UNIT")
        self.table.note(
            f"{self._label(index)} has no unit, so it is read in {default}, the default for "
            f"{signal}; --unit {signal}=UNIT says otherwise"
        )
        return default

    def _compare_twins(self, signal: str, source: Source, block: Block) -> None:
        for twin in source.twins:
            same_unit = self.table.columns[twin].unit == self.table.columns[source.index].unit
            if not (same_unit and np.array_equal(block[twin], block[source.index], equal_nan=True)):
                raise InputError(
                    f"{self.table.path}: {self._label(source.index)} and {self._label(twin)} "
                    f"both name {signal}, and differ: choose one with "
                    f"--map '{signal}=#{source.index + 1}' or --map '{signal}=#{twin + 1}'"
                )

    def _label(self, index: int) -> str:
        return f"column {index + 1} ({self.table.columns[index].name[:60]})"


def find_columns(table: Table, wanted: str, origin: str) -> list[int]:
    """Find the columns that the user calls `wanted`: a name, a whole heading, or `#N`."""
    if re.fullmatch(r"#\d{1,9}", wanted):
        if not 1 <= int(wanted[1:]) <= len(table.columns):
            raise InputError(f"{table.path}: {origin}: the file has {len(table.columns)} columns")
        return [int(wanted[1:]) - 1]
    headings = [(column.name, f"{column.name} [{column.unit}]") for column in table.columns]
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
    shown = ", ".join(column.name[:40] for column in table.columns[:_LISTED_COLUMNS])
    more = len(table.columns) - _LISTED_COLUMNS
    return f"the columns are {shown}" + (f" and {more} more" if more > 0 else "")


def _family(signal: str) -> str:
    return "pitch" if signal in BLADES else signal


def _with_channel(signal: str) -> str:
    channels = SIGNALS[BLADES[0] if signal == "pitch" else signal].fast_channels
    return f"{signal} ({channels[0]})" if channels and signal != "time" else signal
