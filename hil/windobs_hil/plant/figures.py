"""Pictures of a simulation, of the plant's validation, and of the paper's experiments."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from windobs.common import page
from windobs.common.units import DEG, RPM
from windobs.errors import printable
from windobs_files.trace import Trace, Truth
from windobs_hil.plant.validation import Comparison

_MAX_POINTS = 100_000


@contextmanager
def _picture(path: Path, height_in: float) -> Iterator[Figure]:
    with page.figure(height_in) as figure:
        yield figure
        page.save_picture(figure, path)


def draw_simulation(path: Path, trace: Trace) -> None:
    """Wind, speed, pitch, torque and tower deflection over time."""
    signals, shown = trace.signals, slice(None, None, 1 + len(trace.time) // _MAX_POINTS)
    curves = {
        "Wind (m/s)": signals["reference_wind"],
        "Rotor (rpm)": signals["rotor_speed"] / RPM,
        "Pitch (deg)": signals["pitch"] / DEG,
        "Generator (kNm)": signals["generator_torque"] / 1e3,
        "Tower top (m)": trace.extras["tower_deflection"],
    }
    with _picture(path, 8) as figure:
        panels = figure.subplots(len(curves), sharex=True)
        panels[0].plot(trace.time[shown], signals["anemometer"][shown], color=page.GREY, lw=0.5)
        for panel, (label, values) in zip(panels, curves.items(), strict=True):
            panel.plot(trace.time[shown], values[shown], color=page.BLUE)
            panel.set_ylabel(label)
        panels[0].legend(["Anemometer", "Over the rotor"], ncols=2)
        panels[0].set_title(printable(trace.name), parse_math=False)
        panels[-1].set_xlabel("Time (s)")
        figure.align_ylabels()


def draw_validation(path: Path, runs: Mapping[str, list[Comparison]]) -> None:
    """A column per run, and a row per quantity."""
    height = max(map(len, runs.values()))
    with _picture(path, 0.6 + 2 * height) as figure:
        columns = figure.subplots(height, len(runs), sharex="col", squeeze=False).T
        for panels, (name, comparisons) in zip(columns, runs.items(), strict=True):
            for panel, found in zip(panels, comparisons, strict=False):
                panel.plot(found.time, found.reference, found.time, found.plant, lw=0.8)
                panel.set_ylabel(f"{found.name.replace('_', ' ').capitalize()} ({found.unit})")
            panels[0].set_title(printable(name), parse_math=False)
            panels[-1].set_xlabel("Time (s)")
        figure.legend(["Reference run", "Eight-state plant"], loc="outside upper right", ncols=2)
        figure.align_ylabels()


def draw_experiment(
    path: Path, title: str, trace: Trace, truth: Truth, estimates: NDArray[Any]
) -> None:
    """The true states beside the observer's. Its first swing runs off the scale."""
    time, signals, settled = trace.time, trace.signals, trace.time >= trace.time[0] + 5
    states = {
        "torsion": ("Torsion (mrad)", 1e3),
        "rotor_speed": ("Rotor speed (rad/s)", 1.0),
        "generator_speed": ("Generator speed (rad/s)", 1.0),
    }
    with _picture(path, 7.5) as figure:
        panels = figure.subplot_mosaic(
            [["wind", "wind"], ["torsion", "pitch"], ["rotor_speed", "generator_speed"]],
            height_ratios=(1.8, 1, 1),
        )
        wind = panels["wind"]
        wind.plot(time, signals["anemometer"], color=page.GREY, lw=0.4, label="Wind at the hub")
        pairs = {"wind": ("Wind (m/s)", truth.at(time), estimates["state_wind_speed"])}
        for name, (label, scale) in states.items():
            pairs[name] = (label, scale * signals[name], scale * estimates[f"state_{name}"])
        for name, (label, true, estimated) in pairs.items():
            panels[name].plot(time, true, color=page.BLUE, lw=1.4, label="True (OpenFAST)")
            panels[name].plot(time, estimated, color=page.RED, lw=0.8, label="Estimated")
            seen = [true, estimated, *([signals["anemometer"]] if name == "wind" else [])]
            low, high = np.nanmin(np.array(seen)[:, settled]), np.nanmax(np.array(seen)[:, settled])
            panels[name].set(ylabel=label, ylim=(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low))
        panels["pitch"].plot(time, signals["pitch"] / DEG, color=page.BLUE)
        panels["pitch"].set_ylabel("Pitch (deg)")
        for panel in panels.values():
            panel.set_xlabel("Time (s)")
        wind.set_title(title)
        figure.legend(handles=wind.get_lines(), loc="outside upper right", ncols=3)
        figure.align_ylabels()
