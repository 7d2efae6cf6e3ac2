"""Every signal, declared once. Readers, configuration and the kernel's inputs derive from this."""

from dataclasses import dataclass

from windobs.common import units


@dataclass(frozen=True)
class Signal:
    """A named measurement.

    `default_unit` applies where a file or a configuration names none. The encoders' default,
    "counts", needs the counts per turn; inside windobs their angles are in radians.
    """

    name: str
    quantity: str
    default_unit: str
    fast_channels: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()  # Other names in files. They imply no unit.

    def to_si(self, unit: str | None = None) -> float:
        """Return the factor from `unit` to SI. Raise ValueError if it does not suit this signal."""
        return units.to_si(self.quantity, self.default_unit if unit is None else unit)


_BLADES = ("BldPitch1", "BldPitch2", "BldPitch3")

SIGNALS = {
    signal.name: signal
    for signal in (
        Signal("time", "time", "s", ("Time",), ("timestamp", "date_time", "t", "date")),
        Signal("counter", "count", "cycles"),
        Signal("rotor_speed", "angular_speed", "rad/s", ("RotSpeed",)),
        Signal("generator_speed", "angular_speed", "rad/s", ("GenSpeed",)),
        Signal("generator_torque", "torque", "Nm", ("GenTq",), ("gen_torque",)),
        Signal("pitch", "angle", "deg", _BLADES, ("pitch_angle", "blade_pitch")),
        Signal("torsion", "angle", "rad", ("Q_DrTr",)),
        Signal("rotor_angle", "angle", "counts"),
        Signal("generator_angle", "angle", "counts"),
        Signal("anemometer", "speed", "m/s", ("Wind1VelX", "WindVxi")),
        Signal("air_density", "density", "kg/m3"),
        Signal("tower_acceleration", "acceleration", "m/s2", ("YawBrTAxp",)),
        Signal("reference_wind", "speed", "m/s"),
    )
}

# The order of a sample: SI floats, NaN where a signal is absent or was not read.
INPUTS = tuple(name for name in SIGNALS if name not in ("time", "counter", "reference_wind"))
# A sample older than this is never published as good.
STALE_AFTER_S = 0.15
SPEEDS = ("rotor_speed", "generator_speed")
ENCODERS = ("rotor_angle", "generator_angle")
# The signals that have a health record. The encoders share the one of torsion.
MONITORED = tuple(name for name in INPUTS if name not in ENCODERS)


def si_unit(signal: str) -> str:
    """The unit of a signal inside windobs."""
    factors = units.UNITS[SIGNALS[signal].quantity]
    return next(unit for unit, factor in factors.items() if factor == 1)


def missing_inputs(present: set[str]) -> list[str]:
    """Name what the observer needs and `present` lacks."""
    missing = [] if present.intersection(SPEEDS) else [" or ".join(SPEEDS)]
    return missing + [name for name in ("generator_torque", "pitch") if name not in present]
