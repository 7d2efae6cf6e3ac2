"""A scenario: the wind, the operator's events and the turbine's settings, as users state them.

The keys are the options of `simulate`, and messages spell them so.
"""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field, StrictBool, StrictInt

from windobs.common.schema import Table
from windobs.common.units import DEG
from windobs.errors import InputError, suggest
from windobs_design.structure import design_point
from windobs_design.turbine import Turbine
from windobs_files.faults import parse_fault
from windobs_files.readers import ReadOptions
from windobs_files.trace import Fault
from windobs_hil.plant import wind as winds
from windobs_hil.plant.operation import parse_restriction
from windobs_hil.plant.supervisor import (
    SCENARIOS,
    SUPERVISOR_PERIOD_S,
    Event,
    parse_event,
    scenario_events,
)
from windobs_hil.plant.wind_file import read_wind

if TYPE_CHECKING:
    from windobs_hil.plant.simulation import Simulation

Number = Annotated[float, Field(strict=True)]

ICED_STORM = "iced-storm"
NAMES = (*SCENARIOS, ICED_STORM)
_MEAN = ("speed", "speed_per_rated")
# Each wind's keys. Those of another wind are refused, and the first wind that fits is implied.
WINDS = {
    "turbulent": (*_MEAN, "turbulence_class"),
    "steady": _MEAN,
    "steps": ("steps", "step_time"),
    "gust": (*_MEAN, "turbulence_class", "gust_at"),
    "file": ("wind_file",),
    "extreme-turbulence": (*_MEAN, "turbulence_class"),
    "coherent-gust": (*_MEAN, "gust_at", "direction_change"),
    "storm": ("turbulence_class",),
}
_DURATION_S, _AFTER_GUST_S, _SPEED = 600.0, 60.0, 18.0
# The storm's mean wind: times in seconds, and shares of the cut-out wind. It stays long enough on
# either side of cut-out for a 10-minute mean to follow.
_STORM = ((300.0, 0.72), (900.0, 1.28), (1500.0, 1.28), (2100.0, 0.64), (3000.0, 0.64))
_ICING_AT_S = 120.0
_STORM_IDLE_PITCH_DEG = 60.0  # Further out, the estimate in a storm is too uncertain to be good.


class Scenario(Table):
    name: str = "production"
    at: Number | None = None
    wind: str | None = None
    speed: Number | None = None
    speed_per_rated: Number | None = None
    turbulence_class: str = "B"
    seed: StrictInt = 0
    steps: tuple[Number, ...] = tuple(range(5, 24, 2))
    step_time: Number = 60.0
    gust_at: Number = 60.0
    direction_change: StrictBool = False
    wind_file: Path | None = None
    events: tuple[str, ...] = ()
    restrict: tuple[str, ...] = ()
    damper: Number = 0.0
    duration: Number | None = None
    rate: Number = 100.0
    cut_in: Number = 3.0
    cut_out: Number = 25.0
    idle_pitch: Number | None = None
    air_density: Number | None = None
    free_wind: StrictBool = False
    supervisor: str | None = None
    supervisor_period: Number = SUPERVISOR_PERIOD_S

    @property
    def faults(self) -> tuple[Fault, ...]:
        """The faults that belong to the scenario itself."""
        at = _ICING_AT_S if self.at is None else max(self.at, 0.0)
        return (parse_fault(f"anemometer:icing@{at:f}"),) if self.name == ICED_STORM else ()

    @property
    def is_closed_loop(self) -> bool:
        """Whether what is measured or estimated acts on the turbine."""
        return self.supervisor != "true-wind" and bool(self.supervisor or self.name == ICED_STORM)

    def check(self) -> None:
        """Refuse now what shows without making the wind."""
        self._events(), self._wind_kind(), list(map(parse_restriction, self.restrict))

    def simulation(self, turbine: Turbine, options: ReadOptions | None = None) -> "Simulation":
        """The run, at its start. `options` are for a wind file."""
        from windobs_hil.plant.simulation import Simulation  # numba takes a second to load.

        pitch = self.idle_pitch
        pitch = _STORM_IDLE_PITCH_DEG if pitch is None and self.name == ICED_STORM else pitch
        settings: dict[str, Any] = {} if pitch is None else {"idle_pitch": pitch * DEG}
        events = self._events()
        return Simulation(
            turbine,
            *self._wind(turbine, options),
            events,
            rate_hz=self.rate,
            air_density=self.air_density,
            cut_in=self.cut_in,
            cut_out=self.cut_out,
            relative_wind=not self.free_wind,
            restrictions=[parse_restriction(spec) for spec in self.restrict],
            damper=self.damper,
            **settings,
        )

    def _events(self) -> list[Event]:
        if self.name not in NAMES:
            raise InputError(f"unknown scenario {self.name!r}: {suggest(self.name, NAMES)}")
        events = []
        if self.name != ICED_STORM:
            events = scenario_events(self.name, 60.0 if self.at is None else self.at)
            if self.at is not None and len(events) == 1:
                raise InputError(f"--at: the scenario {self.name} has no event to time")
        return events + [parse_event(spec) for spec in self.events]

    def _wind_kind(self) -> str:
        given = self.model_fields_set & {key for keys in WINDS.values() for key in keys}
        order = ("storm", *WINDS) if self.name == ICED_STORM else WINDS
        kind = self.wind or next((k for k in order if given <= set(WINDS[k])), "turbulent")
        if kind not in WINDS:
            raise InputError(f"unknown wind {kind!r}: {suggest(kind, WINDS)}")
        if unused := sorted(given - set(WINDS[kind])):
            raise InputError(f"--{unused[0].replace('_', '-')} does not go with --wind {kind}")
        if given >= set(_MEAN):
            raise InputError("give --speed or --speed-per-rated, not both")
        if self.seed < 0:
            raise InputError(f"--seed {self.seed}: must be 0 or more")
        return kind

    def _wind(self, turbine: Turbine, options: ReadOptions | None) -> tuple[winds.Wind, float]:
        """Return the wind and the run's duration."""

        def lasting(default: float) -> float:
            return default if self.duration is None else self.duration

        kind, seed, grade = self._wind_kind(), self.seed, self.turbulence_class.upper()
        speed, duration = self._mean_speed(turbine, kind), lasting(_DURATION_S)
        match kind:
            case "steady":
                return winds.steady(speed), duration
            case "steps":
                if not self.steps:
                    raise InputError("--steps: needs a wind speed or more")
                wind = winds.steps(self.steps, self.step_time)
                return wind, lasting(len(self.steps) * self.step_time)
            case "gust" | "coherent-gust":
                duration = lasting(self.gust_at + _AFTER_GUST_S)
                if not 0 <= self.gust_at < duration:
                    raise InputError(f"--gust-at {self.gust_at:g}: must lie within the run")
                if kind == "gust":
                    return winds.gust(turbine, speed, self.gust_at, grade), duration
                return winds.coherent_gust(speed, self.gust_at, self.direction_change), duration
            case "file":
                if self.wind_file is None:
                    raise InputError("--wind file needs --wind-file FILE")
                wind = read_wind(self.wind_file, options)
                return wind, lasting(float(wind.time[-1]) or _DURATION_S)
            case "storm":  # A shorter run is the start of the same storm.
                course, length = [(at, share * self.cut_out) for at, share in _STORM], _STORM[-1][0]
                whole = max(length, duration := lasting(length))
                return winds.turbulent(turbine, course, whole, seed, grade), duration
        return winds.turbulent(turbine, speed, duration, seed, grade, kind != "turbulent"), duration

    def _mean_speed(self, turbine: Turbine, kind: str) -> float:
        """The standard puts its coherent gust at rated wind."""
        if self.speed is not None:
            return self.speed
        if self.speed_per_rated is None and kind != "coherent-gust":
            return _SPEED
        share = 1.0 if self.speed_per_rated is None else self.speed_per_rated
        return share * design_point(turbine).wind
