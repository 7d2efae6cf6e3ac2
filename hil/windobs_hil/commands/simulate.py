"""`windobs simulate`."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from windobs.common import page
from windobs.common.files import check_outputs
from windobs.errors import InputError, printable
from windobs_design.turbine import Turbine
from windobs_design.turbine_options import TURBINE_HELP, add_openfast_arguments, chosen_turbine
from windobs_files.arguments import add_bundle_argument, add_fault_argument
from windobs_files.display import aligned
from windobs_files.faults import inject, sensor_faults
from windobs_files.readers import add_read_arguments, read_options
from windobs_files.trace import Trace, locate
from windobs_hil.closed_loop.decisions import Decisions, decision_rows
from windobs_hil.closed_loop.options import bundle_for, loop_inputs
from windobs_hil.closed_loop.plan import Plan
from windobs_hil.closed_loop.supervisors import ANEMOMETER, TRUE_WIND, WINDOBS
from windobs_hil.plant.model import build_plant
from windobs_hil.plant.options import add_scenario_arguments, read_scenario
from windobs_hil.plant.output import write_trace
from windobs_hil.plant.simulation import DEMANDS
from windobs_hil.plant.validation import Comparison, compare, read_reference
from windobs_hil.sensors import Sensors, add_noise, only


def add_arguments(parser: ArgumentParser) -> None:
    job = parser.add_mutually_exclusive_group(required=True).add_argument
    job("-o", "--output", metavar="TRACE.csv", type=Path, help="run in closed loop")
    job("--validate", metavar="TRACE", type=locate, nargs="+", help="compare the plant with runs")
    add = parser.add_argument
    add("--plot", metavar="PICTURE", type=Path, help="also draw the result: .png, .svg or .pdf")
    add("--turbine", default="nrel5mw", help=f"{TURBINE_HELP} (the default)")
    add_bundle_argument(parser, "for a supervisor's estimate (default: one for the turbine)")
    add = parser.add_argument_group("the output").add_argument
    add("--rate", metavar="HZ", type=float, default=100.0, help="of the rows (default: 100)")
    add("--demands", action="store_true", help="also write the controller's demands and state")
    add("--noise", action="store_true", help="add sensor noise to the written signals")
    add("--seed", type=int, default=0, help="of turbulence and noise (default: 0)")
    add_fault_argument(parser)
    add_scenario_arguments(parser, f"{TRUE_WIND}, and {WINDOBS} in iced-storm")
    add_openfast_arguments(parser)
    add_read_arguments(parser)


def run(args: Namespace) -> int:
    if args.plot:
        from windobs_hil.plant import figures  # matplotlib is slow to import.

        page.picture_format(args.plot)
    turbine = chosen_turbine(args)
    inputs = loop_inputs(args) | {"the turbine": turbine.path, "the bundle": Path(args.bundle)}
    check_outputs({"-o": args.output, "--plot": args.plot}, inputs)
    if args.validate:
        runs = _validate(args, turbine)
        if args.plot:
            figures.draw_validation(args.plot, runs)
        return 0
    scenario, started = read_scenario(args), time.perf_counter()
    faults = (*scenario.faults, *sensor_faults(args.fault))
    sensors = Sensors(noise_seed=args.seed if args.noise else None)
    plan = Plan(turbine, scenario, faults, sensors, read_options(args, turbine.keys))
    trace, lines = (_supervised if scenario.is_closed_loop else _by_true_wind)(plan, args)
    took = time.perf_counter() - started
    if not args.demands:
        trace = only(trace, *(trace.signals.keys() - DEMANDS))
    write_trace(args.output, trace)
    if args.plot:
        figures.draw_simulation(args.plot, trace)
    if args.output.is_file():  # A pipe may be standard output itself.
        print(
            f"{args.output}: {trace.time[-1]:g} s of {printable(turbine.keys.name)} at "
            f"{args.rate:g} Hz, simulated in {took:.2f} s",
            *map(printable, lines),
            sep="\n",
        )
    return 0


def _by_true_wind(plan: Plan, args: Namespace) -> tuple[Trace, list[str]]:
    if args.bundle_given:
        raise InputError("--bundle needs a --supervisor that reads the estimate")
    simulation = plan.scenario.simulation(plan.turbine, plan.options)
    trace = simulation.trace(simulation.advance(len(simulation.time)))
    if args.noise:
        trace = add_noise(trace, plan.turbine.keys, args.seed)
    return inject(trace, plan.faults, plan.turbine.keys), []


def _supervised(plan: Plan, args: Namespace) -> tuple[Trace, list[str]]:
    from windobs.observer import Observer

    loop, observer = plan.loop(), None
    if plan.supervisor != ANEMOMETER:
        given = args.bundle if args.bundle_given or args.turbine == args.bundle else None
        with bundle_for(plan.turbine, given) as bundle:
            observer = Observer(bundle)
    trace = loop.run(observer)
    return trace, aligned(decision_rows([Decisions.of(plan, loop.simulation).as_keys()]))


def _validate(args: Namespace, turbine: Turbine) -> dict[str, list[Comparison]]:
    plant = build_plant(turbine, args.air_density, not args.free_wind)
    runs = {}
    for path in args.validate:
        name = str(path) if path.name in runs else path.name
        runs[name] = compare(plant, turbine.keys, *read_reference(path, read_options(args)))
    for name, comparisons in runs.items():
        print(f"{printable(name):<28}{'RMS error':>11}{'of signal':>11}{'bias':>11}{'worst':>11}")
        for found in comparisons:
            print(
                f"  {f'{found.name} [{found.unit}]':<26}{found.rms:11.3g}{found.relative:11.1%}"
                f"{found.bias:+11.3g}{found.worst:11.3g}"
            )
    return runs
