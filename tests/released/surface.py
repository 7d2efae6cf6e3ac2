"""Lists what a release offers. To pin a release, run this file with that release installed."""

import argparse
import inspect
import json
import pkgutil
import struct
import sys
import typing
from importlib import import_module
from types import SimpleNamespace

from pydantic import BaseModel

PYTHON_NAMES = {
    "windobs": [
        *("Bundle", "Estimate", "InputError", "Observer", "Quality", "Reason", "SensorStatus"),
        "load_bundle",
    ],
    "windobs.recording": ["Recording"],
    "windobs_files.readers": ["read_trace", "ReadOptions"],
    "windobs_design.sector": ["Sector", "sector_model"],
    "windobs_design.turbine": ["load_turbine"],
    "windobs_hil.plant.simulation": ["simulate"],
    "windobs_hil.plant.supervisor": ["scenario_events"],
    "windobs_hil.plant.wind": ["turbulent", "steady", "steps", "gust"],
}


def modules():
    for package in ("windobs", "windobs_design", "windobs_files", "windobs_hil"):
        for module in pkgutil.walk_packages(import_module(package).__path__, f"{package}."):
            if not module.name.endswith("__main__"):
                yield module.name


def parameters(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"{name}({each.name})" + ("" if each.kind == each.KEYWORD_ONLY else f" at {place}")


def python_names():
    for module, names in PYTHON_NAMES.items():
        for name in names:
            thing = getattr(import_module(module), name)
            yield f"{module}.{name}"
            if inspect.isfunction(thing):
                yield from parameters(f"{module}.{name}", thing)
                continue
            for attribute, member in vars(thing).items():
                if inspect.isfunction(member) and attribute.strip("_") in (attribute, "init"):
                    yield from parameters(f"{module}.{name}.{attribute}", member)
                elif not attribute.startswith(("_", "model_")):
                    yield f"{module}.{name}.{attribute}"


def flags(parser, words):
    for action in parser._actions:
        if isinstance(action, argparse._SubParsersAction):
            for name, inner in action.choices.items():
                yield from flags(inner, f"{words} {name}")
        elif action.option_strings:
            for option in action.option_strings:
                yield from (f"{words} {option} {c}".strip() for c in action.choices or [""])


def command_line():
    from windobs.cli import COMMANDS, _parser

    for name in COMMANDS:
        yield from flags(_parser(name), "windobs")


def keys(hint, path):
    if inspect.isclass(hint) and issubclass(hint, BaseModel):
        for name, field in hint.model_fields.items():
            yield f"{path}.{field.alias or name}"
            yield from keys(field.annotation, f"{path}.{field.alias or name}")
    for inner in typing.get_args(hint):
        yield from keys(inner, path)


def published():
    from windobs.publish.values import VALUES

    following = 0
    for value in VALUES:
        first = getattr(value, "register", following)
        following = first + (struct.calcsize(value.layout) + 1) // 2
        yield f"{value.name} at {first} as {value.layout!r} in {value.unit!r}"


def scaled_registers():
    from windobs.publish.values import SCALES

    return (f"{name} in counts of {scale:g}" for name, scale in SCALES.items())


def _idle_service():
    """What the metrics and the status report are made from, before the first sample."""
    from windobs import Estimate
    from windobs.publish.snapshot import ServiceInfo, Snapshot

    feed = SimpleNamespace(on_step=[], latest=Snapshot(Estimate()), has_data=False, dropped=0)
    listener = SimpleNamespace(name="http", connections=(), refused=0)
    return feed, ServiceInfo("turbine", "certified", "0" * 64, 100.0), [listener]


def metrics():
    from windobs.publish.metrics import Metrics

    for family in Metrics(*_idle_service(), 0).collect():
        for sample in family.samples:
            yield f"{sample.name} as {family.type}"
            for label, value in sample.labels.items():
                yield f"{sample.name} {label}" + (f"={value}" if family.type != "info" else "")


def status_keys(document=None, path="status"):
    from windobs.publish.status import Status

    for key, inner in (document or Status(*_idle_service()).report(0.0)).items():
        yield f"{path}.{key}"
        if isinstance(inner, dict) and inner:
            yield from status_keys(inner, f"{path}.{key}")


def signal_keys():
    from windobs.signals import SIGNALS

    for name, signal in SIGNALS.items():
        yield f"{name} in {signal.default_unit!r}"
        yield from (f"{name} as {other}" for other in signal.fast_channels + signal.aliases)
        yield from (f"thresholds.signals.{name}.{k}" for k in getattr(signal.limits, "_fields", ()))


def surface():
    from windobs.config import ServiceConfig

    from windobs import Estimate, Quality, Reason, SensorStatus
    from windobs.signals import INPUTS
    from windobs_design.turbine import TurbineFile

    numbers = (each for kind in (Quality, Reason, SensorStatus) for each in kind)
    parts = {
        "python": python_names(),
        "flags": command_line(),
        "keys": [*keys(ServiceConfig, "configuration"), *keys(TurbineFile, "turbine")],
        "nodes and registers": published(),
        "scaled registers": scaled_registers(),
        "metrics": metrics(),
        "status": status_keys(),
        "signals": signal_keys(),
        "numbers": [f"{type(each).__name__}.{each.name} = {each.value}" for each in numbers],
        "inputs": [f"{name} at {place}" for place, name in enumerate(INPUTS)],
        "estimate": [f"{name} at {place}" for place, name in enumerate(Estimate._fields)],
    }
    return {part: sorted(set(entries)) for part, entries in parts.items()}


if __name__ == "__main__":
    json.dump(surface() | {"modules": sorted(modules())}, sys.stdout, indent=0)
