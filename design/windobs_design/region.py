"""The region of speed, pitch and wind in which torque reveals the wind."""

import math

import numpy as np

from windobs.bundle.certificate import cell_slopes
from windobs.bundle.certified_gains import Region
from windobs.bundle.rotor_map import RotorMap
from windobs.errors import InputError
from windobs_design.structure import design_point
from windobs_design.turbine import Turbine

# The rules' premises: density times speed, as shares of the turbine's own at rated speed.
PREMISES = (0.15, 0.55, 1.5)
# The slope may fall and rise by these factors from its value at the table's best point.
SLOPE_FACTORS = (0.28, 4.0)
MAX_PITCH = math.radians(35.0)
MIN_TSR = 2.0
# A stalled rotor must give this much more torque, or it can be mistaken for one that is not.
STALL_MARGIN = 1.02


def find_region(turbine: Turbine, rotor: RotorMap) -> Region:
    """At each pitch, take the run of cells with a fit slope that holds the most usable torque."""
    keys, best = turbine.keys, design_point(turbine)
    tsr, pitch, cq = np.array(rotor.tsr), np.array(rotor.pitch), np.array(rotor.cq)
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
    fit &= (pitch[1:] <= MAX_PITCH + 1e-9) & (tsr[:-1, None] >= MIN_TSR - 1e-9)
    power = np.clip(cq * tsr[:, None], 0, None)[:-1, :-1]
    first, last = zip(*map(_best_run, fit.T, power.T), strict=True)
    rows = np.arange(len(least))[:, None]
    inside = (rows >= first) & (rows < last)
    if not inside.any():
        raise InputError(f"{turbine.path}: {turbine.table_name} is too rough to bound its slope")
    return Region(
        premises=[share * keys.air_density_kg_m3 * keys.rated_rotor_speed for share in PREMISES],
        slope_bounds=(
            math.floor(least.min(where=inside, initial=nominal) * 1e5) / 1e5,
            math.ceil(greatest.max(where=inside, initial=nominal) * 1e5) / 1e5,
        ),
        nominal_slope=round(nominal, 5),
        first_rows=list(first),
        last_rows=list(last),
        unique_tsr=[_unique_tsr(tsr, torque) for torque in (cq / tsr[:, None] ** 2).T],
    )


def _best_run(fit: np.ndarray, power: np.ndarray) -> tuple[int, int]:
    """Return the first and last row of the unbroken run of fit cells with the most power."""
    edges = np.flatnonzero(np.diff(np.concatenate(([0], fit, [0]))))
    runs = [(int(a), int(b)) for a, b in edges.reshape(-1, 2) if power[a:b].any()]
    return max(runs, key=lambda run: power[run[0] : run[1]].sum(), default=(0, 0))


def _unique_tsr(tsr: np.ndarray, torque: np.ndarray) -> float:
    """The tip-speed ratio above which no much stronger wind gives the same torque at that speed."""
    fine = np.linspace(tsr[0], tsr[-1], 10 * len(tsr))
    torque = np.interp(fine, tsr, torque)
    # The least torque in any wind that is stronger by a fifth or more.
    rival = np.interp(fine / 1.2, fine, np.minimum.accumulate(torque), left=np.inf)
    ambiguous = (torque > 0) & (rival < STALL_MARGIN * torque)
    return round(float(fine[ambiguous].max(initial=tsr[0])), 3)
