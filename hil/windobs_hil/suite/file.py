"""Suite files: their keys, and the cases that they stand for."""

import argparse
import math
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Annotated, Any, NoReturn, Self

from pydantic import BeforeValidator, Field, StrictBool, StrictInt, model_validator

from windobs.bundle import BUILT_IN, Bundle, load_bundle
from windobs.common.files import read_text, relative_to
from windobs.common.schema import Table, read_toml, validate
from windobs.errors import InputError, suggest
from windobs.signals import INPUTS
from windobs_design.turbine import Turbine
from windobs_files.faults import parse_fault
from windobs_files.readers import (
    add_read_arguments,
    add_truth_arguments,
    read_mast_options,
    read_options,
)
from windobs_files.trace import locate
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.closed_loop.supervisors import supervisor_file
from windobs_hil.plant.scenario import Scenario
from windobs_hil.plc import PROTOCOLS
from windobs_hil.rig.subscriber import SUBSCRIBERS
from windobs_hil.sensors import Sensors
from windobs_hil.suite.case import Case, Simulated, Source, TraceFile, Wires, spelled_as_keys
from windobs_hil.suite.expect import Expect, Number, one_of

FORMAT_VERSION = 1
SHIPPED = {"acceptance": Path(__file__).with_name("acceptance.toml")}

_OF_THE_WIRES = ("protocol", "subscriber", "lock_step", "rate")
_IN_REAL_TIME = ("max_latency", "max_stale", "max_difference")
_OF_A_LOOP = ("max_overrun", "max_downtime")
_CASE_HEADER = re.compile(r"\s*\[\[\s*case\s*\]\]")

Signal = Annotated[str, one_of("signal", INPUTS)]


def _listed(value: Any) -> Any:
    return [value] if isinstance(value, str) else value


def _as_table(value: Any) -> Any:
    return {"name": value} if isinstance(value, str) else value


class CaseKeys(Table):
    """One `[[case]]`."""

    name: str = Field(min_length=1, max_length=200)
    trace: str | None = None
    truth: str | None = None
    read: str = ""
    scenario: Annotated[Scenario, BeforeValidator(_as_table)] | None = None
    bundle: str | None = None
    start: Number = -math.inf
    end: Number = math.inf
    sensors: Annotated[
        tuple[Annotated[str, one_of("signal", (*INPUTS, "all", "fewest"))], ...],
        BeforeValidator(_listed),
    ] = ("all",)
    needs: Annotated[tuple[Signal, ...], BeforeValidator(_listed)] = ()
    needs_pitch: Number = -math.inf
    encoders: StrictBool = False
    noise: StrictBool = False
    seed: StrictInt = Field(default=0, ge=0)
    faults: Annotated[tuple[str, ...], BeforeValidator(_listed)] = ()
    wires: StrictBool = False
    protocol: Annotated[str, one_of("protocol", PROTOCOLS)] = PROTOCOLS[0]
    subscriber: Annotated[str, one_of("subscriber", SUBSCRIBERS)] = SUBSCRIBERS[0]
    lock_step: StrictBool | None = None
    rate: Number | None = None
    expect: Expect = Expect()

    @model_validator(mode="after")
    def _check_together(self) -> Self:
        given, expected = self.model_fields_set, self.expect.model_fields_set
        if (self.trace is None) == (self.scenario is None):
            raise ValueError("needs either a trace or a scenario")
        if self.start >= self.end:
            raise ValueError("start must come before end")
        if len(self.sensors) != 1 and not set(INPUTS) >= set(self.sensors) > set():
            raise ValueError('sensors: must be "all", "fewest", or a list of signals')
        closed = self.scenario is not None and self.scenario.is_closed_loop
        for keys, allowed, need in (
            (given & {"truth", "read"}, self.trace, "needs a trace"),
            (given & {*_OF_THE_WIRES}, self.wires, "needs wires = true"),
            (expected & {*_IN_REAL_TIME, "min_samples"}, self.wires, "needs wires = true"),
            (expected & {*_OF_A_LOOP}, closed, "needs a scenario with a supervisor"),
            (given & {"start"}, not closed, "does not go with a closed loop, which starts at 0"),
        ):
            if keys and not allowed:
                raise ValueError(f"{min(keys)} {need}")
        return self


class _SuiteKeys(Table):
    format_version: StrictInt = FORMAT_VERSION
    name: str | None = None
    bundle: str | None = None
    turbine: str | None = None
    case: list[dict[str, Any]] = Field(min_length=1)


class _ReadParser(argparse.ArgumentParser):
    """The key `read` holds the options that `estimate` would need for the trace."""

    def __init__(self) -> None:
        super().__init__(add_help=False, allow_abbrev=False)
        add_read_arguments(self)
        add_truth_arguments(self)

    def error(self, message: str) -> NoReturn:
        raise InputError(message)


@dataclass(frozen=True)
class SuiteFile:
    """Paths in it are relative to its folder. `places` say where each case stands."""

    path: Path
    name: str
    bundle: str | None
    turbine: str | None
    keys: list[CaseKeys]
    places: list[str]

    @classmethod
    def read(cls, name: str | Path) -> Self:
        """Read the file of that name, or else the shipped suite."""
        path = Path(name) if Path(name).is_file() else SHIPPED.get(str(name), Path(name))
        data = read_toml(path)
        version = data.get("format_version", FORMAT_VERSION)
        if type(version) is int and version != FORMAT_VERSION:
            raise InputError(
                f"{path}: suite format {version} is unknown to this release, which reads format "
                f"{FORMAT_VERSION}"
            )
        if isinstance(data.get("case"), dict):
            raise InputError(f"{path}: a case begins with [[case]], in two pairs of brackets")
        suite, place = validate(_SuiteKeys, data, path), _Places(path)
        keys, places, names = [], [], set()
        for number, table in enumerate(suite.case):
            try:
                keys.append(validate(CaseKeys, table, ""))
            except InputError as error:
                wrong = re.search(r"unknown key '([^']*)'", str(error))
                wrong = wrong or re.search(r"(\w+)(?:\.\d+)?(?:: | needs)", str(error))
                raise InputError(f"{place(number, table, wrong and wrong[1])}{error}") from None
            places.append(place(number, table))
            if keys[-1].name in names:
                raise InputError(f"{places[-1]}: an earlier case has the same name")
            names.add(keys[-1].name)
        bundle, turbine = (_file_or_name(path, key) for key in (suite.bundle, suite.turbine))
        return cls(path, suite.name or path.stem, bundle, turbine, keys, places)

    @property
    def needs_plant(self) -> bool:
        return any(keys.scenario for keys in self.keys)

    def only(self, text: str) -> Self:
        """The cases whose names contain the text."""
        kept = [i for i, keys in enumerate(self.keys) if text.casefold() in keys.name.casefold()]
        if not kept:
            near = suggest(text, (keys.name for keys in self.keys[:20]))
            raise InputError(f"{self.path}: no case's name contains {text!r}: {near}")
        return replace(
            self, keys=[self.keys[i] for i in kept], places=[self.places[i] for i in kept]
        )

    def cases(self, bundle: str, turbine: Turbine | None, overrule: bool = False) -> list[Case]:
        """With `overrule`, the bundle also replaces those that single cases name."""
        cases, load = [], cache(load_bundle)
        for keys, place in zip(self.keys, self.places, strict=True):
            name = (None if overrule else _file_or_name(self.path, keys.bundle)) or bundle
            with _at(place):
                cases.append(self._case(keys, name, load(name), turbine))
        return cases

    def _case(self, keys: CaseKeys, bundle: str, loaded: Bundle, turbine: Turbine | None) -> Case:
        faults = tuple(parse_fault(spec, "faults:") for spec in keys.faults)
        links = [fault for fault in faults if fault.target == "link"]
        timed = links or any(getattr(keys.expect, k) not in (None, math.inf) for k in _IN_REAL_TIME)
        if links and not keys.wires:
            raise InputError(f"faults: {links[0]} needs wires = true")
        if timed and keys.lock_step:
            raise InputError("link faults, latency and stale data need lock_step = false")
        lock_step = not timed if keys.lock_step is None else keys.lock_step
        wires = Wires(keys.protocol, keys.subscriber, lock_step, keys.rate) if keys.wires else None
        named_set = keys.sensors[0] in ("all", "fewest")
        signals = keys.sensors[0] if named_set else keys.sensors
        sensors = Sensors(signals, keys.encoders, keys.seed if keys.noise else None)
        source: Source
        plan = None
        if keys.scenario:
            assert turbine is not None
            scenario = self._scenario(keys.scenario, keys, loaded)
            faults, source = (*scenario.faults, *faults), Simulated(turbine, scenario)
            plan = Plan(turbine, scenario, faults, sensors) if scenario.is_closed_loop else None
            with spelled_as_keys():
                scenario.check()
        else:
            source = self._trace_file(keys, loaded)
        window = keys.start, keys.end
        return Case(
            keys.name,
            bundle,
            source,
            keys.expect,
            faults,
            *window,
            sensors,
            wires,
            keys.needs,
            plan,
            keys.needs_pitch,
        )

    def _scenario(self, scenario: Scenario, keys: CaseKeys, loaded: Bundle) -> Scenario:
        usual: dict[str, Any] = {
            "seed": keys.seed,
            "rate": keys.rate or loaded.rate_hz,
        }
        if scenario.is_closed_loop and keys.end < math.inf:
            usual["duration"] = keys.end
        update = {k: v for k, v in usual.items() if k not in scenario.model_fields_set}
        if scenario.wind_file:
            update["wind_file"] = relative_to(self.path.parent, str(scenario.wind_file))
        file, function = supervisor_file(scenario.supervisor)
        if file:
            update["supervisor"] = f"{relative_to(self.path.parent, str(file))}:{function}"
        return scenario.model_copy(update=update)

    def _trace_file(self, keys: CaseKeys, loaded: Bundle) -> TraceFile:
        assert keys.trace is not None
        path = relative_to(self.path.parent, keys.trace)
        if not path.exists() and (shipped := locate(keys.trace)) != Path(keys.trace):
            path = shipped
        try:
            args = _ReadParser().parse_args(shlex.split(keys.read))
            options, mast = read_options(args, loaded.machine), read_mast_options(args)
        except ValueError as error:
            raise InputError(f"read: {error}") from None
        written = keys.truth or args.truth
        truth = relative_to(self.path.parent, str(written)) if written else None
        for key, file in (("trace", path), ("truth", truth)):
            if file and not file.exists():
                raise InputError(f"{key}: there is no file {file}")
        return TraceFile(path, options, truth, mast)


def _file_or_name(suite: Path, written: str | None) -> str | None:
    if written is None or written in BUILT_IN:
        return written
    return str(relative_to(suite.parent, written))


class _Places:
    """Names a case, with the line of its header, or of the first `key` below that."""

    def __init__(self, path: Path) -> None:
        self._path, self._lines = path, read_text(path).split("\n")
        headers = (index for index, line in enumerate(self._lines) if _CASE_HEADER.match(line))
        self._starts = [*headers, len(self._lines)]

    def __call__(self, number: int, table: dict[str, Any], key: str | None = None) -> str:
        name = table.get("name")
        case = f"case {number + 1}" + (f" ({name[:60]!r})" if isinstance(name, str) else "")
        if number + 1 >= len(self._starts):
            return f"{self._path}, {case}"
        span = range(*self._starts[number : number + 2])
        pattern = re.compile(rf"\b{re.escape(key or '')}\"?\s*=")
        found = (i for i in span if key and pattern.search(self._lines[i].partition("#")[0]))
        return f"{self._path}, line {next(found, span[0]) + 1}, {case}"


@contextmanager
def _at(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{place}: {error}") from None
