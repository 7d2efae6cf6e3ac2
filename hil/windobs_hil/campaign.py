"""The cases of the campaign: every sensor fault and operating state, against one rule.

If a fault's start shows in the signals, a good estimate must not be wrong for long. If its end
shows too, or it was a dropout, the estimate must soon be good again.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from windobs.bundle import load_bundle
from windobs.signals import ENCODERS, PITCHES, SPEEDS, TORQUES
from windobs_design.turbine import Turbine, load_turbine
from windobs_files.faults import full_scale, parse_fault
from windobs_files.scoring import RECOVERY_S
from windobs_files.trace import DATA, Fault, Trace
from windobs_hil.histories.visibility import DROPOUTS, Visibility, touched
from windobs_hil.plant.operation import parse_restriction
from windobs_hil.plant.supervisor import SCENARIOS, scenario_events
from windobs_hil.records import Record, read_record, simulated
from windobs_hil.sensors import DRIVETRAIN, add_noise, only, sensor_sets
from windobs_hil.suite.case import Case, Loaded, Sensors
from windobs_hil.suite.expect import Expect, QualityWindow

SENSOR_FAULTS = "Sensor faults"
SMALL_FAULTS = "Small pitch faults under noise, with pitch_demand"
OPERATING_STATES = "Operating states"
ORDINARY_OPERATION = "Ordinary operation"

MAX_WRONG_S, LEAST_GOOD = 1.0, 0.97
LEAD_S, FAULT_S = 40.0, 20.0
_SPAN_S = LEAD_S + FAULT_S + RECOVERY_S + 5
_EVENT_S = 60.0
_KINDS = ("missing", "nan", "spike", "stuck", "zero", "full-scale", "sign", "gain=0.7", "gain=1.2")
_GRADUAL_KINDS = ("drift", "noise", "delay")
_OFFSETS = (-0.1, 0.05)  # Of full scale.
# Without a demand to compare with, these can stay hidden in the pitch's noise.
_SMALL_PITCH_KINDS = ("gain=0.8", "gain=0.9", "gain=1.05", "gain=1.1", "gain=1.15")
# What a healthy turbine meets, as the options of `simulate`: restrictions, and the damper.
_ORDINARY = {
    "voltage dip, 150 ms": (["dip=0.1@60+0.15/1"], 0.0),
    "voltage dip, 3 s": (["dip=0@60+3/1"], 0.0),
    "shallow dips": (["dip=0.8@60+1", "dip=0.5@120+0.5/0.2"], 0.0),
    "stepped power limit": (["power-limit=0.6@60", "power-limit=0.2@120+60"], 0.0),
    "ramped power limit": (["power-limit=0.4@40+100/30"], 0.0),
    "constant power limit": (["power-limit=0.3@0"], 0.0),
    "lowered speed": (["speed-limit=0.8@60+100/10"], 0.0),
    "raised fine pitch": (["fine-pitch=8@0", "fine-pitch=12@120"], 0.0),
    "drivetrain damper": (["dip=0.3@60+0.5"], 0.2),
}

# Nothing settles within these runs, so no time goes into averages that are not judged.
UNJUDGED = Expect(defaults=False, settle=1e9)
NEVER_WRONG = UNJUDGED.model_copy(update={"max_wrong": MAX_WRONG_S})
NEVER_WRONG_AND_BACK = NEVER_WRONG.model_copy(update={"max_recovery": RECOVERY_S})


class Campaign:
    """Makes the cases for one bundle. A record is a healthy run with its true wind."""

    def __init__(self, bundle: str = "nrel5mw") -> None:
        self._bundle, self._machine = bundle, load_bundle(bundle).machine

    def sensor_faults(self, record: Record, windows: int = 2) -> Iterator[Case]:
        """Each fault in each signal, in `windows` stretches of the record."""
        time = record.trace.time
        for first in np.linspace(time[0], time[-1] - _SPAN_S, windows + 2)[1:-1].round().tolist():
            start = first + LEAD_S
            for stage in self._stages(record._replace(trace=_stretch(record.trace, first))):
                name = f"{record.trace.name} at {start:g} s, {stage.name}"
                assert isinstance(stage.source, Loaded)
                healthy, seed = stage.source.trace, stage.sensors.noise_seed
                healthy = healthy if seed is None else add_noise(healthy, self._machine, seed)
                for fault in self._faults(healthy.signals, start):
                    case = self._with_fault(stage, fault, name, SENSOR_FAULTS)
                    yield replace(case, expect=self._expected(healthy, fault))

    def small_pitch_faults(self, record: Record, trials: int) -> Iterator[Case]:
        """Small gain errors, and a pitch that sticks under fresh noise, at random times and seeds.

        The pitch has its demand as a partner, and no other optional signal is there.
        """
        trace, random = only(record.trace, *DRIVETRAIN, "pitch_demand"), np.random.default_rng(0)
        if not {"pitch", "pitch_demand"} <= trace.signals.keys():
            return
        for seed in range(trials):
            first = random.uniform(trace.time[0], trace.time[-1] - _SPAN_S)
            source, start = Loaded(_stretch(trace, first), record.truth), first + LEAD_S
            stage = self._stage("", source, Sensors(noise_seed=seed, noise_last=True))
            for kind in (*_SMALL_PITCH_KINDS, "stuck"):
                fault = replace(parse_fault(f"pitch:{kind}@0+{FAULT_S:g}"), start=start)
                name = f"{trace.name} at {start:.2f} s, seed {seed}"
                yield self._with_fault(stage, fault, name, SMALL_FAULTS)

    def operating_state(self, label: str, record: Record, event_s: float) -> Iterator[Case]:
        """A start, a stop or the like, which begins at `event_s`, with each set of sensors."""
        for stage in self._stages(record):
            name = f"{label}, {record.trace.name}, {stage.name}"
            yield replace(stage, name=name, event_s=event_s, section=OPERATING_STATES, group=label)

    def healthy_runs(self, label: str, record: Record) -> Iterator[Case]:
        """Ordinary operation with each set of sensors. After the warm-up every alarm is false."""
        warm = float(record.trace.time[0]) + RECOVERY_S
        expect = Expect(
            defaults=False,
            settle=RECOVERY_S,
            max_wrong=MAX_WRONG_S,
            max_lapse=RECOVERY_S,
            max_false_alarms=0,
            quality=(
                QualityWindow.model_validate({"start": warm, "share": LEAST_GOOD, "is": "good"}),
            ),
        )
        for stage in self._stages(record):
            name = f"{label}, {record.trace.name}, {stage.name}"
            yield replace(stage, name=name, expect=expect, section=ORDINARY_OPERATION, group=label)

    def own_operating_states(self) -> Iterator[Case]:
        """The NREL 5 MW's stop in OpenFAST, and each of the plant's scenarios."""
        yield from self.operating_state("grid-loss", read_record(DATA / "nrel5mw_stop16.outb"), 100)
        turbine = load_turbine("nrel5mw")
        for scenario, (before, after) in SCENARIOS.items():
            event_s = _EVENT_S if before != after and scenario != "start-up" else 0.0
            label = "warm-up" if scenario == "production" else scenario
            for speed in (7.0, 12.0, 20.0):
                record = _simulated(turbine, scenario, speed, 240.0)
                yield from self.operating_state(label, record, event_s)

    def own_ordinary_operation(self) -> Iterator[Case]:
        """The NREL 5 MW in dips, under limits and with a drivetrain damper."""
        turbine = load_turbine("nrel5mw")
        for (label, (specs, damper)), speed in product(_ORDINARY.items(), (8.0, 13.0, 20.0)):
            options = {"restrictions": list(map(parse_restriction, specs)), "damper": damper}
            record = _simulated(turbine, "production", speed, 240.0, **options)
            yield from self.healthy_runs(label, record)

    def _stages(self, record: Record) -> Iterator[Case]:
        """A case without a fault for each set of sensors, clean and noisy."""
        for name, trace in sensor_sets(record.trace, self._machine):
            source = Loaded(trace, record.truth)
            for noise, seed in (("clean", None), ("noisy", 0)):
                yield self._stage(f"{name}, {noise}", source, Sensors(noise_seed=seed))

    def _stage(self, name: str, source: Loaded, sensors: Sensors) -> Case:
        return Case(name, self._bundle, source, NEVER_WRONG, sensors=sensors, wiring_notes=False)

    def _with_fault(self, stage: Case, fault: Fault, name: str, section: str) -> Case:
        return replace(
            stage,
            name=f"{fault.label}, {name}",
            expect=NEVER_WRONG_AND_BACK,
            faults=(fault,),
            judged_from=fault.start - 1,
            section=section,
            group=fault.label,
        )

    def _expected(self, healthy: Trace, fault: Fault) -> Expect:
        """Only a fault that comes gradually may hide well enough to be good and wrong."""
        if fault.kind in DROPOUTS or fault.target not in (*SPEEDS, *TORQUES, *PITCHES):
            return NEVER_WRONG_AND_BACK
        shown = Visibility(healthy, [fault], touched(healthy, fault.target), self._machine)
        if not shown.start(fault):
            return UNJUDGED if fault.kind in _GRADUAL_KINDS else NEVER_WRONG
        return NEVER_WRONG_AND_BACK if shown.end(fault) else NEVER_WRONG

    def _faults(self, signals: Iterable[str], start: float) -> Iterator[Fault]:
        for signal in signals:
            scale = full_scale(self._machine, signal)
            offsets = [f"offset={share * scale:.2g}" for share in _OFFSETS]
            others = ["slip"] if signal in ENCODERS else [*offsets, *_GRADUAL_KINDS]
            for kind in (*_KINDS, *others):
                lasting = "" if kind in ("nan", "spike", "slip") else f"+{FAULT_S:g}"
                yield replace(parse_fault(f"{signal}:{kind}@0{lasting}"), start=start)


def own_records() -> list[Record]:
    """The NREL 5 MW above rated wind in OpenFAST, and below and near it in the plant."""
    turbine = load_turbine("nrel5mw")
    in_plant = [_simulated(turbine, "production", speed, 600.0) for speed in (7.0, 12.0)]
    return [read_record(DATA / "nrel5mw_turb18.outb"), *in_plant]


def _simulated(
    turbine: Turbine, scenario: str, speed: float, duration_s: float, **options: Any
) -> Record:
    return simulated(turbine, speed, duration_s, scenario_events(scenario, _EVENT_S), **options)


def _stretch(trace: Trace, first: float) -> Trace:
    return trace.rows(slice(*np.searchsorted(trace.time, (first, first + _SPAN_S))))
