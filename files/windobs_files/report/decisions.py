"""The report's part on the values to decide on: means, power, and the anemometer's gain."""

import math

import numpy as np

from windobs.common import page
from windobs.common.units import DEG, RPM
from windobs.estimate import STATUS_FIELDS, ValueStatus
from windobs_files.display import with_unit
from windobs_files.report.curves import Curves
from windobs_files.report.figures import TimeAxis

# By panel: its label, its unit in SI, its height, and its series with their labels and colours.
_PANELS = (
    (
        "Wind speed (m/s)",
        1.0,
        1.9,
        (
            ("wind_speed_30s", "30 s mean", page.BLUE),
            ("wind_speed_10min", "10-minute mean", page.INK),
            ("gust_10min", "Gust", page.RED),
        ),
    ),
    (
        "Power (kW)",
        1e3,
        1.9,
        (("turbine_power", "Actual", page.BLUE), ("available_power", "Available", page.PURPLE)),
    ),
    ("Speed (rpm)", RPM, 0.9, (("turbine_speed", "", page.BLUE),)),
    ("Pitch (deg)", DEG, 0.9, (("turbine_pitch", "", page.BLUE),)),
)
_MEANS = {
    "wind_speed_3s": "3 s mean",
    "wind_speed_30s": "30 s mean",
    "wind_speed_10min": "10-minute mean",
    "gust_10min": "Gust in 10 minutes",
}
_STATUSES = {
    ValueStatus.SUBSTITUTE: ", wholly or partly from the anemometer",
    ValueStatus.INCOMPLETE: ", from an incomplete window",
}


def timeline(curves: Curves) -> str | None:
    """The means, available beside actual power, and the turbine's speed and pitch."""
    panels = [panel for panel in _PANELS if any(curves.envelope(line[0]) for line in panel[3])]
    if not panels:
        return None
    axis, heights = TimeAxis(curves), [panel[2] for panel in panels]
    with page.figure(sum(heights) + 0.9) as figure:
        rows = figure.subplots(len(panels), sharex=True, height_ratios=heights, squeeze=False)[:, 0]
        for axes, (title, unit, _, lines) in zip(rows, panels, strict=True):
            for name, label, colour in lines:
                if (series := curves.envelope(name)) is None:
                    continue
                axes.plot(axis.bins, series.mean / unit, color=colour, label=label)
                if name == "available_power" and (std := curves.envelope(f"{name}_std")):
                    low, high = (np.maximum(series.mean + k * std.mean, 0) / unit for k in (-2, 2))
                    axes.fill_between(
                        axis.bins, low, high, color=colour, alpha=0.15, linewidth=0, label="±2 σ"
                    )
            if len(lines) > 1:
                axes.legend(loc="lower right", bbox_to_anchor=(1, 0.96), ncols=3, borderpad=0)
            axes.set_ylabel(title)
        rows[-1].set(xlabel=axis.label, xlim=axis.span)
        figure.align_ylabels()
        return page.embed(figure)


def transfer_function(curves: Curves) -> str | None:
    """The anemometer's gain against wind speed."""
    if not curves.gains:
        return None
    winds, gains = zip(*sorted(curves.gains.items()), strict=True)
    with page.figure(2.0) as figure:
        axes = figure.subplots()
        axes.axhline(1, color=page.GREY, linewidth=0.8)
        axes.plot(winds, gains, "o-")
        axes.set(xlabel="Wind speed (m/s)", ylabel="Anemometer's gain")
        axes.set(xlim=(0, max(winds[-1] + 2, 20)))
        axes.set(ylim=(min(*gains, 1) - 0.05, max(*gains, 1) + 0.05))
        return page.embed(figure)


def facts(curves: Curves) -> dict[str, str]:
    """The values at the end of the run, and the energies."""
    if (last := curves.last) is None:
        return {}
    rows = {
        f"{title} at the end": with_unit(last[name], "m/s", ".1f")
        + _STATUSES.get(ValueStatus(last[STATUS_FIELDS[name]]), "")
        for name, title in _MEANS.items()
        if not math.isnan(last[name])
    }
    rows["The rotor's share in the last 10 minutes"] = with_unit(
        100 * last["rotor_share_10min"], "%", ".0f"
    )
    actual, available = curves.envelope("turbine_power"), curves.envelope("available_power")
    if actual and available and (both := np.isfinite(actual.mean + available.mean)).any():
        given, possible = (s.mean[both].sum() * curves.bin_s / 3.6e6 for s in (actual, available))
        rows["Energy while both powers were known"] = (
            f"{given:,.1f} kWh of {possible:,.1f} kWh available"
        )
    return rows
