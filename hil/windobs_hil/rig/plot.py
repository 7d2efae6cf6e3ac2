"""One replay as a picture: what the PLC served, and what the subscriber received."""

from pathlib import Path

import numpy as np

from windobs.common import page
from windobs.common.units import DEG, RPM
from windobs.estimate import Quality
from windobs_hil.plc import Program
from windobs_hil.rig.evaluation import Result


def save_plot(path: Path, program: Program, result: Result) -> None:
    """Write a PNG file. The program must have rotor speed."""
    time, held, truth = result.timeline.held_time, result.timeline.held, result.truth
    good = held["quality"] == Quality.GOOD
    wind, band = np.where(good, held["wind_speed"], np.nan), 2 * held["wind_speed_std"]
    score, signals = result.run.score, program.trace.signals
    with page.figure(6.4) as figure:
        top, middle, bottom = figure.subplots(3, sharex=True, height_ratios=(3.6, 1, 1))
        if truth is not None:
            top.plot(time, truth.at(time), color=page.INK, linewidth=1.6, label="True wind")
        top.plot(time, wind, color=page.BLUE, linewidth=1.6, label="windobs, at the subscriber")
        top.fill_between(time, wind - band, wind + band, alpha=0.2, linewidth=0, label="±2 σ")
        if truth is not None and truth.rosco is not None:
            rosco = np.interp(time, truth.time, truth.rosco)
            top.plot(time, rosco, "--", color=page.GREY, zorder=1, label="ROSCO's Kalman filter")
        shade = {"color": page.AMBER, "alpha": 0.15, "linewidth": 0, "label": "Flagged not good"}
        top.fill_between(time, 0, 1, where=~good, transform=top.get_xaxis_transform(), **shade)
        top.set_title(
            f"{program.name}, {result.run.setting}: RMS error {score.good_rms:.2f} m/s, "
            f"lag {score.lag_s:.2f} s"
        )
        top.set_ylabel("Wind speed (m/s)")
        top.legend(loc="upper right")
        middle.plot(program.time, signals["rotor_speed"] / RPM, color=page.GREEN)
        middle.set_ylabel("Rotor (rpm)")
        bottom.plot(program.time, program.trace.pitch / DEG, color=page.PURPLE)
        bottom.set(ylabel="Pitch (deg)", xlabel="Time (s)", xlim=program.time[[0, -1]])
        figure.align_ylabels()
        figure.savefig(path, format="png", dpi=120)
