"""The rotor map in the kernel."""

from typing import Any

import numpy as np

from windobs.bundle.rotor_map import MAX_POINTS, RotorMap
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

ROTOR = record(
    radius=float,
    first_tsr=float,
    per_tsr=float,
    last_row=float,
    first_pitch=float,
    per_pitch=float,
    last_column=float,
    cq=(MAX_POINTS, MAX_POINTS),
    ct=(MAX_POINTS, MAX_POINTS),
)


def load_rotor(rotor: Any, rotor_map: RotorMap, radius: float) -> None:
    """Fill a ROTOR record."""
    rows, columns = np.shape(rotor_map.cq)
    fill(rotor, radius=radius, last_row=rows - 1, last_column=columns - 1)
    fill(rotor, first_tsr=rotor_map.first_tsr, per_tsr=1 / rotor_map.tsr_step)
    fill(rotor, first_pitch=rotor_map.first_pitch_rad, per_pitch=1 / rotor_map.pitch_step_rad)
    rotor["cq"][:rows, :columns] = rotor_map.cq
    rotor["ct"][:rows, :columns] = rotor_map.ct


@jit
def clamp(value: float, low: float, high: float) -> float:
    """Limit `value`; NaN becomes `low`."""
    value = value if value > low else low
    return value if value < high else high


@jit
def locate(rotor: Any, tsr: float, pitch: float) -> tuple[int, int, float, float]:
    """Return a point's cell (row, column) and its place in it. Outside the map, the edge's."""
    row = clamp((tsr - rotor.first_tsr) * rotor.per_tsr, 0.0, rotor.last_row - 1e-9)
    column = clamp((pitch - rotor.first_pitch) * rotor.per_pitch, 0.0, rotor.last_column - 1e-9)
    i, j = int(row), int(column)
    return i, j, row - i, column - j


@jit
def interpolate(table: Any, cell: tuple[int, int, float, float]) -> tuple[float, float]:
    """Return a coefficient at a located point, and its change per row."""
    i, j, down, across = np.uint64(cell[0]), np.uint64(cell[1]), cell[2], cell[3]
    one = np.uint64(1)
    near = table[i, j] + across * (table[i, j + one] - table[i, j])
    far = table[i + one, j] + across * (table[i + one, j + one] - table[i + one, j])
    return near + down * (far - near), far - near


@jit
def torque_coefficient(rotor: Any, tsr: float, pitch: float) -> float:
    """C_Q(λ, β)."""
    return interpolate(rotor.cq, locate(rotor, tsr, pitch))[0]
