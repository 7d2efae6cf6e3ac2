"""`windobs campaign`. Exit status 1 means that the rule was broken."""

import math
from argparse import ArgumentParser, Namespace
from collections.abc import Iterable, Iterator, Sequence
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from windobs.errors import InputError, printable
from windobs.observer import Observer
from windobs_design.turbine import Turbine, load_turbine
from windobs_files.display import aligned
from windobs_files.readers import add_read_arguments, read_options
from windobs_files.scoring import RECOVERY_S, WRONG_M_S
from windobs_files.trace import DATA, locate
from windobs_hil import campaign
from windobs_hil.campaign import Finding, HealthyRun
from windobs_hil.histories import Histories, follow
from windobs_hil.link_campaign import run_link_campaign
from windobs_hil.plant.operation import parse_restriction
from windobs_hil.plant.supervisor import SCENARIOS, scenario_events
from windobs_hil.records import Record, own_records, read_record, simulated
from windobs_hil.rig.outcomes import FLAG_WITHIN_S, starves
from windobs_hil.rig.summary import fault_table
from windobs_hil.stopping import interruptible

_EVENT_S = 60.0
_TRIALS_PER_WINDOW = 4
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


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("traces", metavar="TRACE", type=locate, nargs="*", help="healthy runs with a true wind")
    add("--bundle", default="nrel5mw", help="for those traces (default: nrel5mw)")
    add("--windows", metavar="N", type=int, default=3, help="stretches per trace (default: 3)")
    add("--no-links", action="store_true", help="skip the link faults, which take 90 s")
    add("--histories", metavar="N", type=int, default=10_000, help="random ones (default: 10000)")
    add("--seed", metavar="N", type=int, default=0, help="of the histories (default: 0)")
    add("--history", metavar="N", type=int, help="run only the history of this number")
    add("--only", choices=["histories"], help="run only this part")
    add_read_arguments(parser)


def run(args: Namespace) -> int:
    if not 1 <= args.windows <= 100:
        raise InputError(f"--windows {args.windows}: must be 1 to 100")
    if args.bundle != "nrel5mw" and not args.traces:
        raise InputError("--bundle needs traces of its own turbine")
    observer = Observer(args.bundle)
    if args.only or args.history is not None:
        return int(not _show_histories(args, observer))
    records = [_read(path, args) for path in args.traces] or list(_own_traces(args))
    print(
        f"The rule: never good and more than {WRONG_M_S:g} m/s wrong for longer than "
        f"{campaign.MAX_WRONG_S:g} s, and good again within {RECOVERY_S:g} s.\n"
        "Each row is the worst of its cases. A fault that shifts nothing may go unnoticed."
    )
    passed = _show(
        "Sensor faults",
        (f for record in records for f in campaign.sensor_faults(observer, *record, args.windows)),
    )
    trials = _TRIALS_PER_WINDOW * args.windows
    passed &= _show(
        "Small pitch faults under noise, with pitch_demand",
        (f for record in records for f in campaign.small_pitch_faults(observer, *record, trials)),
    )
    healthy = [
        r for record in records for r in campaign.healthy_runs(observer, "production", *record)
    ]
    if not args.traces:
        passed &= _show("Operating states", _operating_states(observer, args))
        healthy += _ordinary_operation(observer)
    passed &= _show_healthy(healthy)
    passed &= _show_histories(args, observer)
    if not args.no_links:
        passed &= _show_links(args, observer.bundle.period_s)
    print("\nPASS" if passed else "\nFAIL")
    return int(not passed)


def _read(path: Path, args: Namespace) -> Record:
    return read_record(path, read_options(args))


def _simulated(
    turbine: Turbine, scenario: str, speed: float, duration_s: float, **options: Any
) -> Record:
    return simulated(turbine, speed, duration_s, scenario_events(scenario, _EVENT_S), **options)


def _show_histories(args: Namespace, observer: Observer) -> bool:
    records = [_read(path, args) for path in args.traces] or own_records(args.seed)
    histories = Histories(records, observer.bundle.machine, args.seed)
    if args.history is not None:
        outcome = follow(observer, histories[args.history])
        print(printable(str(outcome)))
        return not (outcome.wrong or outcome.late)
    tally = histories.tally(observer, range(args.histories))
    print(
        f"\n{tally.histories:,} random histories: {tally.visible:,} with a visible start, "
        f"{tally.ended:,} that truly end"
    )
    for line in (*tally.wrong[:10], *tally.late[:10], *tally.false_alarms[:10]):
        print(" ", printable(line))
    print(*tally.verdict.checks, sep="\n")
    return tally.verdict.passed


def _own_traces(args: Namespace) -> Iterator[Record]:
    yield _read(DATA / "nrel5mw_turb18.outb", args)
    turbine = load_turbine("nrel5mw")
    for speed in (7.0, 12.0):
        yield _simulated(turbine, "production", speed, 600.0)


def _operating_states(observer: Observer, args: Namespace) -> Iterator[Finding]:
    stop = _read(DATA / "nrel5mw_stop16.outb", args)
    yield from campaign.operating_state(observer, "grid-loss", *stop, 100.0)
    turbine = load_turbine("nrel5mw")
    for scenario, (before, after) in SCENARIOS.items():
        event_s = _EVENT_S if before != after and scenario != "start-up" else 0.0
        label = "warm-up" if scenario == "production" else scenario
        for speed in (7.0, 12.0, 20.0):
            record = _simulated(turbine, scenario, speed, 240.0)
            yield from campaign.operating_state(observer, label, *record, event_s)


def _ordinary_operation(observer: Observer) -> Iterator[HealthyRun]:
    turbine = load_turbine("nrel5mw")
    for (label, (specs, damper)), speed in product(_ORDINARY.items(), (8.0, 13.0, 20.0)):
        options = {"restrictions": list(map(parse_restriction, specs)), "damper": damper}
        record = _simulated(turbine, "production", speed, 240.0, **options)
        yield from campaign.healthy_runs(observer, label, *record)


def _show_healthy(runs: Sequence[HealthyRun]) -> bool:
    head = ("operation", "hours", "false alarms per hour", "good, at least", "longest lapse")
    rows = [
        (
            group[0].label,
            f"{(hours := sum(run.hours for run in group)):.1f}",
            f"{sum(run.alarms for run in group) / hours:.1f}",
            f"{100 * min(run.good_share for run in group):.1f} %",
            f"{max(run.longest_lapse_s for run in group):.2f} s",
        )
        for group in campaign.by_label(runs)
    ]
    print("\nOrdinary operation", *aligned([head, *rows]), sep="\n", flush=True)
    failed = [run for run in runs if not run.passed]
    for run in failed:
        print(
            f"  FAILED {run.label}, {printable(run.case)}: {run.alarms} false alarms, good "
            f"{100 * run.good_share:.1f} % of the time, wrong for {run.longest_wrong_s:.2f} s"
        )
    return not failed


def _show(title: str, findings: Iterable[Finding]) -> bool:
    if not (groups := campaign.by_label(findings)):
        return True
    head = ("fault", "noticed in", "at the latest", "worst while good", "wrong for", "good again")
    print(f"\n{title}", *aligned([head, *map(_row, groups)]), sep="\n", flush=True)
    failed = [f for group in groups for f in group if not f.passed]
    for f in failed:
        print(
            f"  FAILED {f.label}, {printable(f.case)}: wrong for {f.longest_wrong_s:.2f} s, "
            f"good again after {f.recover_s:.1f} s"
        )
    return not failed


def _row(group: Sequence[Finding]) -> tuple[str, ...]:
    def worst(values: Sequence[float], unit: str) -> str:
        value = float(np.fmax.reduce(values, initial=math.nan))
        return "-" if math.isnan(value) else "never" if math.isinf(value) else f"{value:.2f} {unit}"

    noticed = [f.detect_s for f in group if math.isfinite(f.detect_s)]
    return (
        group[0].label,
        f"{len(noticed)} of {len(group)}",
        worst(noticed, "s"),
        worst([f.worst_good_error for f in group], "m/s"),
        worst([f.longest_wrong_s for f in group], "s"),
        worst([f.recover_s for f in group], "s"),
    )


def _show_links(args: Namespace, period: float) -> bool:
    print("\nLink faults, in real time through PLC, service and subscriber", flush=True)
    with interruptible():
        outcomes = run_link_campaign(args.bundle, *args.traces[:1])
    print(*fault_table(outcomes), sep="\n")
    return not any(
        outcome.worst_good_error > WRONG_M_S
        or outcome.recover_s > RECOVERY_S
        or (starves(outcome.fault, period) and outcome.detect_s > FLAG_WITHIN_S)
        for outcome in outcomes
    )
