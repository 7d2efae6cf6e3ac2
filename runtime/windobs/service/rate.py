"""How often the loop reads, given the PLC's cycle and the bundle's step."""

import math
from typing import NamedTuple

from windobs.service.config import ServiceConfig


class Rate(NamedTuple):
    """The loop takes one sample in every `stride` cycles of the PLC."""

    cycle_s: float
    stride: int

    @property
    def period_s(self) -> float:
        return self.cycle_s * self.stride


def choose_rate(config: ServiceConfig, bundle_period_s: float) -> Rate:
    """Take every sample of a slow PLC, and of a fast one enough for the bundle's rate."""
    wanted_s = 1 / config.loop.rate_hz if config.loop.rate_hz else bundle_period_s
    if "counter" not in config.source.signals:
        return Rate(max(config.source.cycle_s or 0, wanted_s), 1)
    cycle_s = config.source.cycle_s or bundle_period_s
    if config.loop.pace == "source":
        return Rate(cycle_s, 1)
    return Rate(cycle_s, max(math.floor(wanted_s / cycle_s + 1e-6), 1))
