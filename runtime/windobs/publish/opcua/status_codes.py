"""Quality and reason as the standard status codes of OPC UA (Parts 4 and 8)."""

from functools import lru_cache

from asyncua import ua

from windobs.estimate import Quality, Reason, ValueStatus

Codes = ua.StatusCodes

_SENSOR = (
    Reason.SPEED_SENSOR
    | Reason.TORQUE_SENSOR
    | Reason.PITCH_SENSOR
    | Reason.SPEED_MISMATCH
    | Reason.TORQUE_MISMATCH
    | Reason.IMPLAUSIBLE
    | Reason.SENSOR_BIAS
    | Reason.YAW_MISALIGNMENT
)
_REGION = Reason.OUTSIDE_REGION | Reason.UNOBSERVABLE

# The first row that shares a reason with the estimate applies.
_ROWS = {
    Quality.UNCERTAIN: (
        (Reason.ANEMOMETER_FALLBACK, Codes.UncertainSubstituteValue),
        (_SENSOR, Codes.UncertainSensorNotAccurate),
        (_REGION, Codes.UncertainEngineeringUnitsExceeded),
        (Reason.WARM_UP, Codes.UncertainInitialValue),
    ),
    Quality.BAD: (
        (Reason.STOPPED, Codes.BadOutOfService),
        (Reason.LOOP_SILENT, Codes.BadDeviceFailure),
        (Reason.STALE, Codes.BadNoCommunication),
        (Reason.CYCLE_MISMATCH | Reason.WIRING, Codes.BadConfigurationError),
        (_SENSOR, Codes.BadSensorFailure),
        (Reason.NOT_GENERATING, Codes.BadOutOfService),
        (_REGION, Codes.BadOutOfRange),
        (Reason.WARM_UP, Codes.BadWaitingForInitialData),
    ),
}
_OTHERWISE = {Quality.GOOD: Codes.Good, Quality.UNCERTAIN: Codes.Uncertain, Quality.BAD: Codes.Bad}
VALUE_CODES: dict[int, int] = {
    ValueStatus.GOOD: Codes.Good,
    ValueStatus.SUBSTITUTE: Codes.UncertainSubstituteValue,
    ValueStatus.UNKNOWN: Codes.BadNoData,
    ValueStatus.INCOMPLETE: Codes.UncertainDataSubNormal,
}


def as_status(code: int) -> ua.StatusCode:
    return ua.StatusCode(ua.UInt32(code))


@lru_cache(maxsize=256)
def status_code(quality: int, reason: int) -> int:
    rows = _ROWS.get(Quality(quality), ())
    return next((code for bits, code in rows if reason & bits), _OTHERWISE[Quality(quality)])
