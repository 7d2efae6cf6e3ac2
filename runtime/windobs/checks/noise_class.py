"""Which of the observer's sets of gains suits the noise of the speed in use."""

import math
from typing import Any

from windobs.kernel.jit import jit

# A speed's noise, as the torque that it feigns, at which the next slower gains take over.
NOISE_CLASS_LIMITS = (0.0025, 0.009)
HYSTERESIS = 0.7  # The faster gains return below this share of that limit.
# At a low sample rate the drivetrain's own motion looks like noise, in proportion to the load.
MOTION_AS_NOISE = 2.5
LONGEST_NOISE_PERIOD_S = 0.02  # Between slower samples, that motion outweighs the noise.


@jit
def classify_noise(checks: Any, inputs: Any) -> None:
    """Set `inputs.noise_class` and `inputs.speed_noise_density`."""
    own = checks.sensors.all[checks.speed_source].tracker
    period = max(own.period, min(own.interval, checks.limits.refresh_s))
    motion = MOTION_AS_NOISE * abs(checks.torque) * period * period
    noise, noise_class = (own.noise * checks.torque_per_noise - motion) * math.sqrt(period), 0
    for i, limit in enumerate(NOISE_CLASS_LIMITS):
        noise_class += noise > limit * (HYSTERESIS if inputs.noise_class > i else 1.0)
    inputs.noise_class = noise_class
    variance = (own.noise * checks.rated_speed) ** 2
    inputs.speed_noise_density = variance * min(own.period, LONGEST_NOISE_PERIOD_S)
