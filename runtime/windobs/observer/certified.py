"""The certified TS observer. This step, and nothing around it, is what the certificate covers:

    x ← A x + b_a T(p, ω, β, v) + b_g T_g + Σ h_j(p) L_j (y − C x),    x = (θs, ωr, ωg, v)

The premises ω, β and p = ρ ω s(β) are measured. By the mean value theorem the error in T is a
slope times the error in v, so the error dynamics are exactly a TS model in that slope.
"""

import math
from typing import Any

import numpy as np

from windobs.bundle import Bundle
from windobs.bundle.certificate import error_dynamics
from windobs.bundle.certified_gains import NOISE_CLASSES, RULES
from windobs.bundle.drivetrain import torque_per_slope
from windobs.bundle.rotor_map import MAX_POINTS
from windobs.kernel.aero import clamp, interpolate, locate
from windobs.kernel.jit import jit
from windobs.kernel.records import fill, record

MODES = 8 * NOISE_CLASSES
MAX_SEED_WIND = 60.0

CERTIFIED = record(
    transition=(3, 3),
    aerodynamic_input=(3,),
    generator_input=(3,),
    generator_state=int,  # Where ωg is in x. A rigid drivetrain has only x[1] and x[3].
    torque_scale=float,  # π R³ / 2
    nominal_slope=float,  # Of the torque, per unit of p.
    premises=(RULES,),
    per_premise=(RULES - 1,),
    first_tsr=(MAX_POINTS,),  # The region, by pitch cell.
    last_tsr=(MAX_POINTS,),
    premise_scales=(MAX_POINTS,),
    unique_tsr=(MAX_POINTS,),  # These two are by pitch column.
    coasting_tsr=(MAX_POINTS,),
    rotor_weight=(MODES,),  # In the blend of the speeds.
    gains=(MODES, RULES, 4, 2),
    per_lag=(MODES, RULES),  # 1 / the delay with which v follows a ramp, at the nominal slope.
    x=(4,),
    mode=int,
    bandwidth=float,  # per_lag at the present premise.
    premise_scale=float,  # s at the present pitch.
)


@jit
def mode_index(rotor_speed: bool, generator_speed: bool, torsion: bool, noise_class: int) -> int:
    return 8 * noise_class + 4 * generator_speed + 2 * rotor_speed + torsion


def load_certified(observer: Any, bundle: Bundle) -> None:
    """Fill the constants of a CERTIFIED record."""
    model, region = bundle.certified, bundle.certified.region
    states = [0, 1, 2, 3] if len(model.transition) == 4 else [1, 3]
    drivetrain = states[:-1]
    fill(
        observer,
        generator_state=drivetrain[-1],
        torque_scale=math.pi * bundle.machine.rotor_radius_m**3 / 2,
        nominal_slope=torque_per_slope(bundle.machine) * region.nominal_slope,
        premises=region.premises,
        per_premise=1 / np.diff(region.premises),
    )
    observer["transition"][np.ix_(drivetrain, drivetrain)] = np.array(model.transition)[:-1, :-1]
    observer["aerodynamic_input"][drivetrain] = model.aerodynamic_input[:-1]
    observer["generator_input"][drivetrain] = model.generator_input[:-1]
    cells, spans = len(region.scales), np.transpose(region.tsr_spans(bundle.rotor))
    observer["first_tsr"][:cells], observer["last_tsr"][:cells] = spans
    observer["premise_scales"][:cells] = region.scales
    observer["unique_tsr"][: cells + 1] = region.unique_tsr
    observer["coasting_tsr"][: cells + 1] = region.coasting_tsr or bundle.rotor.tsr[-1]
    index_of = mode_index.py_func  # type: ignore[attr-defined]
    for mode in model.modes:
        index = index_of(mode.rotor_speed, mode.generator_speed, mode.torsion, mode.noise_class)
        rigid_weight = mode.rotor_speed / (mode.rotor_speed + mode.generator_speed)
        observer["rotor_weight"][index] = mode.output[0][1] if len(states) == 4 else rigid_weight
        for rule, gain in enumerate(mode.gains):
            observer["gains"][index, rule, states, : 1 + mode.torsion] = gain
            step = error_dynamics(bundle, mode, rule, region.nominal_slope)
            steps_behind = np.linalg.inv(np.eye(len(step)) - step)[-1, -1]
            observer["per_lag"][index, rule] = bundle.rate_hz / steps_behind


@jit
def continued_torque(
    observer: Any, rotor: Any, premise: float, speed: float, pitch: float, wind: float
) -> float:
    """The table's torque within the region, continued along a straight line on either side.

    The slope is then bounded for every value of the estimate, which makes convergence global and
    keeps the observer off the stalled branch of the table.
    """
    _, cell, _, across = locate(rotor, 0.0, pitch)
    column, tip_speed = np.uint64(cell), speed * rotor.radius
    tsr = tip_speed / max(wind, 1e-3)
    within = wind
    if not observer.first_tsr[column] <= tsr <= observer.last_tsr[column]:
        tsr = clamp(tsr, observer.first_tsr[column], observer.last_tsr[column])
        within = tip_speed / tsr
    row = (tsr - rotor.first_tsr) * rotor.per_tsr  # The region lies within the table.
    index = min(int(row), int(rotor.last_row) - 1)
    cq = interpolate(rotor.cq, (index, cell, row - index, across))[0]
    scale = observer.torque_scale * premise / (speed * observer.premise_scales[column])
    scale *= within * within
    return scale * cq + observer.nominal_slope * premise * (wind - within)


@jit
def _measure(observer: Any, rotor: Any, inputs: Any) -> tuple[int, float, float, float, float]:
    """Return the mode, the blend of speeds and its innovation, and the premises p and ω."""
    has_rotor = not math.isnan(inputs.rotor_speed)
    has_generator = not math.isnan(inputs.generator_speed)
    mode = mode_index(has_rotor, has_generator, not math.isnan(inputs.torsion), inputs.noise_class)
    weight, x = observer.rotor_weight[np.uint64(mode)], observer.x
    speed = weight * inputs.rotor_speed if has_rotor else 0.0
    speed += (1 - weight) * inputs.generator_speed if has_generator else 0.0
    innovation = speed - weight * x[1] - (1 - weight) * x[np.uint64(observer.generator_state)]
    observer.premise_scale = observer.premise_scales[np.uint64(locate(rotor, 0.0, inputs.pitch)[1])]
    per_speed = inputs.air_density * observer.premise_scale
    premise = per_speed * speed
    if observer.premises[0] <= premise <= observer.premises[RULES - 1]:
        return mode, speed, innovation, premise, speed
    premise = clamp(premise, observer.premises[0], observer.premises[RULES - 1])
    return mode, speed, innovation, premise, premise / per_speed


@jit
def steady_state(observer: Any, rotor: Any, inputs: Any) -> tuple[float, float]:
    """Return the measured speed, and the wind that balances the generator's torque there."""
    observer.mode, speed, _, premise, premise_speed = _measure(observer, rotor, inputs)
    low, high = 0.0, MAX_SEED_WIND
    for _ in range(12):
        wind = (low + high) / 2
        torque = continued_torque(observer, rotor, premise, premise_speed, inputs.pitch, wind)
        low, high = (wind, high) if torque < inputs.torque else (low, wind)
    return speed, low


@jit
def start_certified(
    observer: Any, torsion: float, rotor: float, generator: float, wind: float
) -> None:
    """Set the state, at the first sample and after a gap or a fault."""
    observer.x[0], observer.x[1], observer.x[2], observer.x[3] = torsion, rotor, generator, wind


@jit
def step_certified(observer: Any, rotor: Any, inputs: Any) -> None:
    """Advance `observer.x` by one period. At least one speed in `inputs` is a number."""
    mode, _, speed_error, premise, speed = _measure(observer, rotor, inputs)
    x = observer.x
    if mode != observer.mode and inputs.noise_class < NOISE_CLASSES - 1:
        # Two sensors never read quite alike. Their offset must not pass for an acceleration.
        x[1] += speed_error
        x[2] += speed_error
        speed_error = 0.0
    observer.mode = mode
    torsion_error = 0.0 if math.isnan(inputs.torsion) else inputs.torsion - x[0]
    torque = continued_torque(observer, rotor, premise, speed, inputs.pitch, x[3])

    rule = np.uint64(premise > observer.premises[1])
    after, index = rule + np.uint64(1), np.uint64(mode)
    upper = (premise - observer.premises[rule]) * observer.per_premise[rule]
    lower = 1 - upper
    a, gains, before = observer.transition, observer.gains, (x[0], x[1], x[2])
    for i in range(3):
        x[i] = a[i, 0] * before[0] + a[i, 1] * before[1] + a[i, 2] * before[2]
        x[i] += observer.generator_input[i] * inputs.torque + observer.aerodynamic_input[i] * torque
    for i in range(4):
        x[i] += (lower * gains[index, rule, i, 0] + upper * gains[index, after, i, 0]) * speed_error
    if torsion_error != 0:
        for i in range(4):
            gain = lower * gains[index, rule, i, 1] + upper * gains[index, after, i, 1]
            x[i] += gain * torsion_error
    observer.bandwidth = (
        lower * observer.per_lag[index, rule] + upper * observer.per_lag[index, after]
    )
