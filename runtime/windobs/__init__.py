"""Rotor-effective wind speed from a turbine's own drivetrain signals."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from windobs import aliases

if TYPE_CHECKING:
    from windobs.bundle import Bundle, load_bundle
    from windobs.errors import InputError
    from windobs.estimate import Estimate, Quality, Reason, SensorStatus
    from windobs.observer import Observer

__version__ = "0.3.0"
__all__ = [
    "Bundle",
    "Estimate",
    "InputError",
    "Observer",
    "Quality",
    "Reason",
    "SensorStatus",
    "load_bundle",
]

# Loaded on first use, so that the publisher processes never pay for numba.
_HOMES = {
    "Bundle": "bundle",
    "Estimate": "estimate",
    "InputError": "errors",
    "Observer": "observer",
    "Quality": "estimate",
    "Reason": "estimate",
    "SensorStatus": "estimate",
    "load_bundle": "bundle",
}

aliases.install()


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module 'windobs' has no attribute {name!r}")
    return getattr(import_module(f"windobs.{_HOMES[name]}"), name)
