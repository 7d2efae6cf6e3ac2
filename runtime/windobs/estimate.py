"""What one step of the observer says. Light to import: no numpy, no numba."""

from enum import IntEnum, IntFlag
from math import nan
from typing import Any, NamedTuple

from windobs.signals import MONITORED

STATUS_BITS = 4


class Quality(IntEnum):
    """Act on GOOD. UNCERTAIN carries a value that may be off. BAD carries none."""

    GOOD = 0
    UNCERTAIN = 1
    BAD = 2


class Reason(IntFlag):
    """Why an estimate is not good. The bits are those of Modbus register 5."""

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
    """Unpack the number of one signal's status from `Estimate.sensors`, or an array of them."""
    return sensors >> (STATUS_BITS * MONITORED.index(signal)) & (2**STATUS_BITS - 1)


def sensor_status(sensors: int, signal: str) -> SensorStatus:
    """Unpack one signal's status from `Estimate.sensors`."""
    return SensorStatus(status_number(sensors, signal))


class Estimate(NamedTuple):
    """One step's result, in SI. A value that is not known is NaN, as the wind speed is when bad.

    `Estimate(reason=Reason.STALE)` is a bad estimate with nothing but its reason.
    """

    wind_speed: float = nan
    wind_speed_std: float = nan
    quality: int = Quality.BAD
    reason: int = 0
    aerodynamic_torque: float = nan
    thrust: float = nan
    tip_speed_ratio: float = nan
    mean_wind_speed: float = nan  # Over the good estimates of the last 10 minutes.
    turbulence_intensity: float = nan  # Of the rotor-effective wind, over the same.
    anemometer_disagrees: int = 0
    sensors: int = 0  # A SensorStatus per monitored signal, packed: see `health`.
    rotor_speed_residual: float = nan
    generator_speed_residual: float = nan
    generator_torque_residual: float = nan
    torsion_residual: float = nan
    anemometer_residual: float = nan
    # The observer's own state, whatever the quality. For plots and diagnosis; never act on it.
    state_torsion: float = nan
    state_rotor_speed: float = nan
    state_generator_speed: float = nan
    state_wind_speed: float = nan

    @property
    def good(self) -> bool:
        return self.quality == Quality.GOOD

    @property
    def health(self) -> dict[str, SensorHealth]:
        """The record of each monitored signal."""
        return {
            name: SensorHealth(
                sensor_status(self.sensors, name), getattr(self, f"{name}_residual", nan)
            )
            for name in MONITORED
        }
