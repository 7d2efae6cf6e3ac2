"""Where a turbine's torque reveals the wind: the map in the design report."""

import math

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from windobs.bundle import Bundle
from windobs.bundle.drivetrain import Array
from windobs.common import page
from windobs.common.units import RPM

SPEEDS = (0.1, 0.5, 1.0)  # Per rated speed: idling, running up, and generating.
WIND = np.linspace(1.0, 45.0, 177)
TORQUE_ERROR = 0.01  # Per rated torque. The map shows how much wind that is worth.
LEVELS_M_S = (0.0, 0.03, 0.05, 0.1, 0.2, 0.5)


def observable(bundle: Bundle, speed: float, pitch: Array, wind: Array) -> np.ndarray:
    """Whether these points lie in the certified region, and only one wind gives their torque."""
    region, machine, columns = bundle.certified.region, bundle.machine, bundle.rotor.pitch
    tsr = speed * machine.rotor_radius_m / wind
    cell = np.clip(np.searchsorted(columns, pitch, side="right") - 1, 0, len(columns) - 2)
    first, last = np.transpose(region.tsr_spans(bundle.rotor))[:, cell]
    premise = machine.air_density_kg_m3 * speed * np.array(region.scales)[cell]
    inside = (region.premises[0] <= premise) & (premise <= region.premises[-1])
    inside &= (columns[0] <= pitch) & (pitch <= columns[-1])
    if region.coasting_tsr:
        last = np.minimum(last, np.interp(pitch, columns, region.coasting_tsr))
    first = np.maximum(first, np.interp(pitch, columns, region.unique_tsr))
    return np.asarray(inside & (first < tsr) & (tsr < last))


def draw_observability(bundle: Bundle) -> str:
    """For each of SPEEDS, draw the winds and pitches at which the estimate can be good."""
    machine, rotor = bundle.machine, bundle.rotor
    degrees = np.arange(-4.75, 90, 0.5)
    pitch, wind = np.meshgrid(np.radians(degrees), WIND)
    cq = RegularGridInterpolator((rotor.tsr, rotor.pitch), rotor.cq, bounds_error=False)
    per_cq = machine.air_density_kg_m3 * math.pi * machine.rotor_radius_m**3 / 2
    with page.figure(3.9) as drawing:
        panels = drawing.subplots(1, len(SPEEDS), sharey=True)
        for axes, share in zip(panels, SPEEDS, strict=True):
            speed = share * machine.rated_rotor_speed
            torque = per_cq * wind**2 * cq((speed * machine.rotor_radius_m / wind, pitch))
            torque /= machine.rated_shaft_torque
            slope = np.maximum(np.gradient(torque, WIND, axis=0), 1e-9)
            error = np.ma.array(TORQUE_ERROR / slope, mask=~observable(bundle, speed, pitch, wind))
            shown = axes.contourf(degrees, WIND, error, LEVELS_M_S, cmap="viridis", extend="max")
            if np.isfinite(torque).any():
                axes.contour(degrees, WIND, torque, [0, 1], colors=page.RED, linestyles=["-", "--"])
            axes.set(title=f"{speed / RPM:.1f} rpm", xlabel="Pitch [deg]", ylim=(0, WIND[-1]))
        panels[0].set(ylabel="Wind [m/s]")
        drawing.colorbar(shown, ax=panels, label="Wind per 1 % of rated torque [m/s]")
        return page.embed(drawing)
