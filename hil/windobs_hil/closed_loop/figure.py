"""A closed loop as a picture, beside the same wind on the anemometer alone."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from windobs.common import page
from windobs.common.units import DEG, RPM
from windobs.errors import printable
from windobs.estimate import Quality
from windobs_files.trace import Array, Trace
from windobs_hil.closed_loop.decisions import Decisions
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.plant.supervisor import SHORT_MEAN_S

_MOST_POINTS = 3000


@contextmanager
def loop_figure(
    plan: Plan, run: Decisions, baseline: Decisions, measured: Trace, estimates: NDArray[Any]
) -> Iterator[Figure]:
    """`estimates` has a row for each of `measured`."""
    time, shown = measured.time / 60, slice(None, None, 1 + len(measured.time) // _MOST_POINTS)
    good = np.where(estimates["quality"] == Quality.GOOD, estimates["wind_speed"], np.nan)
    winds = {
        "True wind": (run.truth.at(measured.time), page.INK, 2.4),
        "windobs, where good": (good, page.BLUE, 1.2),
        "Anemometer": (measured.signals.get("anemometer"), page.RED, 1.2),
    }
    with page.figure(7.0) as figure:
        wind, *panels = figure.subplots(4, sharex=True, height_ratios=(2.6, 1, 1, 1))
        for label, (values, colour, width) in winds.items():
            if values is not None:
                means = _short_means(measured.time, values)[shown]
                wind.plot(time[shown], means, color=colour, linewidth=width, label=label)
        if run.truth.wind.max() > 0.8 * plan.scenario.cut_out:
            wind.axhline(plan.scenario.cut_out, color=page.GREY, linestyle="--", label="Cut-out")
        for panel in (wind, *panels):
            shaded = "The true wind calls for a stop" if panel is wind else None
            panel.fill_between(
                *(run.trace.time / 60, 0, 1, run.must_stop),
                **{"color": page.AMBER, "alpha": 0.14, "linewidth": 0, "label": shaded},
                transform=panel.get_xaxis_transform(),
            )
        wind.set(ylabel="Wind, 30 s mean (m/s)", ylim=(0, None))
        wind.set_title(printable(f"{plan.scenario.name}: {measured.name}"), parse_math=False)
        wind.legend(loc="lower center", ncols=5)
        _draw_turbine(panels, baseline, "On the anemometer alone", page.RED)
        _draw_turbine(panels, run, printable(f"With {run.supervisor}"), page.BLUE)
        legend = panels[0].legend(loc="lower left", bbox_to_anchor=(0, 0.96), ncols=2)
        for text in legend.get_texts():
            text.set_parse_math(False)
        panels[-1].set(xlabel="Time (min)", xlim=time[[0, -1]])
        figure.align_ylabels()
        yield figure


def _draw_turbine(panels: list[Any], run: Decisions, label: str, colour: str) -> None:
    signals = run.trace.signals
    curves = {
        "Shaft power (MW)": signals["generator_torque"] * signals["generator_speed"] / 1e6,
        "Rotor (rpm)": signals["rotor_speed"] / RPM,
        "Pitch (deg)": signals["pitch"] / DEG,
    }
    for panel, (name, values) in zip(panels, curves.items(), strict=True):
        panel.plot(run.trace.time / 60, values, color=colour, label=label)
        panel.set_ylabel(name)


def _short_means(time: Array, values: Array) -> Array:
    """Running means, which are NaN where over half of the window is."""
    first, known = np.searchsorted(time, time - SHORT_MEAN_S), np.isfinite(values)
    sums, counts = (np.r_[0, np.cumsum(x)] for x in (np.where(known, values, 0.0), known))
    count = counts[1:] - counts[first]
    enough = 2 * count > np.arange(1, len(time) + 1) - first
    return (sums[1:] - sums[first]) / np.where(enough, count, np.nan)
