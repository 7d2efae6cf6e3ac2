"""From a turbine to a bundle."""

from windobs.bundle import MAX_RATE_HZ, MIN_RATE_HZ, Bundle, ObserverKind
from windobs.errors import InputError
from windobs.machine import Machine
from windobs_design.paper import design_paper
from windobs_design.resample import resample
from windobs_design.turbine import Turbine


def design(turbine: Turbine, observer: ObserverKind = "published", rate_hz: float = 100) -> Bundle:
    """Design an observer, or raise an InputError that says why there is none."""
    if not MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ:
        raise InputError(f"the rate must be {MIN_RATE_HZ:g} to {MAX_RATE_HZ:g} Hz, not {rate_hz:g}")
    return Bundle(
        observer=observer,
        rate_hz=rate_hz,
        machine=Machine(**turbine.keys.model_dump(include=set(Machine.model_fields))),
        rotor=resample(turbine.table),
        paper=design_paper(turbine, observer, rate_hz),
    )
