"""The thresholds of the health checks. A name ends in its unit; `_pu` is per rated value."""

from typing import Any

from pydantic import Field, field_validator

from windobs.common.schema import Table
from windobs.errors import suggest
from windobs.signals import MONITORED, PITCHES, SIGNALS, SPEEDS, TORQUES, Limits

_DECLARED = {name: limits for name in MONITORED if (limits := SIGNALS[name].limits)}
# The estimate rests on these, so only evidence clears them. The others are left out for a time.
EVIDENCE_ONLY = (
    *SPEEDS, *TORQUES, *PITCHES, "torsion", "torque_demand", "pitch_demand", "air_density",
    "yaw_error",
)  # fmt: skip
WITHOUT_EFFECT = ("small_doubt_m_s",)  # Released keys that are still accepted.


def _threshold(default: float, reason: str) -> Any:
    return Field(default=default, gt=0, le=1e6, strict=True, description=reason)


class Thresholds(Table):
    """The defaults suit every turbine that we have tried. Each description gives the reason."""

    spike_s: float = _threshold(0.05, "A departure that ends sooner is a spike, not a jump")
    spike_sigmas: float = _threshold(6, "Standard deviations that noise reaches in one sample")
    jump_sigmas: float = _threshold(3, "The same for the mean of a departure")
    refresh_s: float = _threshold(0.1, "A PLC may refresh a value this rarely")
    frozen_s: float = _threshold(0.25, "A value constant for longer is resting or stuck")
    frozen_updates: float = _threshold(14, "A live signal never misses this many changes")
    hold_s: float = _threshold(0.12, "A dropout this short is bridged with the last value")

    disagreement_s: float = _threshold(0.15, "Partners may differ this long, for their filters")
    agreement_s: float = _threshold(1, "To be trusted again, a signal must agree this long")
    speed_tolerance_pu: float = _threshold(
        0.025, "Between the speeds: ripple and the shaft's twist"
    )
    torque_tolerance_pu: float = _threshold(
        0.08, "Between torques, and this share of the load: losses and the shaft's stiffness"
    )
    pitch_tolerance_deg: float = _threshold(1, "Between pitches over one turn: their calibration")
    moment_tolerance_pu: float = _threshold(
        0.25, "Between blade moments over one turn, and this share of them: gauges drift"
    )
    azimuth_tolerance_deg: float = _threshold(25, "From the integrated speed: a slow refresh")

    torque_step_s: float = _threshold(
        1.5, "Time for the speed to confirm a torque step; later the wind hides it"
    )
    ride_through_s: float = _threshold(6, "Longer than a voltage dip with its recovery")
    least_torque_pu: float = _threshold(0.02, "At rated speed, less may be a dead signal's offset")
    speed_band_pu: float = _threshold(0.015, "A torque law answers a change of speed this large")
    torque_band_pu: float = _threshold(
        0.02, "Share of the load within which a torque counts as constant"
    )
    pitch_band_deg: float = _threshold(0.25, "Range within which a low pitch counts as constant")
    stuck_pitch_m_s: float = _threshold(1.5, "Wind change to which a healthy pitch must respond")

    most_doubt_m_s: float = _threshold(2.1, "Largest `bias_bound` of a good estimate")
    most_error_m_s: float = _threshold(2.9, "Largest worst-case error of a good estimate")
    small_doubt_m_s: float = _threshold(0.7, "Has no effect: time alone clears no fault")
    anemometer_agreement_s: float = _threshold(
        180, "Least time in which the anemometer refutes a fault"
    )
    warm_up_s: float = _threshold(2.5, "The corrections' filters settle in this time")
    lapse_s: float = _threshold(1, "In a lapse this short, the observer's value is still published")
    speed_delay_s: float = Field(
        default=0.0,
        ge=0,
        le=1,
        strict=True,
        description="Delay of the speed by a filter or a link, which the worst-case error includes",
    )

    signals: dict[str, Limits] = _DECLARED

    @property
    def without_effect(self) -> list[str]:
        """The keys that differ from their defaults, although nothing uses them."""
        fields = Thresholds.model_fields
        return [key for key in WITHOUT_EFFECT if getattr(self, key) != fields[key].default] + [
            f"signals.{name}.jump_timeout_s"
            for name in EVIDENCE_ONLY
            if self.signals[name].jump_timeout_s != _DECLARED[name].jump_timeout_s
        ]

    @field_validator("signals", mode="before")
    @classmethod
    def _complete(cls, given: Any) -> Any:
        """Take what is not given from the declarations."""
        if not isinstance(given, dict):
            return given
        limits: dict[str, Any] = dict(_DECLARED)
        for name, own in given.items():
            if name not in limits:
                raise ValueError(f"unknown signal {name!r}: {suggest(name, limits)}")
            limits[name] = _DECLARED[name]._asdict() | own if isinstance(own, dict) else own
        return limits

    @field_validator("signals")
    @classmethod
    def _check_limits(cls, signals: dict[str, Limits]) -> dict[str, Limits]:
        for name, limits in signals.items():
            if limits.unit != _DECLARED[name].unit:
                raise ValueError(f"{name}: the unit of its limits is {_DECLARED[name].unit!r}")
            if not (limits.low < limits.high and min(limits[3:]) >= 0):
                raise ValueError(f"{name}: low must be under high, and no other limit negative")
        return signals
