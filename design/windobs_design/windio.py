"""A turbine from a windIO file of version 1 or 2."""

from typing import Any

import numpy as np

from windobs.bundle.drivetrain import Array
from windobs.common.units import DEG, RPM
from windobs.errors import InputError
from windobs_design.bem import Polar, Rotor, checked_polar, compute_table, nearest_polar
from windobs_design.blade import SPAN, Blade, reduce_blade
from windobs_design.datasheet import typical_inertias
from windobs_design.extension import with_whole_table
from windobs_design.turbine import Overrides, Turbine, assemble
from windobs_design.yaml_input import Node

# Closer together toward the tip, where the load falls steeply.
_STATIONS = np.sin(np.linspace(0, np.pi / 2, 60))
_ANGLES = np.radians(np.arange(-180, 180.1, 0.25))  # On which polars are blended.


def import_windio(file: Node, given: Overrides) -> tuple[Turbine, list[str]]:
    """Return the turbine, and notes on what is assumed."""
    model = _Model(file)
    speed = given.rated_rotor_speed_rpm or model.rated_speed() / RPM
    power = given.rated_power_w or file.first("assembly.rated_power", "control.rated_power").number(
        0
    )
    Overrides(None, power or None, speed or None).require(file.path, "it does", table=False)
    ratio = model.drivetrain.first("gearbox.gear_ratio", "gear_ratio").number()
    keys = {
        "name": (file["name"].text() if file["name"] else file.path.stem)[:200],
        "rotor_radius_m": model.tip,
        "gearbox_ratio": ratio,
        "gearbox_efficiency": model.drivetrain.first(
            "gearbox.efficiency", "gearbox_efficiency"
        ).number(1),
        "rated_power_w": power,
        "rated_rotor_speed_rpm": speed,
        "hub_height_m": file["assembly.hub_height"].number(0) or None,
        "overhang_m": model.overhang(),
        "floating": bool(file["components.floating_platform"]),
        "blade": {"count": model.blade_count},
    } | model.masses()
    if efficiency := model.generator_efficiency(speed):
        keys["generator_efficiency"] = efficiency
    assumed = {
        key: value for key, value in typical_inertias(model.tip, ratio).items() if key not in keys
    }
    table = given.rotor_table or compute_table(model.rotor(speed * RPM))
    turbine, notes = assemble(keys | assumed, table, file.path), list[str]()
    turbine = with_whole_table(turbine, lambda: model.rotor(speed * RPM), notes)
    if not efficiency:
        assumed["generator_efficiency"] = turbine.keys.generator_efficiency
    listed = ", ".join(f"{key} = {value:.4g}" for key, value in assumed.items())
    note = f"{file.path}: it does not give these, so they are assumed: {listed}"
    return turbine, [*notes, note] if assumed else notes


class _Model:
    """Version 1 has other names for some parts, and radians where version 2 has degrees."""

    def __init__(self, file: Node) -> None:
        self.file, self.blade, self.hub = file, file["components.blade"], file["components.hub"]
        self.old = bool(self.blade["outer_shape_bem"])
        self.angle_unit = 1.0 if self.old else DEG
        self.shape = self.blade.first("outer_shape", "outer_shape_bem")
        self.axis = self.blade.first("reference_axis", "outer_shape_bem.reference_axis")
        self.drivetrain = file["components"].first("drivetrain", "nacelle.drivetrain")
        self.blade_count = int(file["assembly.number_of_blades"].number(3))
        if self.blade_count < 1:
            raise InputError(f"{file.path}: assembly.number_of_blades: must be 1 or more")
        self.root = self.hub["diameter"].number() / 2
        self.span = self.root + np.interp(_STATIONS, *self.axis["z"].curve())
        self.tip = float(self.span[-1])
        if self.root < 0 or (np.diff(self.span) <= 0).any():
            raise InputError(
                f"{self.axis['z'].place}: must rise, from a hub's diameter of 0 or more"
            )
        # windIO counts cone and tilt away from the tower.
        self.upwind = (
            -1 if str(file["assembly.rotor_orientation"].value).lower() == "downwind" else 1
        )
        self.cone = -self.upwind * self.hub["cone_angle"].number(0) * self.angle_unit

    def rated_speed(self) -> float:
        """In rad/s: as stated, or else the lower of the limits on speed and tip speed, or 0."""
        control, unit = self.file["control"], 1.0 if self.old else RPM
        tip_speed = control.first("max_allowable_blade_tip_speed", "supervisory.maxTS").number(0)
        speed = control.first("max_rotor_speed", "torque.VS_maxspd").number(0) * unit
        least = min(filter(None, (speed, tip_speed / self.tip)), default=0)
        return control["rated_rotor_speed"].number(0) * RPM or least

    def overhang(self) -> float | None:
        """How far the hub stands upwind of the tower, if the file says."""
        length = self.drivetrain.first("outer_shape.overhang", "overhang").number(0)
        return self.upwind * abs(length) or None

    def generator_efficiency(self, rated_rpm: float) -> float:
        """At rated speed, from its curve against the rotor's rpm; 0 if that is absent or zeros."""
        curve = self.drivetrain.first(
            "generator.rpm_efficiency",
            "generator.generator_rpm_efficiency_user",
            "generator_rpm_efficiency_user",
            "rpm_efficiency_user",
        )
        return float(np.interp(rated_rpm, *curve.curve())) if curve else 0.0

    def masses(self) -> dict[str, Any]:
        """The keys that the optional elastic properties give."""
        keys: dict[str, Any] = {}
        if inertia := self.drivetrain["generator.elastic_properties.inertia.0"].number(0):
            keys["generator_inertia_kg_m2"] = inertia
        if (blade := self._blade()) is None:
            return keys
        hub, count = self.hub["elastic_properties"], self.blade_count
        keys["rotor_inertia_kg_m2"] = count * blade.inertia + hub["inertia.0"].number(0)
        keys["blade"] = {"count": count} | blade.table()
        tower, nacelle = self.file["components.tower"], self.drivetrain["elastic_properties.mass"]
        if (beam := tower["structure.elastic_properties"]) and nacelle:
            grid, mass = beam["inertia_matrix"].curve("mass")
            bending = np.interp(grid, *beam["stiffness_matrix"].curve("K55"))
            _, first = np.unique(grid, return_index=True)
            keys["tower"] = {
                "height_m": float(np.ptp(tower["reference_axis.z.values"].numbers())),
                "top_mass_kg": count * blade.mass + hub["mass"].number(0) + nacelle.number(),
                "stations": [
                    {"height_fraction": at, "mass_kg_m": density, "stiffness_nm2": stiffness}
                    for at, density, stiffness in np.array([grid, mass, bending]).T[first].tolist()
                ],
            }
        return keys

    def _blade(self) -> Blade | None:
        beam = self.blade.first("structure.elastic_properties", "elastic_properties_mb.six_x_six")
        if not beam:
            return None
        if self.old:  # Each row is the upper triangle of a 6 x 6 matrix.
            density = _entry(beam["inertia_matrix"], 0)
            both = [_entry(beam["stiff_matrix"], index) for index in (15, 18)]
        else:
            density = np.interp(SPAN, *beam["inertia_matrix"].curve("mass"))
            curves = (beam["stiffness_matrix"].curve(name) for name in ("K44", "K55"))
            both = [np.interp(SPAN, *curve) for curve in curves]
        # Files differ in which of the two is flapwise. It is the softer.
        bending, edgewise = np.sort(both, axis=0)
        if min(density.min(), bending.min()) <= 0:
            raise InputError(f"{beam.place}: mass and bending stiffness must be above 0")
        return reduce_blade(self.root, self.tip, self.cone, density, bending, edgewise=edgewise)

    def rotor(self, rated_speed: float) -> Rotor:
        """Between two named airfoils, the polars blend linearly with position."""
        chord, twist = (
            np.interp(_STATIONS, *self.shape[key].curve()) for key in ("chord", "twist")
        )
        uses: list[tuple[Node, Node | None]]
        if self.old:
            positions = self.shape["airfoil_position.grid"].numbers()
            uses = [(label, None) for label in self.shape["airfoil_position.labels"].items()]
        else:
            entries = self.shape["airfoils"].items()
            positions = np.array([entry["spanwise_position"].number() for entry in entries])
            uses = [(entry["name"], entry) for entry in entries]
        if len(uses) != len(positions) or (np.diff(positions) < 0).any():
            raise InputError(f"{self.shape.place}: each airfoil needs a position, from root to tip")
        speeds, chords = (
            np.interp(positions, _STATIONS, v) for v in (self.span * rated_speed, chord)
        )
        named = [
            self._airfoil(*use, speed, size)
            for use, speed, size in zip(uses, speeds, chords, strict=True)
        ]
        shares = np.array([np.interp(_STATIONS, positions, one) for one in np.eye(len(named))])
        tilt = self.drivetrain.first("outer_shape.uptilt", "uptilt", "uptilt_angle").number(0)
        return Rotor(
            blade_count=self.blade_count,
            hub_radius=self.root,
            tip_radius=self.tip,
            span=self.span,
            chord=chord,
            twist=twist * self.angle_unit,
            polars=[Polar(_ANGLES, *blend) for blend in np.tensordot(shares.T, named, axes=1)],
            prebend=np.interp(_STATIONS, *self.axis["x"].curve()),
            cone=self.cone,
            tilt=tilt * self.angle_unit,
        )

    def _airfoil(self, name: Node, use: Node | None, speed: float, chord: float) -> Array:
        """Lift and drag at _ANGLES, as the weighted mean of the configurations in use."""
        airfoils = {airfoil["name"].text(): airfoil for airfoil in self.file["airfoils"].items()}
        if name.text() not in airfoils:
            raise InputError(f"{name.place}: {name.text()[:40]!r} is not among the airfoils")
        configurations: dict[str, list[Node]] = {}
        for polar in airfoils[name.text()]["polars"].items():
            sets = polar["re_sets"].items() if polar["re_sets"] else [polar]
            configurations.setdefault(str(polar["configuration"].value).lower(), []).extend(sets)
        weights = {next(iter(configurations)): 1.0}
        if use and use["configuration"] and len(configurations) > 1:
            labels = [label.text().lower() for label in use["configuration"].items()]
            weights = dict(zip(labels, use["weight"].numbers(), strict=False))
            if not (weights.keys() <= configurations.keys() and sum(weights.values()) > 0):
                raise InputError(f"{use.place}: needs weights, and configurations of its airfoil")
        polars = [
            nearest_polar([self._polar(node) for node in configurations[label]], speed, chord)
            for label in weights
        ]
        return np.average([p.at(_ANGLES) for p in polars], axis=0, weights=[*weights.values()])

    def _polar(self, node: Node) -> Polar:
        angle, lift = node.first("cl", "c_l").curve()
        drag = np.interp(angle, *node.first("cd", "c_d").curve())
        polar = Polar(angle * self.angle_unit, lift, drag, node["re"].number(1))
        return checked_polar(polar, node.place)


def _entry(matrix: Node, index: int) -> Array:
    """One entry of a matrix of version 1, along SPAN."""
    grid, rows = matrix["grid"].numbers(), matrix["values"].items()
    if len(grid) != len(rows):
        raise InputError(f"{matrix.place}: needs a row of values for each point of its grid")
    return np.interp(SPAN, grid, [row[str(index)].number() for row in rows])
