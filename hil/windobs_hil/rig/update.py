"""What a subscriber receives, whatever its protocol."""

import math
from collections.abc import Callable
from typing import NamedTuple

from windobs.estimate import Quality, Reason

TIMEOUT_S = 30.0


class Update(NamedTuple):
    """One published step, as it arrived."""

    received_at: float  # time.monotonic()
    wind_speed: float = math.nan
    wind_speed_std: float = math.nan
    quality: int = Quality.BAD
    reason: int = Reason.LOOP_SILENT
    sequence: int = 0
    sample_time: float = math.nan  # NaN if no sample is behind it.
    age_s: float = math.nan  # Since its source timestamp. Modbus has none.


# The published values that fill an Update, in the order of its fields.
NAMES = ("WindSpeed", "WindSpeedStd", "Quality", "ReasonBits", "Sequence", "SampleTime")

Deliver = Callable[[Update], None]
