"""The checks of the slow signals that describe the site: air density, vane, anemometer, azimuth."""

import math
from typing import Any

from windobs.checks import bias, stuck
from windobs.checks.encoders import wrap
from windobs.checks.evidence import COMPARISON, anemometer_gap, anemometer_refutes, restart
from windobs.checks.status import trusted
from windobs.checks.tracker import OK
from windobs.checks.voting import RELEASE
from windobs.common.units import DEG
from windobs.kernel.jit import jit, jit_shared
from windobs.kernel.records import record

AZIMUTH_S = 3.0  # The integrated speed is drawn to the measured azimuth in this time.
DENSITY_BAND = 0.2  # Weather keeps the density within this share of the site's usual one.
VANE_MEAN_S = 60.0  # A yaw controller brings the vane's mean over this time
ALIGNED = 12 * DEG  # to within this angle of zero.
CROSSWIND = 75 * DEG  # No rotor generates for VANE_MEAN_S in a wind from further off its axis.

SITE = record(
    usual_density=float,
    azimuth=float,  # As the speed says.
    # For how long the rotor has generated with the vane's reading near zero, and across the wind.
    aligned=float,
    crosswind=float,
    vane_mean=float,
    vane=COMPARISON,
)


@jit
def check_site(checks: Any, feedback: Any, period: float) -> None:
    """Run the anemometer's stuck test and the azimuth's consistency test."""
    site, speed = checks.site, checks.speed * checks.rated_speed
    limits, anemometer, azimuth = checks.limits, checks.sensors.anemometer, checks.sensors.azimuth
    anemometer.tests.stuck = max(
        anemometer.tests.stuck, stuck.anemometer_ratio(anemometer, limits, feedback.wind)
    )
    site.azimuth += speed * period
    if azimuth.tracker.reading == OK and trusted(checks.sensors.all[checks.speed_source]):
        error = wrap(azimuth.tracker.value + speed * checks.unread - site.azimuth)
        weight = 1.0 if azimuth.tracker.count < 3 or checks.broken else min(period / AZIMUTH_S, 1.0)
        site.azimuth = wrap(site.azimuth + weight * error)
        ratio = azimuth.tests.consistency = abs(error) / limits.azimuth_tolerance * (weight < 1)
        azimuth.tests.has_partner, azimuth.tests.outvoted = True, ratio >= 1
        azimuth.tests.agrees = ratio < RELEASE


@jit_shared
def weigh_vane(checks: Any, feedback: Any, anemometer: float, period: float) -> None:
    """The anemometer or the rotor can refute a vane. It is trusted again when it rests at zero."""
    site, vane = checks.site, checks.sensors.yaw_error
    reading, generating = wrap(vane.tracker.smooth), checks.operation.generating
    if vane.state != OK or not generating:
        return
    site.vane_mean += (reading - site.vane_mean) * min(period * (4 / VANE_MEAN_S), 1.0)
    site.aligned = site.aligned + period if abs(site.vane_mean) < ALIGNED else 0.0
    site.crosswind = site.crosswind + period if abs(reading) > CROSSWIND else 0.0
    refuted = site.crosswind > VANE_MEAN_S
    if min(site.aligned, vane.age) > VANE_MEAN_S:
        bias.clear(vane.bias)
        restart(site.vane)
    elif not math.isnan(anemometer + feedback.axial_wind) and not bias.is_suspect(vane.bias):
        gap, error = anemometer_gap(feedback, anemometer, feedback.axial_wind)
        shift = 1 / max(math.cos(site.vane_mean), 0.5) - 1
        refuted |= anemometer_refutes(site.vane, checks.limits, gap, error, shift, period)
    vane.bias.unbounded |= refuted


@jit_shared
def choose_density(site: Any, sensor: Any, inputs: Any) -> None:
    """Of the reading and what it was before its steps, use the more plausible, and bound it."""
    errors, usual, reading = inputs.bounds.density, site.usual_density, sensor.tracker.smooth
    if sensor.state != OK or sensor.tracker.reading != OK or sensor.tracker.departed > 0:
        return  # The last value stays.
    other = reading - bias.error_range(sensor.bias, reading)[2]
    low, high = usual * (1 - DENSITY_BAND), usual * (1 + DENSITY_BAND)
    if low < reading < high and not low < other < high:
        bias.clear(sensor.bias)
    used, other = (
        (other, reading) if abs(other - usual) < abs(reading - usual) else (reading, other)
    )
    # An implausible value disputes nothing, unless it is the only one.
    other = other if low < other < high else min(max(used, low), high)
    inputs.air_density = used
    errors.low, errors.high = min(used - other, 0.0), max(used - other, 0.0)
