"""`windobs simulate`."""

import time
from argparse import ArgumentParser, Namespace
from pathlib import Path

from windobs.common.files import check_outputs
from windobs.errors import InputError, printable
from windobs_design.turbine import Turbine
from windobs_design.turbine_options import TURBINE_HELP, add_openfast_arguments, chosen_turbine
from windobs_files.readers import add_read_arguments, read_options
from windobs_files.trace import locate
from windobs_hil.plant import wind as winds
from windobs_hil.plant.model import build_plant
from windobs_hil.plant.operation import KINDS, parse_restriction
from windobs_hil.plant.output import write_trace
from windobs_hil.plant.simulation import simulate
from windobs_hil.plant.supervisor import COMMANDS, SCENARIOS, parse_event, scenario_events
from windobs_hil.plant.validation import Comparison, compare, read_reference
from windobs_hil.plant.wind_file import read_wind
from windobs_hil.sensors import add_noise

# Each wind's options, with their defaults. The options of another wind are refused.
_WINDS: dict[str, dict[str, object]] = {
    "turbulent": {"speed": 18.0, "turbulence_class": "B"},
    "steady": {"speed": 18.0},
    "steps": {"steps": "5,7,9,11,13,15,17,19,21,23", "step_time": 60.0},
    "gust": {"speed": 18.0, "turbulence_class": "B", "gust_at": 60.0},
    "file": {"wind_file": None},
}
_WIND_OPTIONS = {option for options in _WINDS.values() for option in options}
_DURATION_S, _AFTER_GUST_S = 600.0, 60.0


def add_arguments(parser: ArgumentParser) -> None:
    job = parser.add_mutually_exclusive_group(required=True).add_argument
    job("-o", "--output", metavar="TRACE.csv", type=Path, help="run in closed loop")
    job("--validate", metavar="TRACE", type=locate, nargs="+", help="compare the plant with runs")
    add = parser.add_argument
    add("--plot", metavar="PICTURE", type=Path, help="also draw the result: .png, .svg or .pdf")
    add("--turbine", default="nrel5mw", help=f"{TURBINE_HELP} (the default)")
    add("--air-density", metavar="KG/M3", type=float, help="default: the turbine's")
    add("--free-wind", action="store_true", help="as in the paper, ignore the rotor's own motion")

    add = parser.add_argument_group("wind").add_argument
    add("--wind", choices=_WINDS, help="default: turbulent")
    add("--speed", metavar="M/S", type=float, help="the mean (default: 18)")
    add("--turbulence-class", type=str.upper, choices=winds.REFERENCE_INTENSITY, help="default: B")
    add("--seed", type=int, default=0, help="of turbulence and noise (default: 0)")
    add("--steps", metavar="V1,V2,...", help="in m/s (default: 5 to 23 by 2)")
    add("--step-time", metavar="S", type=float, help="default: 60")
    add("--gust-at", metavar="S", type=float, help="default: 60")
    add("--wind-file", metavar="FILE", type=Path, help="time and reference_wind, or a .wnd file")

    add = parser.add_argument_group("run").add_argument
    add("--scenario", choices=SCENARIOS, default="production", help="default: production")
    add("--at", metavar="S", type=float, help="when the scenario's event comes (default: 60)")
    commands = f"{', '.join(COMMANDS)}; repeatable"
    add("--event", metavar="COMMAND@S", action="append", default=[], help=commands)
    kinds = f"KIND=VALUE@START[+DURATION][/RAMP], with a kind of {', '.join(KINDS)}; repeatable"
    add("--restrict", metavar="SPEC", action="append", default=[], help=kinds)
    add("--damper", metavar="RATIO", type=float, default=0.0, help="damp the drivetrain by torque")
    add("--demands", action="store_true", help="also write the controller's demands and state")
    add("--duration", metavar="S", type=float, help="default: 600, or what the wind needs")
    add("--rate", metavar="HZ", type=float, default=100.0, help="of the rows (default: 100)")
    add("--cut-in", metavar="M/S", type=float, default=3.0, help="default: 3")
    add("--cut-out", metavar="M/S", type=float, default=25.0, help="default: 25")
    add("--noise", action="store_true", help="add sensor noise to the written signals")
    add_openfast_arguments(parser)
    add_read_arguments(parser)


def run(args: Namespace) -> int:
    if args.plot:
        from windobs_hil.plant import figures  # matplotlib is slow to import.

        figures.picture_format(args.plot)
    turbine = chosen_turbine(args)
    check_outputs(
        {"-o": args.output, "--plot": args.plot},
        {"the turbine": turbine.path, "the wind file": args.wind_file},
    )
    if args.validate:
        runs = _validate(args, turbine)
        if args.plot:
            figures.draw_validation(args.plot, runs)
        return 0
    if args.seed < 0:
        raise InputError(f"--seed {args.seed}: must be 0 or more")
    events = scenario_events(args.scenario, 60.0 if args.at is None else args.at)
    if args.at is not None and len(events) == 1:
        raise InputError(f"--at: the scenario {args.scenario} has no event to time")
    wind, duration = _wind(args, turbine)
    started = time.perf_counter()
    trace = simulate(
        turbine,
        wind,
        duration,
        events + [parse_event(spec) for spec in args.event],
        rate_hz=args.rate,
        air_density=args.air_density,
        cut_in=args.cut_in,
        cut_out=args.cut_out,
        relative_wind=not args.free_wind,
        restrictions=[parse_restriction(spec) for spec in args.restrict],
        damper=args.damper,
        demands=args.demands,
    )
    took = time.perf_counter() - started
    if args.noise:
        trace = add_noise(trace, turbine.keys, args.seed)
    write_trace(args.output, trace)
    if args.plot:
        figures.draw_simulation(args.plot, trace)
    if args.output.is_file():  # A pipe may be standard output itself.
        print(
            f"{args.output}: {duration:g} s of {printable(turbine.keys.name)} at {args.rate:g} Hz, "
            f"simulated in {took:.2f} s"
        )
    return 0


def _wind(args: Namespace, turbine: Turbine) -> tuple[winds.Wind, float]:
    """Return the wind and the run's duration. An option of only one wind chooses that wind."""
    given = {name: getattr(args, name) for name in _WIND_OPTIONS if getattr(args, name) is not None}
    kind = args.wind or next((k for k in _WINDS if set(given) <= set(_WINDS[k])), "turbulent")
    if unused := sorted(set(given) - set(_WINDS[kind])):
        raise InputError(f"--{unused[0].replace('_', '-')} does not go with --wind {kind}")
    own = Namespace(**(_WINDS[kind] | given))

    def lasting(default: float) -> float:
        return default if args.duration is None else float(args.duration)

    duration = lasting(_DURATION_S)
    match kind:
        case "steady":
            return winds.steady(own.speed), duration
        case "steps":
            speeds = _speeds(own.steps)
            return winds.steps(speeds, own.step_time), lasting(len(speeds) * own.step_time)
        case "gust":
            duration = lasting(own.gust_at + _AFTER_GUST_S)
            if not 0 <= own.gust_at < duration:
                raise InputError(f"--gust-at {own.gust_at:g}: must lie within the run")
            return winds.gust(turbine, own.speed, own.gust_at, own.turbulence_class), duration
        case "file":
            if own.wind_file is None:
                raise InputError("--wind file needs --wind-file FILE")
            wind = read_wind(own.wind_file, read_options(args))
            return wind, lasting(float(wind.time[-1]) or _DURATION_S)
    return winds.turbulent(turbine, own.speed, duration, args.seed, own.turbulence_class), duration


def _speeds(text: str) -> list[float]:
    try:
        return [float(word) for word in text.split(",")]
    except ValueError:
        raise InputError(f"--steps {text!r}: expected wind speeds, as in 8,12,16") from None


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
