"""Turbines for the tests, all written from the shipped NREL 5 MW."""

import math

import numpy as np
import tomlkit

from windobs.common.schema import read_toml
from windobs_design.turbine import DATA, load_turbine

RIGID = {"shaft_stiffness_nm_rad": None, "shaft_damping_nm_s_rad": None}
DIRECT_DRIVE = RIGID | {
    "name": "large, direct drive",
    "rotor_radius_m": 120.0,
    "rotor_inertia_kg_m2": 3.5e8,
    "generator_inertia_kg_m2": 1.8e6,
    "gearbox_ratio": 1.0,
    "rated_power_w": 15e6,
    "rated_rotor_speed_rpm": 7.5,
}
SMALL_AND_LOSSY = {
    "name": "small, lossy, heavy generator",
    "rotor_radius_m": 23.5,
    "rotor_inertia_kg_m2": 3.2e5,
    "generator_inertia_kg_m2": 60.0,
    "gearbox_ratio": 52.6,
    "gearbox_efficiency": 0.92,
    "shaft_stiffness_nm_rad": 4.0e7,
    "shaft_damping_nm_s_rad": 1.0e5,
    "rated_power_w": 660e3,
    "rated_rotor_speed_rpm": 28.5,
}


def write_turbine(folder, **changes):
    """Write the 5 MW's few keys with `changes` (None drops a key), and load the file."""
    keys = read_toml(DATA / "nrel5mw.toml")
    keys = {key: value for key, value in keys.items() if not isinstance(value, dict)}
    del keys["power_curve"], keys["power_curve_std"]  # They suit no other rating.
    keys |= {"rotor_table": str(DATA / "nrel5mw_rotor.txt"), **changes}
    path = folder / "turbine.toml"
    path.write_text(tomlkit.dumps({key: value for key, value in keys.items() if value is not None}))
    return load_turbine(path)


def write_short_table(folder):
    """Write the shipped table as the ROSCO toolbox would: pitch to 30 deg, tip-speed ratio 2-14."""
    table = load_turbine("nrel5mw").table
    rows, columns = (table.tsr >= 2) & (table.tsr <= 14), np.degrees(table.pitch) < 30.1
    path = folder / "short.txt"
    with path.open("w") as file:
        np.savetxt(file, [np.degrees(table.pitch[columns])], header="Pitch angle vector")
        np.savetxt(file, [table.tsr[rows]], header="TSR vector")
        for name, values in (("Power", table.cp), ("Thrust", table.ct), ("Torque", table.cq)):
            np.savetxt(file, values[np.ix_(rows, columns)], header=f"{name} coefficient")
    return path.name


def steel_tube():
    """The 5 MW tower's stations, from its published diameters, walls and steel."""
    stations = []
    for fraction in np.linspace(0, 1, 11).tolist():
        outer = 6.0 + fraction * (3.87 - 6.0)
        inner = outer - 2 * 1.3 * (0.027 + fraction * (0.019 - 0.027))
        stations.append(
            {
                "height_fraction": fraction,
                "mass_kg_m": 8500 * math.pi / 4 * (outer**2 - inner**2),
                "stiffness_nm2": 210e9 * math.pi / 64 * (outer**4 - inner**4),
            }
        )
    return stations


def tower_file_text(stations, mass_factor=1.0, stiffness_factor=1.0):
    rows = "".join(
        f"{s['height_fraction']:.7E} {s['mass_kg_m']:.7E} {s['stiffness_nm2']:.7E} 1.0E+09\n"
        for s in stations
    )
    return (
        "------- ELASTODYN TOWER INPUT FILE -------\nA steel tube\n--- TOWER PARAMETERS ---\n"
        f"{len(stations)} NTwInpSt - stations\n--- FACTORS ---\n"
        f"{mass_factor} AdjTwMa - mass\n{stiffness_factor} AdjFASt - stiffness\n"
        "--- DISTRIBUTED TOWER PROPERTIES ---\nHtFract TMassDen TwFAStif TwSSStif\n"
        f"(-) (kg/m) (Nm^2) (Nm^2)\n{rows}--- MODE SHAPES ---\n"
    )
