"""What a case expects: the keys of its `expect` table."""

import math
from collections.abc import Collection
from typing import Annotated, Any, Literal, Self

from pydantic import AfterValidator, Field, PlainValidator, StrictBool, model_validator

from windobs.common.schema import Table
from windobs.errors import suggest
from windobs.estimate import Reason, reason_text
from windobs.signals import ENCODERS, MONITORED
from windobs_files.scoring import SETTLE_S

OFF = math.inf  # A limit that was given as `false`.
REASONS = {reason_text(bit): bit for bit in Reason}


def _limit(value: Any) -> float:
    if value is False:
        return OFF
    if type(value) not in (int, float) or not 0 <= value < 1e12:
        raise ValueError("must be a number of 0 or more, or false to leave the check out")
    return float(value)


def _share(value: float) -> float:
    if 1 < value < OFF:
        raise ValueError(f"must be a share from 0 to 1, such as {min(value, 100) / 100:g}")
    return value


def one_of(what: str, known: Collection[str]) -> AfterValidator:
    """A validator of a word, which suggests the nearest known one."""

    def check(word: str) -> str:
        if word not in known:
            raise ValueError(f"unknown {what} {word!r}: {suggest(word, known)}")
        return word

    return AfterValidator(check)


Number = Annotated[float, Field(strict=True)]
Seconds = Annotated[Number, Field(ge=0)]
Limit = Annotated[float, PlainValidator(_limit)]
Share = Annotated[Limit, AfterValidator(_share)]
Sensor = Annotated[str, one_of("sensor", (*MONITORED, *ENCODERS))]


class QualityWindow(Table):
    """The quality between two of the trace's times, by default all of the run."""

    start: Number = -math.inf
    end: Number = math.inf
    quality: Literal["good", "uncertain", "bad", "not good"] = Field(alias="is")
    reason: Annotated[str, one_of("reason", REASONS)] | None = None
    share: Annotated[Number, Field(ge=0), AfterValidator(_share)] = 1.0

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.start >= self.end:
            raise ValueError("start must come before end")
        if self.reason and self.quality == "good":
            raise ValueError("a good estimate has no reason")
        return self


class Expect(Table):
    """A key that is given replaces the default check of that name, and must be measurable."""

    defaults: StrictBool = True  # The checks of `estimate`, and over the wires those of `hil`.
    settle: Seconds = SETTLE_S
    max_rms: Limit | None = None
    max_bias: Limit | None = None
    max_lag: Limit | None = None
    max_wrong: Limit | None = None
    max_error: Limit | None = None
    min_coverage: Share | None = None
    min_good: Share | None = None
    max_recovery: Limit | None = None
    max_lapse: Limit | None = None
    max_false_alarms: Limit | None = None
    flagged_within_s: Seconds | None = None
    named_within_s: dict[Sensor, Seconds] = Field(default_factory=dict)
    never_named: tuple[Sensor, ...] = ()
    quality: tuple[QualityWindow, ...] = ()
    max_latency: Limit | None = None
    min_samples: Share | None = None
    max_difference: Limit | None = None
    max_stale: Limit | None = None
    max_overrun: Limit | None = None
    max_downtime: Limit | None = None
