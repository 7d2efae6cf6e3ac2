"""What looks wrong with a device's link, its counter, or the pace of its values."""

import math
from collections.abc import Iterator

import numpy as np

from windobs.commissioning.capture import Capture
from windobs.commissioning.decoding import better_decoding
from windobs.commissioning.mistakes import Array
from windobs.signals import SLOWEST_PERIOD_S
from windobs.sources.config import MAY_BE_SLOW, ModbusRtuSource
from windobs.sources.modbus_wire import SILENT_OR_GARBLED
from windobs.sources.points import RegisterInput
from windobs.sources.timeline import RATE_TOLERANCE

# Values must come within this share of the age at which they go stale.
_IN_TIME = 0.72


def link_findings(capture: Capture, cycle_s: float | None) -> list[str]:
    """`cycle_s` is what one step of the device's counter should take."""
    findings = list(_link(capture))
    if len(capture.time):
        findings += list(_counter(capture, cycle_s)) or _slow_refresh(capture)
    return findings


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
    return capture.config.points["counter"].wrap or capture.counter_range


def _link(capture: Capture) -> Iterator[str]:
    place = f"{capture.table} ({capture.config.address})"
    if not len(capture.time):
        yield f"{place} gives no data: {capture.failures[-1]}{_line_hint(capture)}"
    elif failures := capture.failures:
        yield f"{place}: {len(failures)} reads failed, the last with: {failures[-1]}"
    elif (read_s := float(np.median(capture.read_s))) > capture.stale_s / 2:
        yield f"{place} takes {read_s * 1e3:.0f} ms to answer, so its data goes stale"


def _line_hint(capture: Capture) -> str:
    """A device ignores a frame whose parity is wrong, and the specification's default is even."""
    line = capture.config
    if not isinstance(line, ModbusRtuSource) or capture.failures[-1] not in SILENT_OR_GARBLED:
        return ""
    if (line.parity, line.stopbits) == ("E", 1):
        return "; check baudrate, device_id and the wiring"
    return (
        f"; the line is set to 8{line.parity}{line.stopbits}, but Modbus defaults to even parity "
        'and one stop bit: try parity = "even"' + ", stopbits = 1" * (line.stopbits != 1)
    )


def _counter(capture: Capture, cycle_s: float | None) -> Iterator[str]:
    if "counter" not in capture.raw:
        return
    counter, point = capture.raw["counter"], capture.config.points["counter"]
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
        slow = capture.table == "source" and measured_s > 1.05 * SLOWEST_PERIOD_S
        advice = "it is too slow for the observer" if slow else f"set cycle_s = {measured_s:.2g}"
        yield f"{name} steps every {measured_s:.3g} s, but cycle_s is {cycle_s:g} s: {advice}"
    elif falls.size:
        yield (
            f"{name} fell from {counter[falls[0]]:.0f} to {counter[falls[0] + 1]:.0f}: the PLC "
            "restarted, the address is wrong, or the counter wraps early and needs the key wrap"
        )
    else:
        yield f"{name} hardly moves, but cycle_s is {cycle_s:g} s"


def link_notes(capture: Capture, period_s: float) -> Iterator[str]:
    """What is worth knowing about a device in a loop with this period, yet no mistake."""
    yield from (f"{capture.table}: {note}" for note in capture.notes)
    if capture.table != "source":
        return
    if "counter" not in capture.raw:
        yield "without a counter, the service cannot tell that the PLC's program has stopped"
    if not len(capture.time):
        return
    if np.median(capture.read_s) > period_s:
        yield "a read takes longer than the loop's period, so samples will be skipped"
    elif 1.8 * period_s < (refresh_s := _measure_refresh(capture)) <= _IN_TIME * capture.stale_s:
        yield f"new values come every {refresh_s * 1e3:.0f} ms, less often than the loop reads"


def _slow_refresh(capture: Capture) -> list[str]:
    if not (refresh_s := _measure_refresh(capture)) > _IN_TIME * capture.stale_s:
        return []
    refresh_s = float(f"{refresh_s:.2g}")
    found = f"{capture.table} refreshes its values only every {refresh_s * 1e3:.0f} ms"
    if capture.table != "source":
        may_be_slow = capture.raw.keys() <= MAY_BE_SLOW
        return [f"{found}: {f'set cycle_s = {refresh_s:g}' if may_be_slow else 'make it faster'}"]
    if refresh_s > (1 + RATE_TOLERANCE) * SLOWEST_PERIOD_S:
        return [f"{found}, and the observer needs them every {SLOWEST_PERIOD_S:g} s"]
    refresh_s = min(refresh_s, SLOWEST_PERIOD_S)
    key = f"cycle_s = {refresh_s:g}"
    if "counter" in capture.raw:
        key = f"rate_hz = {1 / refresh_s:.3g} in [loop], as its counter is faster than that"
    return [f"{found}: make it faster, or set {key}"]


def _measure_refresh(capture: Capture) -> float:
    """The seconds between two updates of a device's values; NaN if the reads do not show it.

    A steady signal changes seldom too, so the evidence must be the counter, or several signals that
    change together at even intervals.
    """
    changed = {name: abs(np.diff(values)) > 0 for name, values in capture.raw.items()}
    counter = np.diff(capture.time[1:][changed.pop("counter", [])])
    periods = [float(np.median(counter))] if len(counter) else []
    fast = [changes for name, changes in changed.items() if name not in MAY_BE_SLOW]
    counts = np.sum([*fast, np.zeros(len(capture.time) - 1)], axis=0)
    values = np.diff(capture.time[1:][counts > 0])
    if len(values) > 1 and np.median(counts[counts > 0]) > 1:
        low, middle, high = np.percentile(values, (25, 50, 75))
        periods += [float(middle)] if high - low < 0.3 * middle else []
    if not periods or max(periods) < 2 * np.median(np.diff(capture.time)):
        return math.nan
    return max(periods)
