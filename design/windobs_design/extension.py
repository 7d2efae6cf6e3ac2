"""Rotor tables that end short of standstill and feather, as ROSCO's do."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy.interpolate import RegularGridInterpolator

from windobs.bundle.certified_gains import FEATHERED_PITCH
from windobs.bundle.drivetrain import Array
from windobs.errors import InputError
from windobs_design import bem
from windobs_design.resample import TSR_STEP
from windobs_design.rotor_table import RotorTable
from windobs_design.turbine import Turbine

# Beyond the table's edge, its difference from the blades' fades out over so much of each axis.
FADE_TSR, FADE_PITCH = 1.0, math.radians(10.0)
# A greater difference in C_Q along the edge says that table and blades are of different rotors.
# The reference turbines have under 0.003.
MAX_MISMATCH = 0.01
GUST_FACTOR = 1.2  # The disc's mean wind plus two standard deviations, per its long-run mean.
WORKING_CQ = -0.02  # Below it the blades are in negative stall, where two codes may well differ.


def is_short(table: RotorTable) -> bool:
    """Whether the table leaves out a part in which an idling rotor would reveal the wind."""
    return bool(table.pitch[-1] < FEATHERED_PITCH or table.tsr[0] > TSR_STEP)


def with_whole_table(
    turbine: Turbine, blades: Callable[[], bem.Rotor], notes: list[str]
) -> Turbine:
    """Extend a short table from the blades, and note what became of it."""
    if not is_short(turbine.table):
        return turbine
    try:
        table = extend_table(turbine.table, blades())
    except InputError as error:
        notes.append(f"{turbine.table_name} is not extended from the blades: {error}")
        return turbine
    notes.append(f"{turbine.table_name} is extended to standstill and feather from the blades")
    return replace(turbine, keys=turbine.keys.model_copy(update={"rotor_table": None}), table=table)


def extend_table(table: RotorTable, rotor: bem.Rotor) -> RotorTable:
    """Keep every given value, and add lower tip-speed ratios and higher pitches without a step."""
    below = bem.TSR[table.tsr[0] - TSR_STEP / 2 > bem.TSR]
    beyond = bem.PITCH[table.pitch[-1] + math.radians(0.5) < bem.PITCH]
    tsr, pitch = np.concatenate([below, table.tsr]), np.concatenate([table.pitch, beyond])
    computed, given = bem.compute_table(rotor, tsr, pitch), np.s_[len(below) :, : len(table.pitch)]

    on_edge = np.zeros(table.cq.shape, bool)
    on_edge[0], on_edge[:, -1] = True, True
    compared = on_edge & (table.cq > WORKING_CQ)
    mismatch = np.abs(table.cq - computed.cq[given]).max(where=compared, initial=0)
    if not mismatch < MAX_MISMATCH:
        raise InputError(f"their torque coefficients differ by {mismatch:.3f} along its edge")
    fade = np.outer(
        np.interp(tsr, [table.tsr[0] - FADE_TSR, table.tsr[0]], [0, 1]),
        np.interp(pitch, [table.pitch[-1], table.pitch[-1] + FADE_PITCH], [1, 0]),
    )

    def joined(ours: Array, theirs: Array) -> Array:
        margins = ((len(below), 0), (0, len(beyond)))
        return ours + fade * np.pad(theirs - ours[given], margins, mode="edge")

    cq = joined(computed.cq, table.cq)
    cp = cq * tsr[:, None]
    cp[given] = table.cp
    return RotorTable(tsr, pitch, cp, joined(computed.ct, table.ct), cq)


def short_table_warning(turbine: Turbine) -> str | None:
    """Say what a short table costs."""
    keys, table = turbine.keys, turbine.table
    if not is_short(table):
        return None
    # The strongest wind in which the table can hold rated torque at rated speed.
    tsr = np.linspace(table.tsr[0], table.tsr[-1], 1000)
    wind = keys.rated_rotor_speed * keys.rotor_radius_m / tsr
    cq = RegularGridInterpolator((table.tsr, table.pitch), table.cq)((tsr, table.pitch[-1]))
    torque = keys.air_density_kg_m3 * math.pi * keys.rotor_radius_m**3 / 2 * wind**2 * cq
    strongest = wind.max(where=torque <= keys.rated_shaft_torque, initial=wind[-1])
    return (
        f"{turbine.path}: {turbine.table_name} ends at {math.degrees(table.pitch[-1]):.3g} deg of "
        f"pitch and a tip-speed ratio of {table.tsr[0]:g}, so the estimate lapses above a mean "
        f"wind of about {strongest / GUST_FACTOR:.0f} m/s, whose gusts reach {strongest:.0f} m/s, "
        "and there is none while the rotor idles. Give a table that reaches 90 deg and 0.25, or a "
        "model with its blades"
    )
