"""Healthy runs with a true wind, into which campaigns inject their faults."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from windobs.errors import InputError
from windobs_design.turbine import Turbine, load_turbine
from windobs_files.readers import ReadOptions, read_with_truth
from windobs_files.trace import DATA, Trace, Truth
from windobs_hil.plant import wind
from windobs_hil.plant.simulation import simulate
from windobs_hil.plant.supervisor import Event, parse_event

LEAST_TRACE_S = 100.0


class Record(NamedTuple):
    trace: Trace
    truth: Truth


def read_record(path: Path, options: ReadOptions | None = None) -> Record:
    """Read a trace that is long enough for a campaign, and its truth."""
    trace, truth = read_with_truth(path, options or ReadOptions())
    if truth is None:
        raise InputError(f"{path}: needs a reference_wind, or {path.stem}.truth.csv beside it")
    if trace.time[-1] - trace.time[0] < LEAST_TRACE_S:
        raise InputError(f"{path}: the campaign needs at least {LEAST_TRACE_S:g} s")
    return Record(trace, truth)


def simulated(
    turbine: Turbine,
    speed: float,
    duration_s: float,
    events: Sequence[Event] = (),
    seed: int = 0,
    **options: Any,
) -> Record:
    """Run the built-in plant in turbulence, with its demands. `options` are those of `simulate`."""
    turbulent = wind.turbulent(turbine, speed, duration_s, seed)
    trace = simulate(turbine, turbulent, duration_s, events, demands=True, **options)
    assert trace.truth is not None
    return Record(replace(trace, name=f"simulated {speed:g} m/s"), trace.truth)


def own_records(seed: int = 0) -> list[Record]:
    """The NREL 5 MW in OpenFAST and in the built-in plant: production, stops and restarts."""
    turbine = load_turbine("nrel5mw")
    records = [read_record(DATA / f"nrel5mw_{name}.outb") for name in ("turb18", "stop16")]
    records += [simulated(turbine, speed, 600.0, seed=seed) for speed in (7, 10, 12, 15, 22)]
    for speed, stop in ((9, "stop"), (17, "grid-loss")):
        events = [parse_event(f"{stop}@70"), parse_event("run@110")]
        trace, truth = simulated(turbine, speed, 300.0, events, seed)
        records.append(Record(replace(trace, name=f"{trace.name} with a {stop}"), truth))
    return records
