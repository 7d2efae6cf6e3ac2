"""`windobs analyse`."""

import math
from argparse import ArgumentParser, Namespace

from windobs.bundle import MAX_RATE_HZ, MIN_RATE_HZ
from windobs.errors import InputError, printable
from windobs_design.analysis import Analysis, analyse, common_lyapunov
from windobs_design.bergsten import PremiseBound, premise_bound
from windobs_design.paper import OBSERVERS, continuous_gain
from windobs_design.paper_model import WIND_TIME_CONSTANT_S, Sensors, observer_model
from windobs_design.structure import derive_structure, tower_of
from windobs_design.tower import equivalent_beam
from windobs_design.turbine import Turbine
from windobs_design.turbine_options import TURBINE_HELP, add_openfast_arguments, chosen_turbine


def add_arguments(parser: ArgumentParser) -> None:
    add = parser.add_argument
    add("turbine", metavar="TURBINE", nargs="?", default="nrel5mw", help=TURBINE_HELP)
    add("--observer", choices=OBSERVERS, action="append", help="repeatable (default: all three)")
    add("--rate", metavar="HZ", type=float, default=100.0, help="default: 100")
    add("--without", choices=Sensors._fields, action="append", default=[], help="a sensor")
    add_openfast_arguments(parser)


def run(args: Namespace) -> int:
    if not MIN_RATE_HZ <= args.rate <= MAX_RATE_HZ:
        raise InputError(f"--rate {args.rate:g}: must be {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz")
    sensors = Sensors(*(name not in args.without for name in Sensors._fields))
    if not (sensors.rotor_speed or sensors.generator_speed):
        raise InputError("--without: the observer needs one of the two speeds")
    turbine = chosen_turbine(args)
    model, needed = observer_model(turbine), premise_bound(turbine)
    (sector,) = model.ts.sectors
    _section(printable(turbine.keys.name), _structure(turbine))
    _section(
        f"TS model, {len(model.b)} states",
        {
            "sector of f": f"{sector.low:.5g} to {sector.high:.3g} 1/(m s)",
            "common Lyapunov function": f"{_proved(common_lyapunov(model.ts.vertices))} at L = 0",
            "mu that Bergsten needs": f"{needed.full:.3g}; {needed.wind:.3g} for the wind alone",
            "mu that any gain allows": f"at most {1 / WIND_TIME_CONSTANT_S:g}",
        },
    )
    for observer in args.observer or OBSERVERS:
        try:
            gain = continuous_gain(turbine, model, observer, sensors)
        except InputError as error:
            if args.observer:
                raise
            _section(observer, {"no design": printable(str(error))})
        else:
            found = analyse(model, gain, args.rate)
            _section(f"{observer}, {sensors.label}", _findings(found, needed, args.rate))
    print(
        "A common Lyapunov function proves stability only if the premise is known exactly.\n"
        "Bergsten's condition covers an estimated premise. Failing either proves nothing."
    )
    return 0


def _section(title: str, rows: dict[str, str]) -> None:
    print(title, *(f"  {name:<27}{value}" for name, value in rows.items()), "", sep="\n")


def _structure(turbine: Turbine) -> dict[str, str]:
    s, rows = derive_structure(turbine), {}
    if (tower := tower_of(turbine)) and turbine.keys.tower.top_mass_kg:
        beam = equivalent_beam(tower, turbine.keys.tower.top_mass_kg)
        rows["tower from its stations"] = (
            f"first mode {beam.frequency:.3f} rad/s, equivalent EI {beam.bending_stiffness:.3g} Nm2"
        )
    for name, mass, stiffness, damping in (
        ("tower", s.tower_mass, s.tower_stiffness, s.tower_damping),
        ("blade", s.blade_mass, s.blade_stiffness, s.blade_damping),
    ):
        rows[f"{name} as a spring"] = (
            f"{mass:.0f} kg, {stiffness:.3g} N/m, {damping:.3g} Ns/m: "
            f"{math.sqrt(stiffness / mass):.2f} rad/s"
        )
    return rows


def _findings(found: Analysis, needed: PremiseBound, rate_hz: float) -> dict[str, str]:
    mu = found.largest_mu or 0.0
    verdict = "holds for the wind alone" if mu >= needed.wind else "fails"
    poles = (
        f"{pole.real:.3g}" + (f"+-{pole.imag:.3g}j" if pole.imag else "")
        for pole in found.poles
        if pole.imag >= 0
    )
    rows = {
        f"gain, row {i}": " ".join(f"{value:11.5g}" for value in row)
        for i, row in enumerate(found.gain, start=1)
    }
    return rows | {
        "error poles at rated wind": f"{', '.join(poles)} rad/s",
        "wind correction": (
            f"{found.correction_rate:.3g} 1/s: finds {found.found_share:.1%} of a lasting change"
        ),
        "common Lyapunov function": _proved(found.decay_rate),
        f"the same at {rate_hz:g} Hz": _proved(found.discrete_decay_rate),
        "error growth per step": (
            f"{found.step_growth:.4f} at most; forward Euler would give {found.euler_growth:.4f}"
        ),
        "Bergsten's condition": f"{'holds' if mu >= needed.full else verdict}: mu up to {mu:.3g}",
    }


def _proved(rate: float | None) -> str:
    return "none found" if rate is None else f"found, with decay at {rate:.3g} 1/s"
