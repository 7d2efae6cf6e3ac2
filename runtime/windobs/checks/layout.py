"""The record in which the checks keep their constants and state, and how a bundle fills it.

Speeds, torques and torsion are held per rated value, and all else in SI.
"""

import math
from typing import Any

import numpy as np

from windobs.bundle import Bundle
from windobs.bundle.drivetrain import generator_inertia, torque_per_slope
from windobs.bundle.thresholds import EVIDENCE_ONLY, WITHOUT_EFFECT, Thresholds
from windobs.checks.encoders import ENCODERS
from windobs.checks.evidence import COMPARISON
from windobs.checks.operation import FACTS, OPERATION, load_operation
from windobs.checks.regulation import (
    LOOP_DAMPING,
    LOOP_FREQUENCY,
    REGULATION,
    REST_S,
    TURNING_PHASE,
)
from windobs.checks.site import SITE
from windobs.checks.status import SENSOR
from windobs.checks.torque_step import PITCH_WIND, TORQUE_STEP
from windobs.checks.tracker import LONGEST_REFRESH_S, OK
from windobs.checks.voting import GROUP
from windobs.checks.wiring import WIRING_CHECK
from windobs.common.units import DEG
from windobs.kernel.records import fill, record, uniform_record
from windobs.signals import INPUTS, MONITORED, PITCHES, TORQUES

# Signals that measure one thing, the preferred first. A demand votes, but never stands in.
GROUPS = {
    "speeds": ("generator_speed", "rotor_speed"),
    "torques": (*TORQUES, "torsion", "torque_demand"),
    "pitches": (*PITCHES, "pitch_demand"),
    **{f"{kind}s": [f"{kind}_{n}" for n in "123"] for kind in ("root_moment", "flap_moment")},
}
# These are tracked in every sample, and all others 20 times a second.
DRIVETRAIN = (*GROUPS["speeds"], *GROUPS["torques"], *GROUPS["pitches"])

# By group, the share of a signal's fastest change that ordinary operation gives.
USUAL_RATES = {"speeds": 0.03, "torques": 0.06, "pitches": 0.1}

# By a threshold's key, its name in the kernel.
_THRESHOLDS = {
    key: key.removesuffix("_deg")
    for key in Thresholds.model_fields
    if key not in ("signals", *WITHOUT_EFFECT)
} | {"most_doubt_m_s": "most_bias_m_s"}
LIMITS = record(**dict.fromkeys(_THRESHOLDS.values(), float))
CHECKS = record(
    limits=LIMITS,
    rated_speed=float,
    rated_torque=float,  # On the low-speed shaft.
    rated_torsion=float,  # NaN for a rigid drivetrain.
    efficiency=float,
    friction=float,
    generator_inertia=float,  # In seconds, like TORQUE_STEP's.
    wind_per_torque=float,  # At rated speed.
    torque_per_noise=float,
    present=("u8", len(MONITORED) + 1),  # The sensors that have been seen, the fast ones first.
    present_count=int,
    fast_count=int,
    groups=uniform_record(list(GROUPS), GROUP),
    encoders=ENCODERS,
    torque_step=TORQUE_STEP,
    regulation=REGULATION,
    site=SITE,
    wiring=WIRING_CHECK,
    comparison=COMPARISON,  # Of the estimate with the anemometer, while a signal is suspect.
    reset_was_off=bool,  # The flag fault_reset.
    since_step=float,  # In any speed or pitch.
    unreviewed=float,  # The time since the last review,
    unread=float,  # and since the slow signals were read.
    # What the latest review has chosen and found.
    status_changed=bool,
    speed_source=int,
    torque_source=int,
    pitch_source=int,
    pitch_weights=(len(PITCHES),),
    has_rotor=bool,
    has_generator=bool,
    has_torsion=bool,
    has_pitch=bool,
    demand_gap=float,  # Between pitch and its demand, lately.
    torques_agreed=bool,  # Ever.
    speed=float,  # Smoothed, like the next two.
    torque=float,
    pitch=float,
    facts=FACTS,
    operation=OPERATION,
    reason=int,
    broken=bool,  # The observer cannot go on, and must start again afterwards.
    any_suspect=bool,  # Among the drivetrain's signals.
    sensors=uniform_record(MONITORED, SENSOR),
)


def load_checks(checks: Any, bundle: Bundle) -> None:
    """Fill the constants of a CHECKS record."""
    machine, thresholds = bundle.machine, bundle.thresholds
    for key, name in _THRESHOLDS.items():
        checks["limits"][name] = getattr(thresholds, key) * (DEG if key.endswith("_deg") else 1.0)
    checks["site"]["usual_density"] = machine.air_density_kg_m3
    checks["wiring"]["gearbox_ratio"], checks["since_step"] = machine.gearbox_ratio, math.inf
    speed, torque = machine.rated_rotor_speed, machine.rated_shaft_torque
    own_inertia = generator_inertia(machine) * speed / torque
    inertia = own_inertia + machine.rotor_inertia_kg_m2 * speed / torque
    slope = torque_per_slope(machine) * bundle.certified.region.nominal_slope
    wind_per_torque = torque / (slope * machine.air_density_kg_m3 * speed)
    fill(checks, rated_speed=speed, rated_torque=torque, rated_torsion=machine.rated_torsion)
    fill(
        checks, efficiency=machine.gearbox_efficiency, friction=machine.friction_torque_nm / torque
    )
    fill(checks, generator_inertia=own_inertia)
    fill(checks, wind_per_torque=wind_per_torque, torque_per_noise=inertia * speed**1.5)
    for index, (name, members) in enumerate(GROUPS.items()):
        for member in members:
            fill(checks["sensors"][member], grouped=True, group=index)
        checks["groups"][name]["members"][: len(members)] = list(map(MONITORED.index, members))
        checks["groups"][name]["size"] = len(members)
    for source, group in (("speed", "speeds"), ("torque", "torques"), ("pitch", "pitches")):
        checks[f"{source}_source"] = MONITORED.index(GROUPS[group][0])
    fill(checks["encoders"], ratio=machine.gearbox_ratio, rated=machine.rated_torsion)
    torque_per_pitch = PITCH_WIND * speed * machine.rotor_radius_m / wind_per_torque
    fill(checks["torque_step"], inertia=inertia, torque_per_pitch=torque_per_pitch)

    tsr, cq = np.array(bundle.rotor.tsr), np.max(bundle.rotor.cq, axis=1)
    best, frequency = np.argmax(cq * tsr), LOOP_FREQUENCY * speed
    optimal = machine.air_density_kg_m3 * math.pi * machine.rotor_radius_m**5 / 2 * speed**2
    fill(
        checks["regulation"],
        proportional=wind_per_torque * inertia * 2 * LOOP_DAMPING * frequency,
        integral=wind_per_torque * inertia * frequency**2,
        turning_time=max(REST_S, TURNING_PHASE / frequency),
        optimal_gain=optimal * cq[best] / tsr[best] ** 2 / torque,
        resting_pitch=bundle.tuning.resting_pitch_deg * DEG,
    )
    load_operation(checks["operation"], bundle)
    for name in MONITORED:
        _load_sensor(checks["sensors"][name], name, bundle)
    # A loss of load, and its return, ring the generator against the shaft.
    generator = checks["sensors"]["generator_speed"]["tracker"]
    if machine.shaft_stiffness_nm_rad:
        generator["rate"] = max(generator["rate"], 2 / own_inertia)


def _load_sensor(sensor: Any, name: str, bundle: Bundle) -> None:
    limits, noise = bundle.thresholds.signals[name], bundle.noise
    unit = bundle.machine.limits_unit(name, limits.unit)
    scale = 1 / unit if limits.unit.startswith("rated_") else 1.0
    if name == "generator_power":
        scale /= bundle.machine.generator_efficiency
    least_noise = {
        "rotor_speed": noise.rotor_speed_rad_s,
        "generator_speed": noise.generator_speed_rad_s,
        "generator_torque": noise.generator_torque_nm,
        "torsion": noise.torsion_rad,
        **dict.fromkeys(PITCHES, noise.pitch_deg * DEG),
    }.get(name, 0.0)
    fill(sensor, slot=INPUTS.index(name), scale=scale, fast=name in DRIVETRAIN, level=math.nan)
    timeout = math.inf if name in EVIDENCE_ONLY else limits.jump_timeout_s
    fill(sensor, state=OK, jump_timeout=timeout, stuck_time=limits.stuck_s)
    sensor["rings"] = name in ("shaft_torque", "torsion")
    fill(
        sensor,
        age=math.inf,
        unseen=math.inf,
        rest_level=math.nan,
        reference=math.nan,
        reference_wind=math.nan,
    )
    fill(sensor["tracker"], dead_level=math.nan, refresh=LONGEST_REFRESH_S)
    names = ("low", "high", "rate", "slack", "most_noise")
    sizes = np.array(limits[1 : 1 + len(names)]) * (1.0 if scale != 1 else unit)
    fill(sensor["tracker"], **dict(zip(names, sizes, strict=True)), wraps=limits.unit == "deg")
    fill(sensor["tracker"], least_noise=least_noise * scale, noise=least_noise * scale)
    share = next((share for group, share in USUAL_RATES.items() if name in GROUPS[group]), 1.0)
    sensor["usual_rate"] = share * sensor["tracker"]["rate"]
    sensor["tracker"]["can_step"] = name in (*GROUPS["torques"], "pitch_demand")
