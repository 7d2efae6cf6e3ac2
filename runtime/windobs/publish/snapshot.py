"""What the loop hands to the publishers after each step."""

from math import nan
from typing import NamedTuple

from windobs.estimate import Estimate

TRANSFER_BINS = 16  # Of the anemometer's transfer function.
TRANSFER_BYTES = 3 * 8 * TRANSFER_BINS


class LoopStats(NamedTuple):
    """Counts since the service started, and the latest timings."""

    samples: int = 0
    skipped_samples: int = 0  # Counter steps that the loop never saw.
    repeated_samples: int = 0  # Reads that returned a sample already used.
    overruns: int = 0  # Missed deadlines.
    reconnects: int = 0
    connected: int = 0
    lateness_s: float = 0.0  # Of the latest wake-up.
    max_lateness_s: float = 0.0
    read_s: float = 0.0  # Round trip of the latest read.


class Snapshot(NamedTuple):
    """One published step."""

    estimate: Estimate
    sequence: int = 0  # Rises by one with each snapshot.
    measured_at: float = nan  # Wall clock of the sample, seconds since the epoch.
    received_at: float = nan  # time.monotonic() when the sample reached the service.
    sample_time: float = nan  # The PLC's own time: its unwrapped counter times `cycle_s`.
    anemometer: float = nan
    loop: LoopStats = LoopStats()
    # Doubles: each bin's time, then its integrals of the estimate, and those of the anemometer.
    transfer: bytes = bytes(TRANSFER_BYTES)


class ServiceInfo(NamedTuple):
    """What does not change while the service runs."""

    turbine: str
    observer: str
    bundle_checksum: str
    rate_hz: float
    turbine_id: str = ""  # Which turbine of the farm; `turbine` is the bundle's type.
    proved_stable: bool = False
