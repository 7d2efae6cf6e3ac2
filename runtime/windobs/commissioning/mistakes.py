"""Names the wiring and unit mistakes that show in a stretch of signals.

Every test compares with the machine's rated values, uses medians or percentiles so that noise and
spikes do not count, and stays silent where the turbine's state gives no evidence.
"""

import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from windobs.bundle.machine import Machine
from windobs.common.units import DEG, RPM
from windobs.signals import BLADES, INPUTS, PITCHES, SPEEDS, TORQUES

Array = NDArray[np.floating[Any]]

MIN_ROWS = 20
_MAX_ROWS = 100_000
# As shares of the rated value: more than any turbine reaches, and less than any generates at.
_OVERSPEED, _OVERTORQUE = 1.6, 2.5
_CRAWLING, _TURNING, _AT_SPEED = 0.15, 0.25, 0.45
_RATIO_TOLERANCE = 0.02
_POWER_COEFFICIENT = 0.45
_UNSIGNED_SPANS = (655.36, 6553.6)  # Of 16 bits, in hundredths and in tenths of a degree.
_PREFIXES = (("k", 1e3), ("M", 1e6))

_RPM_AS_RAD = "it looks like rpm taken as rad/s"
_RAD_AS_RPM = "it looks like rad/s taken as rpm"
_RAD_AS_DEG = "it looks like radians taken as degrees"
_UNKNOWN = "check its unit and scale"


class Mistake(str):
    """A sentence on a likely mistake, the signals at fault, and a file's options that cure it."""

    signals: frozenset[str]
    cure: str = ""


def _blame(signals: Iterable[str], sentences: Iterable[str]) -> list[Mistake]:
    mistakes = [each if isinstance(each, Mistake) else Mistake(each) for each in sentences]
    for mistake in mistakes:
        mistake.signals = frozenset(signals)
    return mistakes


def _cured(sentence: str, cure: str) -> Mistake:
    mistake = Mistake(sentence)
    mistake.cure = cure
    return mistake


def collective_pitch(signals: Mapping[str, Array]) -> Array:
    """The pitch, or else the middle one of the blades. 359.9 degrees are -0.1."""
    names = ["pitch"] if "pitch" in signals else [name for name in BLADES if name in signals]
    angles = np.array([signals[name] for name in names])
    angles = np.where((angles > 348 * DEG) & (angles <= math.tau), angles - math.tau, angles)
    middle = np.sort(angles, axis=0)[len(names) // 2]
    return np.where(np.isnan(middle), np.fmax.reduce(angles), middle)


def find_mistakes(machine: Machine, signals: Mapping[str, ArrayLike]) -> list[Mistake]:
    """Return a sentence per likely mistake. `signals` are in SI, of equal length; NaN is absent."""
    rows = {name: np.asarray(signals[name], float) for name in INPUTS if name in signals}
    rows = {name: values[:: len(values) // _MAX_ROWS + 1] for name, values in rows.items()}
    rows = {name: np.where(np.isfinite(values), values, np.nan) for name, values in rows.items()}
    rows = {name: values for name, values in rows.items() if _enough(~np.isnan(values))}
    if not rows:
        return []
    with np.errstate(all="ignore"):
        survey = _Survey(machine, rows)
        found = _blame(SPEEDS, survey.speeds()) + _blame([survey.torque_name], survey.torque())
        torsion = [] if found else _blame(["torsion"], survey.torsion())
        if rows.keys() & PITCHES:
            pitch = collective_pitch(rows) / DEG
            found += (
                _blame(PITCHES, survey.pitch(pitch))
                or _blame(PITCHES, survey.pitch_in_radians(pitch))
                or _blame(["pitch_demand"], survey.pitch_demand(pitch))
            )
        return [*found, *torsion, *survey.weather()]


class _Survey:
    """The signals, with speeds and torque as shares of their rated values."""

    def __init__(self, machine: Machine, rows: dict[str, Array]) -> None:
        self.machine, self.rows = machine, rows
        self.ratio = machine.gearbox_ratio
        absent = np.full(len(next(iter(rows.values()))), np.nan)
        self.rotor = rows.get("rotor_speed", absent) / machine.rated_rotor_speed
        self.generator = (
            rows.get("generator_speed", absent) / machine.rated_rotor_speed / self.ratio
        )
        self.speed = np.fmax(abs(self.rotor), abs(self.generator))
        self.torque_name = next((name for name in TORQUES if name in rows), TORQUES[0])
        self.load = (
            rows.get(self.torque_name, absent)
            / {
                "generator_torque": machine.rated_generator_torque,
                "generator_power": machine.rated_power_w * np.clip(self.speed, _AT_SPEED, 1.0),
                "shaft_torque": machine.rated_shaft_torque,
            }[self.torque_name]
        )
        self.loaded = (abs(self.load) > 0.05) & (abs(self.load) < _OVERTORQUE)
        self.generating = self.loaded.mean() > 0.2 and _enough(self.loaded)

    def speeds(self) -> Iterator[str]:
        # Chosen by the row before, or near the limit noise would favour its own high readings.
        turning = np.roll(self.speed > _TURNING, 1)
        quotient = _median(abs(self.generator / self.rotor)[turning])  # 1 if the two agree.
        if self.ratio > 1.5 and _near(quotient, self.ratio**-2):
            yield "rotor_speed and generator_speed look swapped: the rotor is the faster one"
            return
        found = []
        for name, speed in zip(SPEEDS, (self.rotor, self.generator), strict=True):
            if _median(speed[turning]) < -0.01:
                yield f"{name} is negative: its sign looks wrong"
            found += self._speed_scale(name, abs(speed), quotient)
        yield from found or self._ratio(quotient, turning)

    def _speed_scale(self, name: str, speed: Array, quotient: float) -> list[str]:
        causes = {1 / RPM: _RPM_AS_RAD, 1 / DEG: "it looks like deg/s taken as rad/s"}
        if (level := _percentile(speed, 90)) > _OVERSPEED:
            if name == "rotor_speed":
                causes[self.ratio] = "it looks like the generator's speed; are the two swapped?"
        elif self.generating and 0 < (level := _median(speed[self.loaded])) < _CRAWLING:
            causes = {RPM: _RAD_AS_RPM}
            if name == "generator_speed":
                causes[1 / self.ratio] = "it looks like the low-speed shaft's speed"
        else:
            return []
        # The other speed, where it is sound, gives the factor exactly.
        factor = quotient if name == "generator_speed" else 1 / quotient if quotient else math.nan
        exact = [cause for wrong, cause in causes.items() if _near(factor, wrong)]
        cause = exact[0] if exact else _explain(level, causes, 0.4, 1.3)
        return [f"{name} is {level:.3g} times the rated speed: {cause}"]

    def _ratio(self, quotient: float, turning: NDArray[np.bool_]) -> list[str]:
        quotients = abs(self.generator / self.rotor)[turning]
        error = 6 * _median(abs(quotients - quotient)) / math.sqrt(max(len(quotients), 1))
        if quotient < 1e-4 or quotient > 1e4:
            still, other = SPEEDS if quotient > 1 else SPEEDS[::-1]
            return [f"{still} is zero while {other} turns: check the sensor and its address"]
        if not abs(quotient - 1) > _RATIO_TOLERANCE + error:
            return []
        cause = "wrong ratio, scale or bundle"
        if _near(quotient, RPM) or _near(quotient, 1 / RPM):
            cause = "one of them looks like rpm taken as rad/s, or the reverse"
        elif self.ratio > 1.5 and _near(quotient, 1 / self.ratio):
            cause = "both look like the speed of the same shaft"
        sentence = (
            f"generator_speed is {quotient * self.ratio:.4g} times rotor_speed, but the gearbox "
            f"ratio is {self.ratio:g}: {cause}"
        )
        cure = (
            f"--scale rotor_speed={quotient:.4g} or --ignore rotor_speed if the generator's speed "
            f"is right, else --scale generator_speed={1 / quotient:.4g} or --ignore generator_speed"
        )
        return [_cured(sentence, cure)]

    def torque(self) -> Iterator[str]:
        name = self.torque_name
        unit, what = ("W", "power") if name == "generator_power" else ("Nm", "torque")
        load = self.load[(self.speed > _AT_SPEED) & (self.load != 0) & ~np.isnan(self.load)]
        level = _percentile(abs(self.load), 90)
        if level > _OVERTORQUE:
            causes = {size: f"it looks like {unit} taken as {p}{unit}" for p, size in _PREFIXES}
            if name == "generator_torque":
                causes[self.ratio] = "it looks like the low-speed shaft's torque"
            cause = _explain(level, causes, 0.02, 1.3)
            yield f"{name} is {level:.3g} times the rated {what}: {cause}"
        # Without load, noise scatters to both sides of zero. A wrong unit keeps its sign.
        if len(load) < MIN_ROWS or abs(np.sign(load).mean()) < 0.5 + 2 / math.sqrt(len(load)):
            return
        level = _percentile(abs(load), 90)
        causes = {1 / size: f"it looks like {p}{unit} taken as {unit}" for p, size in _PREFIXES}
        if (cause := _explain(level, causes, 0.02, 1.3)) != _UNKNOWN:
            yield f"{name} is {level:.2g} times the rated {what} at speed: {cause}"
        if _median(load) < 0 and (level > 0.02 or cause != _UNKNOWN):
            yield f"{name} is negative: its sign looks wrong, as generating is positive"

    def pitch(self, pitch: Array) -> Iterator[str]:
        highest, names = _percentile(pitch, 99), [name for name in PITCHES if name in self.rows]
        span = next((span for span in _UNSIGNED_SPANS if span - 12 < highest < span), None)
        if span:
            sentence = f"pitch reaches {highest:.6g} deg: it looks like a signed 16-bit value "
            cure = " ".join(f"--wrap {name}={span:g}" for name in names)
            yield _cured(sentence + "read as unsigned; its type is int16", cure)
        elif 55 < _median(pitch[self.loaded & (self.speed > _AT_SPEED)]) < 100:
            sentence = "pitch is near feather while the turbine generates: it looks as if 90 deg "
            cure = " ".join(f"--scale {name}=-1 --offset {name}=90" for name in names)
            yield _cured(
                sentence + "were fine pitch, so use a scale of -1 and an offset of 90", cure
            )
        elif (level := _percentile(abs(pitch), 90)) > 110:
            cause = "it looks like degrees taken as radians, or a missing scale"
            yield f"pitch reaches {level:.4g} deg: {cause if level * DEG < 110 else _UNKNOWN}"
        elif (low := _percentile(pitch, 10)) < -8:
            sentence = (
                f"pitch falls to {low:.3g} deg: its sign looks wrong, as feathering is positive"
            )
            yield _cured(sentence, " ".join(f"--scale {name}=-1" for name in names))

    def pitch_demand(self, pitch: Array) -> Iterator[str]:
        if "pitch_demand" in self.rows:
            demand = self.rows["pitch_demand"] / DEG
            factor = _median((demand / pitch)[np.fmax(abs(pitch), abs(demand)) > 3])
            if _near(factor, DEG):
                yield f"pitch_demand is {factor:.2g} times the pitch: {_RAD_AS_DEG}"

    def pitch_in_radians(self, pitch: Array) -> Iterator[str]:
        if not _percentile(abs(pitch), 99) < 1.7:
            return
        if self._hardly_pitches(pitch):
            level = _percentile(abs(pitch), 90)
            yield f"pitch stays under {level + 0.005:.2f} deg at rated power: {_RAD_AS_DEG}"
        elif _near(parked := _median(pitch[self.speed < _CRAWLING]), math.pi / 2, 0.06):
            yield f"pitch is {parked:.2f} deg while the rotor idles: {_RAD_AS_DEG}"

    def _hardly_pitches(self, pitch: Array) -> bool:
        """Whether the blades regulate at rated power, but by far too little for the wind."""
        rated = (abs(self.speed - 1) < 0.15) & (abs(self.load) * self.speed > 0.97)
        if rated.mean() < 0.2:
            return False
        low, high = _percentile(pitch[rated], 25), _percentile(pitch[rated], 95)
        machine = self.machine
        area = math.pi * machine.rotor_radius_m**2
        flux = machine.rated_power_w / (_POWER_COEFFICIENT * area)
        rated_wind = (2 * flux / machine.air_density_kg_m3) ** (1 / 3)
        wind = _median(self.rows["anemometer"][rated]) if "anemometer" in self.rows else math.nan
        if math.isnan(wind):
            return 0.01 < low < high < 0.55
        return 0.01 < low <= high < 0.55 and wind > 1.1 * rated_wind

    def torsion(self) -> Iterator[str]:
        stiffness = self.machine.shaft_stiffness_nm_rad
        if "torsion" not in self.rows or not stiffness or not self.generating:
            return
        twist = self.load * self.machine.rated_torsion
        factor = _median((self.rows["torsion"] / twist)[self.loaded])
        if -2 < factor < -0.5:
            yield "torsion opposes the torque: its sign looks wrong"
        elif abs(factor) > 8 or abs(factor) < 0.05:
            causes = {1 / DEG: "it looks like degrees taken as radians", DEG: _RAD_AS_DEG}
            causes |= {1e3: "it looks like mrad taken as rad", 1e-3: "it looks like rad as mrad"}
            cause = _explain(abs(factor), causes, 0.7, 1.4)
            yield f"torsion is {factor:.3g} times what torque and shaft stiffness give: {cause}"

    def weather(self) -> Iterator[Mistake]:
        limits = {"anemometer": (-1.0, 70.0, "m/s"), "air_density": (0.6, 1.7, "kg/m3")}
        for name, (low, high, unit) in limits.items():
            if name in self.rows and not low <= (level := _median(self.rows[name])) <= high:
                yield from _blame([name], [f"{name} is {level:.4g} {unit}: {_UNKNOWN}"])


def _explain(level: float, causes: Mapping[float, str], low: float, high: float) -> str:
    """Name the cause whose factor brings `level` between `low` and `high`, and nearest to 1."""
    fitting = [factor for factor in causes if low <= level / factor <= high]
    best = min(fitting, key=lambda factor: abs(math.log(level / factor)), default=None)
    return _UNKNOWN if best is None else causes[best]


def _enough(chosen: NDArray[np.bool_]) -> bool:
    return int(chosen.sum()) >= MIN_ROWS


def _percentile(values: Array, percent: float) -> float:
    """NaN, which fails every comparison, if there are too few values to judge by."""
    known = values[~np.isnan(values)]
    if len(known) < MIN_ROWS:
        return math.nan
    return float(np.percentile(known, percent, method="nearest"))


def _median(values: Array) -> float:
    return _percentile(values, 50)


def _near(value: float, target: float, tolerance: float = 0.1) -> bool:
    return abs(value / target - 1) < tolerance
