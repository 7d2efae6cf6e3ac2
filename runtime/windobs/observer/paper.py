"""The paper's observer: dx/dt = Σ h_i (A_i x + B u + L_i (y − C x)), with x = (θs, ωr, ωg, v)."""

import math
from typing import Any

from windobs.bundle import Bundle
from windobs.kernel.aero import clamp, torque_coefficient
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

MEAN_WINDOW_S = 600.0
MEAN_BINS = 60
BIN_S = MEAN_WINDOW_S / MEAN_BINS
SETTLING_S = 3.0  # After a start, the estimate stays out of the mean for this long.
MAX_WIND = 60.0

PAPER = record(
    period=float,
    f_min=float,
    f_max=float,
    f_scale=float,  # π R³ / (2 J_r)
    transitions=(8, 2, 4, 9),  # By set of sensors, then vertex.
    x=(4,),
    operands=(9,),
    mean_wind=float,
    settling=float,
    # The wind's integral over each full bin of the window, over all, and over the open one.
    bins=(MEAN_BINS,),
    full_bins=int,  # Since the reset.
    full_sum=float,
    open_sum=float,
    open_span=float,
)


def load_paper(paper: Any, bundle: Bundle) -> None:
    """Fill the constants of a PAPER record."""
    gains, machine = bundle.paper, bundle.machine
    assert gains is not None
    fill(paper, period=bundle.period_s, f_min=gains.f_min, f_max=gains.f_max)
    paper["f_scale"] = math.pi * machine.rotor_radius_m**3 / (2 * machine.rotor_inertia_kg_m2)
    for mode in gains.modes:
        index = mode.torsion + 2 * mode.rotor_speed + 4 * mode.generator_speed
        paper["transitions"][index] = mode.transitions


@jit
def start_paper(paper: Any, torsion: float, rotor: float, generator: float, wind: float) -> None:
    """Set the state, at the first sample and after a gap."""
    paper.x[0], paper.x[1], paper.x[2], paper.x[3] = torsion, rotor, generator, wind
    paper.settling = SETTLING_S
    if paper.full_bins == 0 and paper.open_span == 0:
        paper.mean_wind = wind


@jit
def _add_to_mean(paper: Any, wind: float) -> None:
    """Average over the last 10 minutes, or over what there is of them."""
    paper.open_sum += wind * paper.period
    paper.open_span += paper.period
    oldest, total = paper.full_bins % MEAN_BINS, paper.full_sum + paper.open_sum
    if paper.full_bins < MEAN_BINS:
        paper.mean_wind = total / (paper.full_bins * BIN_S + paper.open_span)
    else:  # The oldest bin leaves the window as the open one fills.
        paper.mean_wind = (total - paper.bins[oldest] * paper.open_span / BIN_S) / MEAN_WINDOW_S
    if paper.open_span > BIN_S - paper.period / 2:
        closed = paper.open_sum * BIN_S / paper.open_span
        paper.full_sum += closed - paper.bins[oldest]
        paper.bins[oldest] = closed
        paper.full_bins += 1
        paper.open_sum = paper.open_span = 0.0


@jit
def step_paper(paper: Any, rotor: Any, inputs: Any) -> None:
    """Advance `paper.x` by one period. At least one speed in `inputs` is a number."""
    x, operands = paper.x, paper.operands
    paper.settling = max(paper.settling - paper.period, 0.0)
    if not math.isnan(inputs.anemometer):
        _add_to_mean(paper, clamp(inputs.anemometer, 0.0, MAX_WIND))
    elif paper.settling == 0:
        _add_to_mean(paper, clamp(x[3], 0.0, MAX_WIND))

    for i in range(4):
        operands[i] = x[i]
    operands[4], operands[5] = inputs.torque, paper.mean_wind
    mode = 0
    for i, measured in enumerate((inputs.torsion, inputs.rotor_speed, inputs.generator_speed)):
        operands[6 + i] = 0.0 if math.isnan(measured) else measured
        mode += 0 if math.isnan(measured) else 1 << i

    wind = max(x[3], 1.0)
    cq = torque_coefficient(rotor, x[1] * rotor.radius / wind, inputs.pitch)
    f = paper.f_scale * inputs.air_density * wind * cq
    h = clamp((f - paper.f_min) / (paper.f_max - paper.f_min), 0.0, 1.0)
    for i in range(4):
        x[i] = 0.0
        for j in range(9):
            upper, lower = paper.transitions[mode, 0, i, j], paper.transitions[mode, 1, i, j]
            x[i] += (lower + h * (upper - lower)) * operands[j]
