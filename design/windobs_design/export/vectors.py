"""The self-test's vectors: a made-up run of the bundle's turbine, and Python's results for it.

The run needs no controller. Speed and pitch follow the wind as they would in steady flow, and the
generator's torque is what then balances the rotor's. The wind rises through rated, sensors fail
and return, and the turbine stops.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import RegularGridInterpolator

from windobs.bundle import Bundle
from windobs.bundle.drivetrain import generator_inertia
from windobs.common.units import DEG
from windobs.observer import Observer
from windobs_design.export.sources import Files, render

Array = NDArray[np.float64]

PERIOD_S, DURATION_S, STOP_S = 0.05, 120.0, 105.0
CHECK_EVERY = 10  # Samples. A difference between two checks stays in the state, and shows later.
FEATHER_RATE = 6 * DEG  # Per second.
NOISE = 2e-4  # As a share of each signal's largest value.


def self_test(bundle: Bundle) -> Files:
    """The program and its vectors."""
    time = PERIOD_S * np.arange(round(DURATION_S / PERIOD_S), dtype=np.float64)
    signals = made_up_run(bundle, time)
    estimates = Observer(bundle).run(time, **signals)
    values = {
        "period_s": PERIOD_S,
        "check_every": CHECK_EVERY,
        "names": list(signals),
        "samples": np.column_stack(list(signals.values())),
        "expected": estimates[::CHECK_EVERY].tolist(),
    }
    return {
        f"selftest/{name}": render(name, bundle, **values) for name in ("selftest.c", "vectors.h")
    }


def made_up_run(bundle: Bundle, time: Array) -> dict[str, NDArray[np.float32]]:
    """Signals in single precision, which halves the table."""
    machine = bundle.machine
    wind, speed, pitch, load = _operation(bundle, time)
    azimuth = np.cumsum(speed) * (time[1] - time[0])
    torque = load * machine.gearbox_efficiency / machine.gearbox_ratio
    signals = {
        "rotor_speed": speed * (1 + 0.004 * np.sin(azimuth)),  # An eccentric encoder.
        "generator_speed": speed * machine.gearbox_ratio,
        "generator_torque": torque,
        "generator_power": torque * speed * machine.gearbox_ratio * machine.generator_efficiency,
        "pitch": pitch,
        "anemometer": wind * (1.04 + 0.05 * np.sin(2.3 * time)),
        "yaw_error": 10 * DEG + 5 * DEG * np.sin(0.7 * time),
    }
    if machine.shaft_stiffness_nm_rad:
        signals["torsion"] = load / machine.shaft_stiffness_nm_rad
    moment = bundle.rated_thrust_n * machine.rotor_radius_m / 5 * np.cos(pitch) ** 8
    for blade in range(3):
        sheared = 1 + 0.08 * np.cos(azimuth + blade * math.tau / 3)
        signals[f"root_moment_{blade + 1}"] = moment * sheared * (speed / speed.max()) ** 2
    random = np.random.default_rng(0)
    for values in signals.values():
        values += NOISE * abs(values).max() * random.standard_normal(len(time))
    signals["azimuth"] = azimuth % math.tau

    def during(start_s: float, end_s: float) -> NDArray[np.bool_]:
        return (start_s <= time) & (time < end_s)

    signals["generator_speed"][during(35, 38)] = math.nan
    signals["generator_torque"][during(48, 52)] *= 0.5
    signals["anemometer"][during(55, 70)] = signals["anemometer"][during(55, 70)][0]
    signals["pitch"][during(80, 86)] += 8 * DEG
    return {name: values.astype(np.float32) for name, values in signals.items()}


def _operation(bundle: Bundle, time: Array) -> tuple[Array, Array, Array, Array]:
    """The wind, the rotor's speed, the pitch, and the load on the low-speed shaft."""
    machine, rotor, radius = bundle.machine, bundle.rotor, bundle.machine.rotor_radius_m
    table = RegularGridInterpolator((rotor.tsr, rotor.pitch), rotor.cq)
    scale = machine.air_density_kg_m3 * math.pi * radius**3 / 2

    def aerodynamic(wind: Any, speed: Any, pitch: Any) -> Any:
        tsr = np.clip(speed * radius / wind, rotor.tsr[0], rotor.tsr[-1])
        return scale * wind**2 * table((tsr, np.clip(pitch, rotor.pitch[0], rotor.pitch[-1])))

    power = np.array(rotor.cq) * np.array(rotor.tsr)[:, None]
    row, column = np.unravel_index(power.argmax(), power.shape)
    rated_power = machine.rated_shaft_torque * machine.rated_rotor_speed
    rated_wind = (rated_power * radius / (scale * power.max())) ** (1 / 3)
    mean = rated_wind * (1.1 - 0.35 * np.cos(math.pi * np.minimum(time / STOP_S, 1)))
    wind = mean * (1 + 0.03 * np.sin(0.5 * time) + 0.01 * np.sin(1.7 * time))
    speed = np.minimum(rotor.tsr[row] * mean / radius, machine.rated_rotor_speed)
    speed *= 1 + 0.01 * np.sin(0.5 * time - 1)
    pitches = np.linspace(rotor.pitch[column], rotor.pitch[column] + 25 * DEG, 50)
    torques = aerodynamic(mean[:, None], speed[:, None], pitches)
    falling = np.minimum.accumulate(torques, axis=1)
    pitch = np.array([np.interp(-machine.rated_shaft_torque, -each, pitches) for each in falling])
    inertia = machine.rotor_inertia_kg_m2 + generator_inertia(machine)
    load = aerodynamic(wind, speed, pitch) - inertia * np.gradient(speed, time)
    stopping = np.maximum(time - STOP_S, 0)
    return (
        wind,
        speed / (1 + (stopping / 5) ** 2),
        pitch + FEATHER_RATE * stopping,
        load * (stopping == 0),
    )
