"""The paper's two experiments, on OpenFAST runs of the NREL 5 MW."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windobs.bundle import Bundle, load_bundle
from windobs.observer import Observer
from windobs_design.paper import design_paper
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_trace, read_truth
from windobs_files.scoring import Score, score
from windobs_files.trace import DATA, Trace, Truth

EXPERIMENTS = {"gust": "nrel5mw_gust18.outb", "turbulence": "nrel5mw_turb18.outb"}
WRONG_START = (0.1, 0.0, 0.0, 1.0)  # The paper's first (θs, ωr, ωg, v).


class Outcome(NamedTuple):
    """One run of an observer. The score is of its raw state, whatever the quality flag says."""

    trace: Trace
    truth: Truth
    estimates: NDArray[Any]
    score: Score


def paper_bundle(observer: str) -> Bundle:
    """The shipped bundle with one of the paper's observers, which spares the certified design."""
    shipped = load_bundle("nrel5mw")
    gains = design_paper(load_turbine("nrel5mw"), observer, shipped.rate_hz)
    return Bundle.model_validate(shipped.model_dump() | {"observer": observer, "paper": gains})


def flank_delays(outcome: Outcome) -> tuple[float, float]:
    """How late the estimate passes half of the gust's height, rising and falling, in s.

    This is the offset that one reads from a plot. `Score.lag_s` fits one shift to the whole run.
    """
    time, estimate = outcome.trace.time, outcome.estimates["state_wind_speed"]
    truth, settled = outcome.truth.at(time), time >= time[0] + outcome.score.settle_s
    half = (np.nanmedian(truth) + np.nanmax(truth)) / 2
    true, found = (time[settled & (wind > half)] for wind in (truth, estimate))
    return (found[0] - true[0], found[-1] - true[-1]) if len(found) else (np.nan, np.nan)


def run_experiment(name: str, bundle: Bundle) -> Outcome:
    """Run one of EXPERIMENTS from the paper's wrong initial state."""
    path = DATA / EXPERIMENTS[name]
    trace, truth = read_trace(path), read_truth(path)
    assert truth is not None  # It ships beside the trace.
    estimates = Observer(bundle, WRONG_START).run(trace.time, **trace.inputs)
    zeros = np.zeros(len(trace.time))
    found = score(trace.time, estimates["state_wind_speed"], zeros, zeros, truth)
    return Outcome(trace, truth, estimates, found)
