"""What one step of the observer says. Light to import: no numpy, no numba.

Every result is declared once, as a field of `Estimate`. The kernel's record, the CSV columns, the
nodes, registers and metrics, and the manual's table derive from that.
"""

from enum import IntEnum, IntFlag
from math import nan
from typing import Annotated, Any, NamedTuple, get_args

from windobs.signals import MONITORED, si_unit

STATUS_BITS = 4
# The fields of Estimate that hold the packed statuses, and how many signals each has room for.
_STATUS_WORDS = {"sensors": 8, "sensors_2": 15, "sensors_3": 15}
STATUS_WORDS = tuple(_STATUS_WORDS)
_PLACES = [(word, STATUS_BITS * i) for word, room in _STATUS_WORDS.items() for i in range(room)]
# By signal: the field that holds its status, and the shift within that.
STATUS_PLACES = {signal: _PLACES[index] for index, signal in enumerate(MONITORED)}


class Quality(IntEnum):
    """Act on GOOD. UNCERTAIN carries a value that may be off. BAD carries none."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


class Reason(IntFlag):
    """Why an estimate is not good. Bits 0 to 15 are Modbus register 5, and the rest register 77.

    Each bit from 16 on comes with one of the first sixteen.
    """

    WARM_UP = 1 << 0  # The observer has not yet settled after a start or a fault.
    STALE = 1 << 1  # No fresh sample from the PLC.
    SPEED_SENSOR = 1 << 2  # No usable speed.
    TORQUE_SENSOR = 1 << 3
    PITCH_SENSOR = 1 << 4
    SPEED_MISMATCH = 1 << 5  # The two speeds disagree, and neither is clearly at fault.
    TORQUE_MISMATCH = 1 << 6  # Torsion and torque disagree, and neither is clearly at fault.
    NOT_GENERATING = 1 << 7  # Standstill, idling, start-up, shutdown or grid loss.
    OUTSIDE_REGION = 1 << 8  # Outside the rotor table or the certified region.
    UNOBSERVABLE = 1 << 9  # Torque does not rise with wind here, as in stall.
    IMPLAUSIBLE = 1 << 10  # The estimate changes too fast, or its deviation is too large.
    ANEMOMETER_FALLBACK = 1 << 11  # The value is the anemometer's.
    STOPPED = 1 << 12  # The service is stopping.
    LOOP_SILENT = 1 << 13  # The publisher no longer hears from the loop.
    CYCLE_MISMATCH = 1 << 14  # The PLC's counter does not advance at the configured cycle_s.
    WIRING = 1 << 15  # The last minutes show a wiring or unit mistake. It comes with IMPLAUSIBLE.
    SENSOR_BIAS = 1 << 16  # `bias_bound` is too large. It comes with a sensor's bit or IMPLAUSIBLE.
    YAW_MISALIGNMENT = 1 << 17  # The vane reads too far off the axis. It comes with IMPLAUSIBLE.


class OperatingState(IntEnum):
    """What the turbine is doing, as its signals show."""

    UNKNOWN = 0
    PARKED = 1  # At rest, braked or feathered.
    UNLOADED = 2  # Turning without load.
    GENERATING = 3


class ValueStatus(IntEnum):
    """What a mean, the gust or the available power rests on. Only GOOD rests on the rotor alone."""

    GOOD = 0
    SUBSTITUTE = 1  # It comes from the corrected anemometer, wholly or in part.
    UNKNOWN = 2  # There is no value.
    INCOMPLETE = 3  # It comes from good estimates, but they leave gaps in its window.


class SensorStatus(IntEnum):
    """The state of one signal."""

    ABSENT = 0  # Never seen: not wired.
    OK = 1
    MISSING = 2
    OUT_OF_RANGE = 3
    JUMP = 4  # Changed faster than the turbine can.
    STUCK = 5
    INCONSISTENT = 6  # Contradicts a redundant signal.


class SensorHealth(NamedTuple):
    """One signal's record. The residual is measured minus expected, in SI; NaN if there is none."""

    status: SensorStatus
    residual: float


def reason_text(bits: int) -> str:
    """Spell reason bits as `warm_up|stale`; empty for none."""
    return "|".join(str(reason.name).lower() for reason in Reason if bits & reason)


def status_number(sensors: Any, signal: str) -> Any:
    """Unpack the number of one signal's status from the word, or array of words, that holds it."""
    return sensors >> STATUS_PLACES[signal][1] & (2**STATUS_BITS - 1)


def sensor_status(sensors: int, signal: str) -> SensorStatus:
    """Unpack one signal's status from the word that holds it."""
    return SensorStatus(status_number(sensors, signal))


def status_numbers(estimates: Any, signal: str) -> Any:
    """The numbers of one signal's status in an array that `Observer.run` returned."""
    return status_number(estimates[STATUS_PLACES[signal][0]], signal)


class Result(NamedTuple):
    """How a field of Estimate is published. An integer without `states` is a flag, 0 or 1."""

    register: int  # The first Modbus register. A released one never moves.
    unit: str
    description: str
    instant: bool = False  # It stands and falls with this step's quality.
    diagnostic: bool = False  # In a CSV file only with --diagnostics.
    places: int = 4  # Decimal places in a CSV file.
    states: type[IntEnum] | None = None
    status_of: tuple[str, ...] = ()  # The results whose ValueStatus this is.


def _status(register: int, *fields: str) -> Result:
    text = f"Of {' and '.join(fields)}: 0 good, 1 substitute, 2 unknown, 3 incomplete"
    return Result(register, "", text, states=ValueStatus, status_of=fields)


def _residual(register: int, signal: str, places: int) -> Result:
    return Result(register, si_unit(signal), "Measured minus expected", False, True, places)


def _ripple(register: int, signal: str) -> Result:
    text = f"Amplitude of the periodic error removed from {signal}"
    return Result(register, si_unit(signal), text, False, True, 6)


class Estimate(NamedTuple):
    """One step's results, as a named tuple in SI. An unknown value is NaN.

    `quality` is a `Quality`'s number, and `reason` holds the bits of `Reason`.
    """

    # With nothing but a reason, it is a bad estimate. New fields go at the end.
    wind_speed: Annotated[float, Result(0, "m/s", "Rotor-effective wind speed", True)] = nan
    wind_speed_std: Annotated[
        float, Result(2, "m/s", "Standard deviation of the wind speed", True)
    ] = nan
    quality: int = Quality.BAD
    reason: int = 0
    aerodynamic_torque: Annotated[
        float, Result(8, "Nm", "On the low-speed shaft", True, places=0)
    ] = nan
    thrust: Annotated[float, Result(10, "N", "Aerodynamic thrust on the rotor", True, places=0)] = (
        nan
    )
    tip_speed_ratio: Annotated[float, Result(12, "", "Blade tip speed over wind speed", True)] = nan
    mean_wind_speed: Annotated[float, Result(14, "m/s", "Of 10 minutes' good estimates")] = nan
    turbulence_intensity: Annotated[float, Result(16, "", "Of the same estimates")] = nan
    anemometer_disagrees: Annotated[
        int, Result(34, "", "Estimate and anemometer have differed for a long time")
    ] = 0
    sensors: int = 0  # A SensorStatus for each of the first signals, packed: see `health`.
    rotor_speed_residual: Annotated[float, _residual(20, "rotor_speed", 6)] = nan
    generator_speed_residual: Annotated[float, _residual(22, "generator_speed", 6)] = nan
    generator_torque_residual: Annotated[float, _residual(24, "generator_torque", 1)] = nan
    torsion_residual: Annotated[float, _residual(26, "torsion", 8)] = nan
    anemometer_residual: Annotated[float, _residual(28, "anemometer", 4)] = nan
    # The observer's own state, whatever the quality. For plots and diagnosis; never act on it.
    state_torsion: float = nan
    state_rotor_speed: float = nan
    state_generator_speed: float = nan
    state_wind_speed: float = nan
    sensors_2: int = 0
    sensors_3: int = 0
    shear_vertical: Annotated[
        float, Result(43, "m/s", "Rise of the wind over one rotor radius upward", True)
    ] = nan
    shear_horizontal: Annotated[
        float, Result(45, "m/s", "The same to the left, looking downwind", True)
    ] = nan
    rotor_efficiency: Annotated[
        float, Result(47, "", "Torque over what the table promises in the anemometer's wind")
    ] = nan
    rotor_efficiency_std: Annotated[float, Result(49, "", "Its standard deviation")] = nan
    rotor_efficiency_low: Annotated[
        int, Result(51, "", "The rotor has delivered less for a long time, as with ice")
    ] = 0
    rotor_speed_ripple: Annotated[float, _ripple(52, "rotor_speed")] = nan
    generator_speed_ripple: Annotated[float, _ripple(54, "generator_speed")] = nan
    pitch_ripple: Annotated[float, _ripple(56, "pitch")] = nan
    bias_bound: Annotated[
        float, Result(58, "m/s", "How far the suspect signals could shift the wind")
    ] = nan
    operating_state: Annotated[
        int,
        Result(60, "", "0 unknown, 1 parked, 2 without load, 3 generating", states=OperatingState),
    ] = OperatingState.UNKNOWN
    wind_speed_3s: Annotated[float, Result(61, "m/s", "Running mean over 3 s")] = nan
    wind_speed_30s: Annotated[float, Result(63, "m/s", "Running mean over 30 s")] = nan
    wind_speed_10min: Annotated[float, Result(65, "m/s", "Running mean over 10 minutes")] = nan
    gust_10min: Annotated[float, Result(67, "m/s", "The highest 3 s mean of 10 minutes")] = nan
    rotor_share_10min: Annotated[
        float, Result(69, "", "Share of 10 minutes that came from good estimates")
    ] = nan
    anemometer_gain: Annotated[
        float, Result(71, "", "The anemometer's long-run mean over the estimate's")
    ] = nan
    available_power: Annotated[
        float, Result(73, "W", "Electrical power if nothing held the turbine back", places=0)
    ] = nan
    available_power_std: Annotated[float, Result(75, "W", "Its standard deviation", places=0)] = nan
    wind_speed_3s_status: Annotated[int, _status(110, "wind_speed_3s")] = ValueStatus.UNKNOWN
    wind_speed_30s_status: Annotated[int, _status(111, "wind_speed_30s")] = ValueStatus.UNKNOWN
    wind_speed_10min_status: Annotated[int, _status(112, "wind_speed_10min")] = ValueStatus.UNKNOWN
    gust_10min_status: Annotated[int, _status(113, "gust_10min")] = ValueStatus.UNKNOWN
    mean_wind_speed_status: Annotated[
        int, _status(114, "mean_wind_speed", "turbulence_intensity")
    ] = ValueStatus.UNKNOWN
    available_power_status: Annotated[
        int, _status(115, "available_power", "available_power_std")
    ] = ValueStatus.UNKNOWN
    turbine_speed: Annotated[
        float, Result(116, "rad/s", "The rotor's speed, from the signals in use", diagnostic=True)
    ] = nan
    turbine_power: Annotated[
        float, Result(118, "W", "The electrical power, likewise", diagnostic=True, places=0)
    ] = nan
    turbine_pitch: Annotated[
        float, Result(120, "rad", "The collective pitch, likewise", diagnostic=True, places=5)
    ] = nan

    @property
    def good(self) -> bool:
        """Whether the wind speed may be acted on."""
        return self.quality == Quality.GOOD

    def status(self, signal: str) -> SensorStatus:
        """Return the `SensorStatus` of a signal."""
        return sensor_status(getattr(self, STATUS_PLACES[signal][0]), signal)

    @property
    def health(self) -> dict[str, SensorHealth]:
        """Each signal's `status` and `residual`, by name."""
        return {
            name: SensorHealth(self.status(name), getattr(self, f"{name}_residual", nan))
            for name in MONITORED
        }


_DECLARED = {name: get_args(hint) or (hint,) for name, hint in Estimate.__annotations__.items()}
# The type of every field, and the declaration of those that are published as plain numbers.
FIELDS: dict[str, type] = {name: parts[0] for name, parts in _DECLARED.items()}
RESULTS: dict[str, Result] = {name: parts[1] for name, parts in _DECLARED.items() if parts[1:]}
# By result, the field that holds its ValueStatus.
STATUS_FIELDS = {field: name for name, result in RESULTS.items() for field in result.status_of}
