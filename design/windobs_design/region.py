"""The region of speed, pitch and wind in which torque reveals the wind.

Production sets the bounds of the slope, and so the gains. The region is then every part of the
rotor map that keeps within those bounds, from fine pitch to idling.
"""

import math

import numpy as np

from windobs.bundle.certificate import cell_slopes
from windobs.bundle.certified_gains import FEATHERED_PITCH, Region
from windobs.bundle.drivetrain import Array
from windobs.bundle.rotor_map import RotorMap
from windobs.errors import InputError
from windobs_design.structure import design_point
from windobs_design.turbine import Turbine

# The rules' premises: density times speed, as shares of the turbine's own at rated speed. The
# first is that of a rotor that idles in 3 m/s.
PREMISES = (0.1, 0.55, 1.5)
# The slope may fall and rise by these factors from its value at the table's best point.
SLOPE_FACTORS = (0.28, 4.0)
# The part of the map that sets the slope's bounds.
PRODUCTION_PITCH, PRODUCTION_TSR = math.radians(35.0), 2.0
MAX_WIND_M_S = 45.0  # In this wind, a rotor without load reaches the last rule's premise.
DEEP_STALL = 0.8  # Of the tip-speed ratio with the greatest torque coefficient.
PARTS = 8  # Of a cell. At a low tip-speed ratio, the whole region is only one or two cells high.
# A stalled rotor must give this much more torque, or it can be mistaken for one that is not.
STALL_MARGIN = 1.02
RIVAL_WIND = 1.2  # Two winds that differ by less than this factor are not told apart.


def find_region(turbine: Turbine, rotor: RotorMap) -> Region:
    """At each pitch, take the run of cells with a fit slope that holds the most usable torque."""
    keys, tsr, cq = turbine.keys, np.array(rotor.tsr), np.array(rotor.cq)
    nominal, bounds = _production_slopes(turbine, rotor)
    tip_speed = keys.rated_rotor_speed * keys.rotor_radius_m
    # Far out of the wind, the slope m rises as 1 / λ, so the premise takes that factor over.
    unloaded = np.array([unloaded_tsr(tsr, column) for column in (cq[:, 1:] + cq[:, :-1]).T])
    scales = np.maximum(PREMISES[-1] * tip_speed / MAX_WIND_M_S / unloaded, 1.0).round(3)

    parts = [cell_slopes(rotor, k / PARTS, (k + 1) / PARTS) for k in range(PARTS)]
    least, greatest = (
        np.stack(ends, axis=1).reshape(-1, len(scales)) for ends in zip(*parts, strict=True)
    )
    fit = (least / scales >= bounds[0]) & (greatest / scales <= bounds[1])
    fit &= np.array(rotor.pitch[1:]) <= FEATHERED_PITCH + 1e-9
    # No steady table describes a rotor that is stalled well beyond its greatest torque.
    stalled = np.minimum(DEEP_STALL * tsr[np.argmax(cq[:, 1:], axis=0)], PRODUCTION_TSR)
    fit &= tsr[0] + np.arange(len(fit))[:, None] * (rotor.tsr_step / PARTS) >= stalled - 1e-9
    first, last = _best_runs(fit, _power(rotor).repeat(PARTS, axis=0)) / PARTS
    torques = (cq / tsr[:, None] ** 2).T  # At one speed.
    return Region(
        premises=[share * keys.air_density_kg_m3 * keys.rated_rotor_speed for share in PREMISES],
        slope_bounds=bounds,
        nominal_slope=round(nominal, 5),
        first_rows=first.tolist(),
        last_rows=last.tolist(),
        unique_tsr=[_unique_tsr(tsr, torque) for torque in torques],
        premise_scales=scales.tolist(),
        coasting_tsr=[_coasting_tsr(tsr, torque) for torque in torques],
    )


def unloaded_tsr(tsr: Array, cq: Array) -> float:
    """Where a free rotor settles: the tip-speed ratio beyond which the torque is negative."""
    driven = np.flatnonzero(cq > 0)
    if not len(driven) or driven[-1] == len(tsr) - 1:
        return float(tsr[-1] if len(driven) else tsr[0])
    row = driven[-1]
    return float(np.interp(0, cq[[row + 1, row]], tsr[[row + 1, row]]))


def _production_slopes(turbine: Turbine, rotor: RotorMap) -> tuple[float, tuple[float, float]]:
    """Return the slope at the table's best point, and its bounds while the turbine generates."""
    best, tsr, pitch = design_point(turbine), np.array(rotor.tsr), np.array(rotor.pitch)
    least, greatest = cell_slopes(rotor)
    row = int(np.clip(np.searchsorted(tsr, best.tsr), 0, len(least) - 1))
    column = int(np.clip(np.searchsorted(pitch, best.pitch), 0, least.shape[1] - 1))
    nominal = float(least[row, column] + greatest[row, column]) / 2
    if not nominal > 0:
        raise InputError(
            f"{turbine.path}: in {turbine.table_name}, torque does not rise with wind at the best "
            f"power coefficient (tip-speed ratio {best.tsr:g}), so no observer can be designed"
        )
    fit = (least >= SLOPE_FACTORS[0] * nominal) & (greatest <= SLOPE_FACTORS[1] * nominal)
    fit &= (pitch[1:] <= PRODUCTION_PITCH + 1e-9) & (tsr[:-1, None] >= PRODUCTION_TSR - 1e-9)
    first, last = _best_runs(fit, _power(rotor))
    rows = np.arange(len(least))[:, None]
    inside = (rows >= first) & (rows < last)
    if not inside.any():
        raise InputError(f"{turbine.path}: {turbine.table_name} is too rough to bound its slope")
    return nominal, (
        math.floor(least.min(where=inside, initial=nominal) * 1e5) / 1e5,
        math.ceil(greatest.max(where=inside, initial=nominal) * 1e5) / 1e5,
    )


def _power(rotor: RotorMap) -> Array:
    """The power coefficient at each cell's first corner, where it is positive."""
    return np.clip(np.array(rotor.cq) * np.array(rotor.tsr)[:, None], 0, None)[:-1, :-1]


def _best_runs(fit: np.ndarray, power: Array) -> np.ndarray:
    """For each column, the first and last row of the unbroken fit run with the most power."""

    def best(fit: np.ndarray, power: Array) -> tuple[int, int]:
        edges = np.flatnonzero(np.diff(np.concatenate(([0], fit, [0]))))
        runs = [(int(a), int(b)) for a, b in edges.reshape(-1, 2) if power[a:b].any()]
        return max(runs, key=lambda run: power[run[0] : run[1]].sum(), default=(0, 0))

    return np.transpose(list(map(best, fit.T, power.T)))


def _unique_tsr(tsr: Array, torque: Array) -> float:
    """The tip-speed ratio above which no much stronger wind gives the same torque at that speed."""
    fine = np.linspace(tsr[0], tsr[-1], 10 * len(tsr))
    torque = np.interp(fine, tsr, torque)
    rival = np.interp(fine / RIVAL_WIND, fine, np.minimum.accumulate(torque), left=np.inf)
    ambiguous = (torque > 0) & (rival < STALL_MARGIN * torque)
    return round(float(fine[ambiguous].max(initial=tsr[0])), 3)


def _coasting_tsr(tsr: Array, torque: Array) -> float:
    """The tip-speed ratio below which no much weaker wind brakes the rotor as little."""
    fine = np.geomspace(tsr[0], tsr[-1], 10 * len(tsr))
    torque = np.interp(fine, tsr, torque * tsr**2) / fine**2
    most_beyond = np.maximum.accumulate(torque[::-1])[::-1]
    rival = np.interp(fine * RIVAL_WIND, fine, most_beyond, right=-np.inf)
    return round(float(fine[(torque < 0) & (rival > torque)].min(initial=tsr[-1])), 3)
