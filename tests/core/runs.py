"""Runs that the tests of the kernel share."""

from dataclasses import replace
from functools import cache

import numpy as np
from windobs_hil.faults import inject, parse_fault

from windobs import Observer, Quality, SensorStatus, load_bundle
from windobs.estimate import status_numbers
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_trace, read_truth
from windobs_files.scoring import score
from windobs_files.trace import DATA, Trace
from windobs_hil.plant import wind
from windobs_hil.plant.simulation import simulate
from windobs_hil.plant.supervisor import scenario_events

BUNDLE = load_bundle()
MACHINE = BUNDLE.machine
DRIVETRAIN = ("rotor_speed", "generator_speed", "generator_torque", "pitch")


@cache
def shipped(name):
    """A shipped OpenFAST trace and its truth."""
    path = DATA / f"nrel5mw_{name}.outb"
    return read_trace(path), read_truth(path)


@cache
def simulated(speed, scenario="production", duration_s=200.0, density=None):
    turbine = load_turbine("nrel5mw")
    gusty = wind.turbulent(turbine, speed, duration_s)
    trace = simulate(turbine, gusty, duration_s, scenario_events(scenario), air_density=density)
    return trace, trace.truth


def only(trace, *names):
    return replace(trace, signals={name: trace.signals[name] for name in names})


def changed(trace, **signals):
    return replace(trace, signals=trace.signals | signals)


def rows_of(trace, rows):
    return Trace(trace.name, trace.time[rows], {k: v[rows] for k, v in trace.signals.items()})


def spoiled(trace, *specs):
    return inject(trace, map(parse_fault, specs), MACHINE)


def estimate(trace, bundle=BUNDLE, **options):
    return Observer(bundle, **options).run(trace.time, **trace.inputs)


def scored(trace, truth, bundle=BUNDLE):
    found = estimate(trace, bundle)
    return score(trace.time, found["wind_speed"], found["wind_speed_std"], found["quality"], truth)


def good(estimates):
    return estimates["quality"] == Quality.GOOD


def statuses(estimates, signal):
    """The health that a signal had in these rows."""
    return set(map(SensorStatus, np.unique(status_numbers(estimates, signal))))
