"""From what the subscriber received to a score and a verdict."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from windobs.bundle import Bundle
from windobs.estimate import Quality
from windobs_files.named_sensors import NamedSensors
from windobs_files.report import Curves, Run
from windobs_files.scoring import score
from windobs_files.trace import Array, Truth
from windobs_files.verdict import Check, Limits, judge
from windobs_hil.plc import Program
from windobs_hil.rig.chain import Capture, Wiring
from windobs_hil.rig.outcomes import Outcome, flag_within_s, follow_faults, starves
from windobs_hil.rig.timeline import Timeline, build_timeline

NAMES = {
    "modbus-tcp": "Modbus TCP",
    "modbus-rtu": "Modbus RTU",
    "modbus": "Modbus TCP",
    "opcua": "OPC UA",
}
# In lock-step the service and the offline observer get the same numbers, so only the float32 of
# the published registers parts their results.
LOCK_STEP_TOLERANCE_M_S = 0.001
# The service seeks a new sample in eighths of a cycle. Past this cycle, that adds to the latency.
_SLOW_CYCLE_S, _SLOW_POLL_SHARE = 0.1, 0.25
_RECONNECT_S = 1.5  # After a link fault, samples are not expected for this long.


@dataclass(frozen=True)
class LiveLimits:
    """What a run in real time must meet besides its accuracy."""

    max_latency: float = 50.0  # In ms, at the 99th percentile.
    min_samples: float = 99.0  # In percent.
    max_difference: float = 0.1  # In m/s, RMS.


@dataclass(frozen=True)
class Transport:
    """How well the chain carried the estimate. Times are in seconds, and NaN in lock-step."""

    samples_used: float  # The share of the PLC's samples that the subscriber got an estimate of.
    latency_median_s: float  # From a sample's deadline in the PLC to its estimate's arrival.
    latency_p99_s: float
    latency_max_s: float
    jitter_s: float  # The standard deviation of the latency.
    # Against the offline observer on the same program, where both are good, in m/s:
    rms_difference: float
    max_difference: float
    quality_differs: float  # Samples whose quality is not the offline observer's.
    overruns: int
    reconnects: int


@dataclass(frozen=True)
class Result:
    run: Run
    wiring: Wiring
    transport: Transport
    outcomes: list[Outcome]
    timeline: Timeline
    capture: Capture
    truth: Truth | None
    own_checks: Sequence[Check] = ()  # Those of the verdict that a file's replay has not.
    closed_loop: list[dict[str, Any]] | None = None  # What each supervisor decided, for the JSON.


def estimate_offline(program: Program, bundle: Bundle) -> NDArray[Any]:
    """Run the observer over the numbers that the PLC serves, on the service's time axis."""
    from windobs.observer import Observer  # numba takes a second to load.

    time = np.arange(len(program.raw)) * program.cycle_s
    return Observer(bundle).run(time, **program.trace.inputs)


def evaluate(
    program: Program,
    wiring: Wiring,
    capture: Capture,
    bundle: Bundle,
    truth: Truth | None,
    limits: Limits,
    live_limits: LiveLimits,
    offline: NDArray[Any] | None = None,
) -> Result:
    """Score what the subscriber held in each cycle: late and lost updates count against it.

    `offline` is what `estimate_offline` returns. Without it nothing is compared.
    """
    timeline = build_timeline(program, capture.updates, capture.served, wiring.lock_step)
    timings = {} if wiring.lock_step else _timings(program, timeline, capture)
    latency = timings.get("Latency", np.empty(0))
    transport = _transport(program, timeline, capture, latency, offline)
    outcomes = follow_faults(program.faults, timeline, truth)
    held, reason = timeline.held, timeline.held["reason"]
    series = timeline.held_time, held["wind_speed"], held["wind_speed_std"], held["quality"], truth
    state = held["operating_state"]
    scored = score(
        *series, limits.settle_s, faults=program.faults, reason=reason, operating_state=state
    )
    if wiring.lock_step:
        checks = _lock_step_checks(transport, live_limits)
    else:
        checks = _live_checks(program, transport, live_limits) + _flag_checks(program, outcomes)
    curves = Curves(limits.settle_s).add(*series, reason, program.trace.signals.get("anemometer"))
    if offline is not None:  # The subscriber does not follow the means and the available power.
        curves.add_values(timeline.held_time, offline)
    run = Run(
        program.name,
        bundle,
        scored,
        judge(scored, limits, checks),
        curves,
        f"HIL run over {NAMES[wiring.protocol]}",
        program.faults,
        timings,
        _facts(program, wiring, capture, truth),
        _notes(scored.duration_s, limits, truth, timeline),
        named_sensors=NamedSensors().add(timeline.held_time, held).result(),
    )
    return Result(run, wiring, transport, outcomes, timeline, capture, truth, checks)


def _undisturbed(program: Program) -> NDArray[np.bool_]:
    """The rows that no link fault touches."""
    time, calm = program.time, np.arange(len(program.raw)) > 0
    for fault in program.faults:
        if fault.target == "link":
            calm &= (time < fault.start - program.cycle_s) | (time > fault.end + _RECONNECT_S)
    return calm


def _timings(program: Program, timeline: Timeline, capture: Capture) -> dict[str, Array]:
    calm = _undisturbed(program)[timeline.rows]
    rows, arrived = timeline.rows[calm], timeline.steps["received_at"][calm]
    due = capture.served.started_at + rows * program.cycle_s
    return {
        "Latency": arrived - due,
        "Wait in the PLC until read": capture.served.at[rows] - due,
        "Interval between updates": np.diff(arrived)[np.diff(rows) == 1],
    }


def _transport(
    program: Program,
    timeline: Timeline,
    capture: Capture,
    latency: Array,
    offline: NDArray[Any] | None,
) -> Transport:
    rms, largest, differs = _compare(timeline, offline)
    calm, loop = _undisturbed(program), capture.timing["loop"]
    spread = [*np.percentile(latency, (50, 99, 100)), latency.std()] if len(latency) else []
    median, p99, most, jitter = map(float, spread or [math.nan] * 4)
    return Transport(
        samples_used=float(calm[timeline.rows].sum() / calm.sum()) if calm.any() else math.nan,
        latency_median_s=median,
        latency_p99_s=p99,
        latency_max_s=most,
        jitter_s=jitter,
        rms_difference=rms,
        max_difference=largest,
        quality_differs=differs,
        overruns=loop["overruns"],
        reconnects=loop["reconnects"],
    )


def _compare(timeline: Timeline, offline: NDArray[Any] | None) -> tuple[float, float, float]:
    if offline is None:
        return math.nan, math.nan, math.nan
    live, offline = timeline.steps, offline[timeline.rows]
    both = (offline["quality"] == Quality.GOOD) & (live["quality"] == Quality.GOOD)
    difference = np.abs(live["wind_speed"] - offline["wind_speed"])[both]
    return (
        math.sqrt(np.mean(difference**2)) if both.any() else math.nan,
        float(np.fmax.reduce(difference, initial=math.nan)),
        int((offline["quality"] != live["quality"]).sum()),
    )


def _lock_step_checks(transport: Transport, limits: LiveLimits) -> list[Check]:
    largest, tolerance = 1000 * transport.max_difference, 1000 * LOCK_STEP_TOLERANCE_M_S
    return [
        _samples_check(transport, limits),
        Check("Largest difference from the offline estimate", largest, tolerance, "mm/s"),
        Check("Samples whose quality differs from offline", transport.quality_differs, 0, ""),
    ]


def _live_checks(program: Program, transport: Transport, limits: LiveLimits) -> list[Check]:
    difference, latency = transport.rms_difference, 1000 * transport.latency_p99_s
    wait = 1000 * _SLOW_POLL_SHARE * max(program.cycle_s - _SLOW_CYCLE_S, 0.0)
    return [
        _samples_check(transport, limits),
        Check(
            "RMS difference from the offline estimate",
            difference,
            limits.max_difference,
            "m/s",
            key="max_difference",
        ),
        Check(
            "Latency, 99th percentile", latency, limits.max_latency + wait, "ms", key="max_latency"
        ),
    ]


def _samples_check(transport: Transport, limits: LiveLimits) -> Check:
    share = 100 * transport.samples_used
    return Check(
        "Samples that reached the subscriber",
        share,
        limits.min_samples,
        "%",
        True,
        key="min_samples",
    )


def _flag_checks(program: Program, outcomes: list[Outcome]) -> list[Check]:
    within_s = flag_within_s(program.cycle_s)
    delays = [
        1000 * outcome.detect_s
        for outcome in outcomes
        if starves(outcome.fault, program.cycle_s)
        and outcome.fault.start + within_s < program.time[-1]
    ]
    return (
        [Check("Stale data flagged", max(delays), 1000 * within_s, "ms", key="max_stale")]
        if delays
        else []
    )


def _facts(
    program: Program, wiring: Wiring, capture: Capture, truth: Truth | None
) -> dict[str, str]:
    pace = "in lock-step" if wiring.lock_step else "in real time"
    facts = {
        "Window": f"{program.first_time:g} to {program.time[-1]:g} s, {pace}",
        "PLC": f"{NAMES[wiring.protocol]} at {1 / program.cycle_s:g} Hz",
        "Sensors": program.sensors,
        "Subscriber": NAMES[wiring.subscriber],
        "Truth": truth.name if truth else "none",
    }
    if wiring.write_back:
        facts["Write-back"] = f"{capture.writes:,} write requests"
    return facts | {f"Tag {tag.name}": tag.description for tag in program.tags}


def _notes(length_s: float, limits: Limits, truth: Truth | None, timeline: Timeline) -> list[str]:
    notes = []
    if truth is None:
        notes.append("no truth was found, so only the offline estimate is compared; see --truth")
    elif np.isnan(truth.at(timeline.held_time)).all():
        notes.append(f"{truth.name} does not cover the replay, so accuracy is not judged")
    if length_s <= limits.settle_s:
        notes.append(
            f"the replay ends within the {limits.settle_s:g} s of --settle: none is scored"
        )
    return notes
