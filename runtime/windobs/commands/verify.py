"""`windobs verify`."""

import math
from argparse import ArgumentParser, Namespace

from windobs.bundle import Bundle, load_bundle
from windobs.bundle.certificate import sensors_of, verify
from windobs.common.units import RPM
from windobs.errors import printable


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument("bundle", metavar="BUNDLE", help="a bundle file, or nrel5mw")


def run(args: Namespace) -> int:
    bundle = load_bundle(args.bundle)
    checks = verify(bundle)
    name = printable(bundle.machine.name)
    print(f"{name}: {bundle.observer} observer at {bundle.rate_hz:g} Hz")
    print(f"ok      checksum {bundle.checksum}")
    for check in checks:
        print(f"{'ok' if check.holds else 'FAILED':8}{check.claim}")
    if not all(check.holds for check in checks):
        print("The certificate does not hold. Design the bundle again.")
        return 1
    print(*_describe_region(bundle), sep="\n")
    print(_describe_rates(bundle))
    if bundle.paper is not None:
        print(
            f"The {bundle.observer} observer itself has no proof. The certificate is that of "
            "the observer which runs beside it to judge its quality."
        )
    print(
        "Proved: convergence to a constant wind in the region, for the bundle's own model. Not "
        "proved: that the table and the model fit the turbine, the corrections, the health checks."
    )
    print(f"Assumed error of the rotor table: {bundle.corrections.table_std:.1%} of the wind.")
    return 0


def _describe_rates(bundle: Bundle) -> str:
    modes = bundle.certified.modes
    slowest = min(modes, key=lambda mode: mode.whole.decay_rate)
    return (
        f"Least proved decay rate over all sensor sets: {slowest.whole.decay_rate:.3f}/s "
        f"({min(mode.working.decay_rate for mode in modes):.2f}). The slowest set is "
        f"{sensors_of(slowest)} in noise class {slowest.noise_class}."
    )


def _describe_region(bundle: Bundle) -> list[str]:
    machine, region = bundle.machine, bundle.certified.region
    slowest, *_, fastest = (p / machine.air_density_kg_m3 / RPM for p in region.premises)
    states = "with or without load" if region.beyond_production else "while the turbine generates"
    lines = [f"Region at {machine.air_density_kg_m3:g} kg/m3, {states}:"]
    cells = zip(bundle.rotor.pitch, region.scales, region.tsr_spans(bundle.rotor), strict=False)
    covered = [(angle, scale, low, high) for angle, scale, (low, high) in cells if low < high]
    for angle, scale, low, high in (*covered[:-1:5], covered[-1]):
        lines.append(
            f"  at pitch {math.degrees(angle):3.0f} deg: {slowest / scale:4.1f} to "
            f"{fastest / scale:4.1f} rpm, and tip-speed ratio {low:5.2f} to {high:5.2f}"
        )
    working = bundle.certified.modes[0].working
    working_speed = region.premises[working.first_rule] / machine.air_density_kg_m3 / RPM
    lines.append(
        f"Figures in brackets hold from {working_speed:.1f} rpm up, "
        f"where the slope is at least {working.least_slope:.4f}."
    )
    return lines
