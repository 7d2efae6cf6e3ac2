"""What a subscriber receives, whatever its protocol."""

import math
from collections.abc import Callable, Mapping
from typing import NamedTuple

from windobs.estimate import STATUS_PLACES, STATUS_WORDS, OperatingState, Quality, Reason
from windobs.publish.values import node_name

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
    # The sensors' statuses, packed as in an Estimate, if the subscriber follows them.
    sensors: int = 0
    sensors_2: int = 0
    sensors_3: int = 0
    operating_state: int = OperatingState.UNKNOWN


# The published values that fill an Update, in the order of its fields.
NAMES = ("WindSpeed", "WindSpeedStd", "Quality", "ReasonBits", "Sequence", "SampleTime")
STATE_NAME = node_name("operating_state")
STATUS_NAMES = {f"Health.{node_name(signal)}.Status": signal for signal in STATUS_PLACES}

Deliver = Callable[[Update], None]


def status_words(values: Mapping[str, int | None]) -> list[int]:
    """Pack the statuses among some published values. One that is not there counts as absent."""
    words = dict.fromkeys(STATUS_WORDS, 0)
    for name, signal in STATUS_NAMES.items():
        word, shift = STATUS_PLACES[signal]
        words[word] |= (values.get(name) or 0) << shift
    return list(words.values())
