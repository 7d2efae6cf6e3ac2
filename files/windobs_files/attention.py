"""What about a turbine needs attention. Each finding is a share of its time, energy or wind."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from windobs_files.report import Run
from windobs_files.ten_minutes import PERIOD_S

LEAST_TIME_SHARE = 0.01  # A fault or a flag that lasts less is left to the turbine's own report.
LEAST_UNAVAILABLE_SHARE = 0.03  # As in the verdict's default.
LEAST_GAIN_ERROR = 0.1  # Behind the rotor, a healthy anemometer can be off by as much.
LEAST_LOST_SHARE = 0.1  # The available power of a bundle that is not calibrated is no better.
_FLAG_TEXTS = {
    "anemometer_disagrees": "the anemometer disagrees",
    "rotor_efficiency_low": "the rotor's efficiency is low",
}


class Finding(NamedTuple):
    share: float
    text: str


class Totals(NamedTuple):
    """Of a turbine's 10-minute statistics. NaN: not known."""

    energy_kwh: float = math.nan
    available_energy_kwh: float = math.nan
    anemometer_gain: float = math.nan


def totals(statistics: pa.Table) -> Totals:
    energy, available, gain = (statistics[name].to_numpy() for name in Totals._fields)
    return Totals(
        float(np.nansum(energy)) if np.isfinite(energy).any() else math.nan,
        float(np.nansum(np.where(np.isnan(available), energy, available)))
        if np.isfinite(available).any()
        else math.nan,
        float(np.nanmean(gain)) if np.isfinite(gain).any() else math.nan,
    )


def findings(run: Run, statistics: pa.Table, flags: Mapping[str, float]) -> list[Finding]:
    """The largest first. The sum of their shares ranks a turbine."""
    return sorted(_findings(run, statistics, flags), reverse=True)


def _findings(run: Run, statistics: pa.Table, flags: Mapping[str, float]) -> Iterator[Finding]:
    def of_time(share: float, text: str, least: float = LEAST_TIME_SHARE) -> Iterator[Finding]:
        if share >= least:
            yield Finding(share, f"{text} for {100 * share:.0f} % of the time")

    for sensor in run.named_sensors:
        yield from of_time(sensor.share, f"{sensor.signal} is faulty ({sensor.status})")
    reasons = [name for name in run.curves.reasons() if name != "not_generating"]
    lacking = 1 - run.score.availability
    yield from of_time(lacking, f"not good ({''.join(reasons[:1])})", LEAST_UNAVAILABLE_SHARE)
    for flag, text in _FLAG_TEXTS.items():
        yield from of_time(flags[flag], text)
    covered_s = PERIOD_S * statistics["covered_share"].to_numpy().sum()
    if run.score.duration_s > 0:
        yield from of_time(1 - covered_s / run.score.duration_s, "no data", LEAST_UNAVAILABLE_SHARE)
    energy, available, gain = totals(statistics)
    if abs(gain - 1) >= LEAST_GAIN_ERROR:
        way = "high" if gain > 1 else "low"
        yield Finding(abs(gain - 1), f"the anemometer reads {100 * abs(gain - 1):.0f} % {way}")
    if available > 0 and (lost := 1 - energy / available) >= LEAST_LOST_SHARE:
        yield Finding(lost, f"{100 * lost:.0f} % of the available energy was not produced")
