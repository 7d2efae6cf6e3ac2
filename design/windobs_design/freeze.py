"""From a turbine to a bundle."""

from windobs.bundle import MAX_RATE_HZ, MIN_RATE_HZ, Bundle, ObserverKind
from windobs.bundle.certificate import verify
from windobs.bundle.machine import Machine
from windobs.errors import InputError
from windobs_design.certified import design_certified
from windobs_design.corrections import corrections_for
from windobs_design.lmi import Infeasible
from windobs_design.paper import design_paper
from windobs_design.region import find_region
from windobs_design.resample import resample
from windobs_design.structure import design_point
from windobs_design.turbine import Turbine


def design(turbine: Turbine, observer: ObserverKind = "certified", rate_hz: float = 100) -> Bundle:
    """Design an observer and verify it, or raise an InputError that says why there is none."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"the rate must be {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, not {rate_hz:g}")
    keys, rotor = turbine.keys, resample(turbine.table)
    machine = Machine(**keys.model_dump(include=set(Machine.model_fields)))
    bundle = Bundle(
        observer=observer,
        rate_hz=rate_hz,
        machine=machine,
        blade_count=keys.blade.count,
        rated_thrust_n=design_point(turbine).thrust,
        corrections=corrections_for(turbine),
        noise=keys.noise,
        tuning=keys.tuning,
        thresholds=keys.thresholds,
        paper=None if observer == "certified" else design_paper(turbine, observer, rate_hz),
        certified=design_certified(machine, find_region(turbine, rotor), rate_hz),
        rotor=rotor,
        power_curve=turbine.power_curve,
    )
    for check in verify(bundle):
        if not check.holds:
            raise Infeasible(f"{turbine.path}: the design fails its own check: {check.claim}")
    return bundle
