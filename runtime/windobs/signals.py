"""Every signal, declared once.

The kernel's sample and health records, the readers, the configuration, the recording, the status
nodes, registers and metrics, and the manual's table all derive from `SIGNALS`.
"""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

from windobs.common import units

# A sample older than this is never published as good.
STALE_AFTER_S = 0.15
# The slowest samples of a live source, and the slowest rows of a file, as historians keep them.
SLOWEST_PERIOD_S = 1.0
SLOWEST_ROW_S = 5.0


class Limits(NamedTuple):
    """What a healthy signal keeps to. A bundle holds a copy, which the checks use."""

    unit: str  # Of the other fields: a unit of the signal, or a `rated_` value of the Machine.
    low: float
    high: float
    rate_per_s: float  # The fastest true change.
    slack: float  # A change that is never a jump, such as one step of the resolution.
    most_noise: float  # A standard deviation above this is a fault.
    jump_timeout_s: float = 600  # After a step, an auxiliary signal is left out for so long.
    stuck_s: float = 0  # The longest that it stays the same once it has moved; 0 if it may rest.


@dataclass(frozen=True)
class Signal:
    """A named measurement. It has a health record if it has `limits`.

    `default_unit` applies where a file or a configuration names none. The encoders' default,
    "counts", needs the counts per turn; inside windobs their angles are in radians.
    """

    name: str
    quantity: str
    default_unit: str
    description: str
    fast_channels: tuple[str, ...] = ()
    aliases: tuple[str, ...] = ()  # Other names in files. They imply no unit.
    limits: Limits | None = None

    def to_si(self, unit: str | None = None) -> float:
        """Return the factor from `unit` to SI. Raise ValueError if it does not suit this signal."""
        return units.to_si(self.quantity, self.default_unit if unit is None else unit)


def _each_blade(signal: Signal) -> list[Signal]:
    """Number a signal's name, channels and aliases for blades 1 to 3."""
    return [
        Signal(
            f"{signal.name}_{blade}",
            signal.quantity,
            signal.default_unit,
            f"{signal.description}, blade {blade}",
            tuple(f"{channel}{blade}" for channel in signal.fast_channels),
            tuple(f"{alias}_{blade}" for alias in signal.aliases),
            signal.limits,
        )
        for blade in (1, 2, 3)
    ]


# A converter sheds its load within a sample. The rate of a torque is that of normal control, and
# a faster change must show in the generator's acceleration.
_TORQUE = Limits("rated_generator_torque", -1.2, 1.8, 2, 0.03, 0.15)
_PITCH = Limits("deg", -12, 100, 20, 0.3, 2)
_PITCH_ALIASES = ("pitch_angle", "blade_pitch")
_FLAG = Limits("flag", 0, 1, 0, 2, 2)
_MOMENT = Limits("rated_shaft_torque", -8, 10, 15, 0.3, 1, 60, 3)

# fmt: off
SIGNALS = {signal.name: signal for signal in (
    Signal("time", "time", "s", "time of the sample", ("Time",),
           ("timestamp", "date_time", "t", "date")),
    Signal("counter", "count", "cycles", "the PLC's cycle counter"),
    # From here on the order is that of a sample. Add at the end, before the reference.
    Signal("rotor_speed", "angular_speed", "rad/s", "low-speed shaft", ("RotSpeed",),
           limits=Limits("rated_rotor_speed", -0.3, 1.6, 1, 0.005, 0.1)),
    Signal("generator_speed", "angular_speed", "rad/s", "high-speed shaft", ("GenSpeed",),
           limits=Limits("rated_generator_speed", -0.3, 1.6, 1, 0.005, 0.1)),
    Signal("generator_torque", "torque", "Nm", "high-speed shaft; generating is positive",
           ("GenTq",), ("gen_torque",), _TORQUE),
    Signal("pitch", "angle", "deg", "collective; feathering is positive", ("BldPitch",),
           _PITCH_ALIASES, _PITCH),
    Signal("torsion", "angle", "rad", "twist of the low-speed shaft", ("Q_DrTr",),
           limits=Limits("rated_torsion", -2.5, 3, 6, 0.03, 0.3, stuck_s=2)),
    Signal("rotor_angle", "angle", "counts", "absolute encoder on the rotor"),
    Signal("generator_angle", "angle", "counts", "absolute encoder on the generator"),
    Signal("anemometer", "speed", "m/s", "on the nacelle", ("Wind1VelX", "WindVxi"),
           limits=Limits("m/s", -2, 75, 20, 8, 5, 90)),
    Signal("air_density", "density", "kg/m3", "in place of the bundle's",
           limits=Limits("kg/m3", 0.7, 1.6, 0.001, 0.05, 0.05)),
    Signal("tower_acceleration", "acceleration", "m/s2", "tower top; downwind is positive",
           ("YawBrTAxp",), limits=Limits("m/s2", -10, 10, 200, 2, 5, 0)),
    *_each_blade(Signal("pitch", "angle", "deg", "pitch", ("BldPitch",), _PITCH_ALIASES, _PITCH)),
    Signal("torque_demand", "torque", "Nm", "the generator torque that the controller asks for",
           limits=_TORQUE),
    Signal("pitch_demand", "angle", "deg", "the pitch that the controller asks for",
           ("BlPitchC1",), limits=_PITCH),
    Signal("generating", "flag", "flag", "the PLC's operating state: 1 while it generates, else 0",
           limits=_FLAG),
    Signal("generator_power", "power", "W", "electrical; can replace generator_torque",
           ("GenPwr",), ("gen_power", "active_power", "electrical_power"),
           _TORQUE._replace(unit="rated_power_w", high=2.2)),
    Signal("shaft_torque", "torque", "Nm", "low-speed shaft; can replace generator_torque",
           ("RotTorq", "LSShftTq"),
           limits=Limits("rated_shaft_torque", -2.5, 3, 6, 0.03, 0.3, stuck_s=2)),
    Signal("azimuth", "angle", "deg", "of blade 1: 0 is up, rising with rotation", ("Azimuth",),
           limits=Limits("deg", -360, 360, 0, 720, 720, 0, 3)),  # It wraps once a turn.
    *_each_blade(Signal("root_moment", "torque", "Nm", "root bending out of the rotor's plane",
                        ("RootMyc",), limits=_MOMENT)),
    *_each_blade(Signal("flap_moment", "torque", "Nm", "flapwise root bending", ("RootMyb",),
                        limits=_MOMENT)),
    *_each_blade(Signal("edge_moment", "torque", "Nm", "edgewise root bending", ("RootMxb",),
                        limits=_MOMENT)),
    Signal("yaw_error", "angle", "deg",
           "where the wind blows to, from the nacelle's axis; counter-clockwise seen from above",
           limits=Limits("deg", -180, 180, 200, 60, 40, 60, 120)),
    Signal("nacelle_pitch_rate", "angular_speed", "deg/s",
           "positive when the nacelle tips downwind", ("NcIMURVys",),
           limits=Limits("deg/s", -6, 6, 20, 0.5, 1, 60, 10)),
    Signal("fault_reset", "flag", "flag", "a rising edge says that the sensors have been mended"),
    Signal("curtailed", "flag", "flag", "1 while the turbine is held below its normal power",
           limits=_FLAG),
    Signal("brake", "flag", "flag", "1 while the mechanical brake is on", limits=_FLAG),
    Signal("reference_wind", "speed", "m/s", "the truth to score against; feeds no estimate"),
)}
# fmt: on

# The order of a sample: SI floats, NaN where a signal is absent or was not read.
INPUTS = tuple(name for name in SIGNALS if name not in ("time", "counter", "reference_wind"))
# The signals that have a health record. The encoders share the one of torsion.
MONITORED = tuple(name for name in INPUTS if SIGNALS[name].limits)

ENCODERS = ("rotor_angle", "generator_angle")
BLADES = ("pitch_1", "pitch_2", "pitch_3")
# The observer needs one signal of each of these.
SPEEDS = ("rotor_speed", "generator_speed")
TORQUES = ("generator_torque", "generator_power", "shaft_torque")
PITCHES = ("pitch", *BLADES)


def si_unit(signal: str) -> str:
    """The unit of a signal inside windobs."""
    factors = units.UNITS[SIGNALS[signal].quantity]
    return next(unit for unit, factor in factors.items() if factor == 1)


def missing_inputs(present: Collection[str]) -> list[str]:
    """Name what the observer needs and `present` lacks."""
    needs = {" or ".join(SPEEDS): SPEEDS, "generator_torque": TORQUES, "pitch": PITCHES}
    return [need for need, names in needs.items() if not any(name in present for name in names)]
