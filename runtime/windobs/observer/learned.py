"""Everything that the observer learns for longer than an hour, which a restart should keep.

The record holds floats only and no constants, and the kernel reads it anew within a second. So it
can be copied out and in whole at any time.
"""

import math
from typing import Any

from windobs.kernel.jit import jit
from windobs.kernel.records import record
from windobs.observer.corrections.efficiency import FORGETTING_S, LEARNED_EFFICIENCY, PRIOR_STDS
from windobs.observer.decisions.power import LEARNED_POWER
from windobs.observer.decisions.transfer import BINS, LEARNED_TRANSFER, MEMORY_S

LEARNED = record(efficiency=LEARNED_EFFICIENCY, transfer=LEARNED_TRANSFER, power=LEARNED_POWER)


def load_learned(learned: Any) -> None:
    """Make a zeroed LEARNED record one that knows nothing."""
    for i, std in enumerate(PRIOR_STDS):
        learned["efficiency"]["covariance"][i, i] = std**2


@jit
def resume(core: Any, downtime_s: float) -> None:
    """Forget what a restored record would have forgotten since it was saved."""
    efficiency, transfer = core.learned.efficiency, core.learned.transfer
    downtime = downtime_s if downtime_s > 0 else 0.0
    kept = math.exp(-downtime / FORGETTING_S)
    for i in range(3):
        efficiency.parts[i] *= math.sqrt(kept)
        for j in range(3):
            efficiency.covariance[i, j] *= kept
        efficiency.covariance[i, i] += (1 - kept) * PRIOR_STDS[i] ** 2
    efficiency.span *= kept
    transfer.rise *= kept
    transfer.fall *= kept
    if kept < 0.5:  # Ice may well have gone meanwhile.
        efficiency.low = transfer.change = 0.0
    kept = math.exp(-downtime / MEMORY_S)
    for i in range(BINS):
        transfer.bins.spans[i] *= kept
        transfer.bins.winds[i] *= kept
        transfer.bins.readings[i] *= kept
