"""A turbine's own power curve against the estimate, from runs in which nothing held it back."""

from collections.abc import Iterable

import numpy as np

from windobs.bundle import Bundle
from windobs.bundle.power_curve import PowerCurve
from windobs.observer import Observer
from windobs.observer.decisions.power import NOISE_DENSITY_S, WINDS
from windobs.observer.inspection import core_of
from windobs_files.trace import Trace

LEAST_SPAN_S = 10.0  # At a node, for it to count as seen.
FITTED_STD = 0.03  # Of the curve, if the runs cover it: they had one turbulence and one shear.
COVERED = (0.1, 0.98)  # The shares of the highest power between which they must.
# Over neighbouring nodes. A node has few independent samples: the estimate's errors last minutes.
_SMOOTHING = (0.5, 1.0, 0.5)
_LOOSE_STD = 0.5  # With which the former curve enters the fit.


def fit_power_curve(bundle: Bundle, traces: Iterable[Trace]) -> PowerCurve | None:
    """Let the observer learn the curve as it does online. Return None if it learns nothing.

    So limits and stops are left out, and no reference wind is needed. Where the runs did not go,
    the bundle's former curve stays.
    """
    former = core_of(Observer(bundle))["decisions"]["power"]
    rated, base = bundle.machine.rated_power_w, former["curve"]
    loose = PowerCurve(wind_m_s=WINDS, power_w=(rated * base).tolist(), std=_LOOSE_STD)
    observer = Observer(bundle.model_copy(update={"power_curve": loose}))
    for trace in traces:
        observer.feed(np.nan, [np.nan] * 10)  # Whatever the next run's times, it starts anew.
        observer.run(trace.time, **trace.inputs)
    learned = core_of(observer)["learned"]["power"]
    winds, seen = np.array(WINDS), (learned["spans"] >= LEAST_SPAN_S) & (base > 0)
    if not seen.any():
        return None
    weights = seen * learned["spans"]
    shares = np.divide(learned["offsets"], base, out=np.zeros(len(base)), where=seen)
    sums, spans = (np.convolve(each, _SMOOTHING, "same") for each in (weights * shares, weights))
    ratio = 1 + sums[seen] / spans[seen]
    power = np.clip(base * np.interp(winds, winds[seen], ratio, right=1.0), 0, base.max())
    rising = winds <= winds[np.flatnonzero(base >= base.max())[-1]]
    power[rising] = np.maximum.accumulate(power[rising])
    needed = rising & (power > COVERED[0] * power.max()) & (power < COVERED[1] * power.max())
    std = FITTED_STD if seen[needed].all() else np.sqrt(NOISE_DENSITY_S / former["prior_span"])
    watts = np.round(rated * power, 3 - int(np.log10(rated)))
    # A point between two equal neighbours says nothing.
    kept = np.flatnonzero(np.diff(watts, prepend=watts[0]) != 0)
    kept = np.union1d(kept, kept - 1)
    return PowerCurve(wind_m_s=winds[kept].tolist(), power_w=watts[kept].tolist(), std=float(std))
