"""What looks wrong in a capture: the link, the counter, the decoding, and then the physics."""

import math
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from windobs.bundle.machine import Machine
from windobs.checks.mistakes import MIN_ROWS, Array, find_mistakes
from windobs.commissioning.capture import Capture
from windobs.commissioning.decoding import better_decoding, in_si, signal_roughness
from windobs.common.units import DEG
from windobs.signals import BLADES, ENCODERS, STALE_AFTER_S
from windobs.sources.points import RegisterInput
from windobs.sources.timeline import RATE_TOLERANCE

_BLADE_SPREAD = 8 * DEG  # More than individual pitch control makes.


def find_all(machine: Machine, captures: Sequence[Capture], cycle_s: float) -> list[str]:
    """`cycle_s` is the source's, which comes first in `captures`."""
    findings: list[str] = []
    signals: dict[str, tuple[Array, Array]] = {}
    for capture in captures:
        findings += _link(capture)
        if not len(capture.time):
            continue
        findings += _counter(capture, cycle_s if capture is captures[0] else capture.config.cycle_s)
        for name in [name for name in capture.raw if name != "counter"]:
            finding, values = _decoded(machine, capture, name)
            findings += [finding] if finding else []
            signals[name] = (capture.time, values)
    if not signals:
        return findings
    time = next(iter(signals.values()))[0]
    aligned: dict[str, Array] = {name: np.interp(time, *pair) for name, pair in signals.items()}
    findings += _join_blades(aligned)
    mistakes = find_mistakes(machine, aligned)
    return findings + (mistakes or list(_encoders(machine, signals)))


def measure_cycle(time: Array, counter: Array, wrap: int | None) -> float:
    """Return the seconds per step of a counter; NaN if it does not rise steadily."""
    known = np.isfinite(counter)
    time, steps = time[known][1:], np.diff(counter[known])
    steps = steps - float(wrap) * np.round(steps / float(wrap)) if wrap else steps
    time, steps = time[steps != 0], steps[steps != 0]
    if len(steps) < 3 or (steps < 0).any():
        return math.nan
    return float(1 / np.polyfit(time - time[0], np.cumsum(steps), 1)[0])


def counter_wrap(capture: Capture) -> int | None:
    return capture.config.signals["counter"].wrap or capture.counter_range


def _link(capture: Capture) -> Iterator[str]:
    place = f"{capture.table} ({capture.config.address})"
    if not len(capture.time):
        yield f"{place} gives no data: {capture.failures[-1]}"
    elif failures := capture.failures:
        yield f"{place}: {len(failures)} reads failed, the last with: {failures[-1]}"
    elif (read_s := float(np.median(capture.read_s))) > STALE_AFTER_S / 2:
        yield f"{place} takes {read_s * 1e3:.0f} ms to answer, so its data goes stale"


def _counter(capture: Capture, cycle_s: float | None) -> Iterator[str]:
    if "counter" not in capture.raw:
        return
    counter, point = capture.raw["counter"], capture.config.signals["counter"]
    seconds, name = capture.time[-1] - capture.time[0], f"the counter of {capture.table}"
    if not np.isfinite(counter).any():
        yield f"{name} has no value: {capture.signal_problems.get('counter', 'it reads NaN')}"
        return
    if seconds < 4 * (cycle_s or 0) or len(counter) < 4:
        return
    if (counter == counter[0]).all():
        yield f"{name} is frozen at {counter[0]:.0f}: is the PLC running, and the address right?"
        return
    if cycle_s is None:
        return

    def error(numbers: Array) -> float:
        off = abs(cycle_s / measure_cycle(capture.time, numbers, counter_wrap(capture)) - 1)
        return off if off <= RATE_TOLERANCE else math.inf

    if math.isfinite(error(counter)):
        return
    measured_s = measure_cycle(capture.time, counter, counter_wrap(capture))
    falls = np.flatnonzero(np.diff(counter) < 0)
    if isinstance(point, RegisterInput) and (better := better_decoding(point, counter, error)):
        yield f"{name} looks like the wrong byte order or type: try {better[0]}"
    elif math.isfinite(measured_s):
        yield f"{name} steps every {measured_s:.3g} s, but cycle_s is {cycle_s:g} s"
    elif falls.size:
        yield (
            f"{name} fell from {counter[falls[0]]:.0f} to {counter[falls[0] + 1]:.0f}: the PLC "
            "restarted, the address is wrong, or the counter wraps early and needs the key wrap"
        )
    else:
        yield f"{name} hardly moves, but cycle_s is {cycle_s:g} s"


def _decoded(machine: Machine, capture: Capture, name: str) -> tuple[str, Array]:
    """Return a finding or none, and the signal in SI as it should be decoded."""
    point, raw = capture.config.signals[name], capture.raw[name]
    values, roughness = in_si(name, point, raw), partial(signal_roughness, machine, name, point)
    missing = float(np.isnan(raw).mean())
    if missing < 1 and isinstance(point, RegisterInput) and math.isinf(roughness(raw)):
        if better := better_decoding(point, raw, roughness):
            finding = f"{name} looks like the wrong byte order or type: try {better[0]}"
            return finding, in_si(name, point, better[1])
        if _is_garbage(raw):
            return f"{name} is no measurement: check its register, type and order", values * np.nan
    if missing > 0.05:
        cause = capture.signal_problems.get(name, "it reads NaN")
        return f"{name} has no value in {missing:.0%} of the reads: {cause}", values
    return "", values


def _is_garbage(raw: Array) -> bool:
    """Whether many numbers are beyond any unit's reach, as those of misplaced float bytes are."""
    size = abs(raw)
    return float(((size > 1e12) | ((size > 0) & (size < 1e-20))).mean()) > 0.2


def _join_blades(signals: dict[str, Array]) -> list[str]:
    blades = {name: signals.pop(name) for name in BLADES if name in signals}
    if not blades:
        return []
    angles = np.array(list(blades.values()))
    signals["pitch"] = angles.mean(axis=0)
    if not (spread := float(np.median(np.ptp(angles, axis=0)))) > _BLADE_SPREAD:
        return []
    return [f"{', '.join(blades)} differ by {spread / DEG:.0f} deg: check each unit and address"]


def _encoders(machine: Machine, signals: dict[str, tuple[Array, Array]]) -> Iterator[str]:
    """Compare how far each encoder turns between two reads with how far its shaft does."""
    known = "generator_speed" if "generator_speed" in signals else "rotor_speed"
    if known not in signals:
        return
    rotor_speed = float(np.median(signals[known][1]))
    rotor_speed /= machine.gearbox_ratio if known == "generator_speed" else 1
    if not rotor_speed > 0.2 * machine.rated_rotor_speed:
        return
    for name, ratio in zip(ENCODERS, (1, machine.gearbox_ratio), strict=True):
        if name not in signals or not np.isfinite(signals[name][1]).all():
            continue
        time, angle = signals[name]
        moved = np.flatnonzero(np.diff(angle)) + 1
        if not moved.size and len(time) >= MIN_ROWS:
            yield f"{name} stands still while its shaft turns"
        if moved.size < MIN_ROWS:
            continue
        expected = rotor_speed * ratio * np.diff(time[moved])
        excess = (np.diff(angle[moved]) - expected + math.pi) % math.tau - math.pi
        factor = float(np.median(1 + excess / expected))
        if abs(factor + 1) < 0.3:
            yield f"{name} turns backwards: give it scale = -1"
        elif abs(factor - 1) > 0.3:
            yield (
                f"{name} turns about {factor:.2g} times as fast as its shaft: check "
                "counts_per_turn, and that the two encoders are not swapped"
            )
