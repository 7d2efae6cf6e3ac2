"""`windobs check`: show each signal as the service would read it, and name what looks wrong."""

import argparse
import logging
import math
import os
import sys
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from windobs.bundle import Bundle
from windobs.bundle.wording import describe_observer
from windobs.commissioning.capture import Capture, capture_all
from windobs.commissioning.findings import align, decode_all, find_all
from windobs.commissioning.links import counter_wrap, link_notes, measure_cycle
from windobs.commissioning.ripple import describe_ripple
from windobs.common.expiry import DAY_S, expiry_warnings
from windobs.errors import InputError, printable
from windobs.recording.format import row_struct
from windobs.service.config import ServiceConfig, load_config
from windobs.service.rate import Rate, choose_rate
from windobs.signals import ENCODERS, SIGNALS
from windobs.sources.inputs import make_links
from windobs.sources.points import BIT_TABLES, Constant, NodeInput, RegisterInput

_INTERVALS_S = (0.002, 0.02)  # The least and the most between two reads.
_SECONDS, _CYCLES = 3.0, 6  # By default, a capture lasts at least this long.
_CLEAR_SCREEN = "\x1b[H\x1b[2J"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=Path, metavar="CONFIG.toml")
    parser.add_argument(
        "--seconds", type=float, help="how long to read, 1 to 600 (default: 3, or 6 slow cycles)"
    )
    parser.add_argument("--watch", action="store_true", help="repeat until Ctrl-C")


def run(args: argparse.Namespace) -> int:
    if args.seconds is not None and not 1 <= args.seconds <= 600:
        raise InputError(f"--seconds {args.seconds:g}: must be from 1 to 600")
    config = load_config(args.config)
    bundle = config.load_bundle()
    rate = choose_rate(config, bundle.period_s)
    links = make_links(config, rate.period_s)
    warnings = [*config.publish.warnings(), *_certificates(config)]
    seconds = args.seconds or max(_SECONDS, _CYCLES * rate.period_s)
    interval_s = float(np.clip(rate.period_s / 2, *_INTERVALS_S))
    logging.getLogger("windobs").addHandler(logging.NullHandler())  # The report says it all.
    while True:
        captures = capture_all(links, seconds, interval_s)
        with np.errstate(all="ignore"):
            findings = [*find_all(bundle.machine, captures, rate.cycle_s), *_recorder(config)]
            lines = [*_report(config, bundle, rate, captures), *_verdict(warnings, findings)]
        report = "\n".join(map(printable, lines))
        print(_CLEAR_SCREEN * (args.watch and sys.stdout.isatty()) + report, flush=True)
        if not args.watch:
            return 1 if findings else 0


def _report(
    config: ServiceConfig, bundle: Bundle, rate: Rate, captures: list[Capture]
) -> Iterator[str]:
    turbine = f"{config.turbine_id} {bundle.machine.name}".lstrip()
    yield f"{turbine}, {describe_observer(bundle)}, {1 / rate.period_s:g} Hz"
    for capture in captures:
        yield ""
        yield _headline(capture)
        if len(capture.time):
            yield f"  {'signal':<19}{'now':>13}{'min':>13}{'max':>13}  {'unit':<7} from"
            yield from (_row(capture, name) for name in capture.config.signals)
    yield ""
    if series := decode_all(bundle.machine, captures)[0]:
        signals = {name: values.astype(float) for name, values in align(series).items()}
        lines = describe_ripple(
            bundle.machine, next(iter(series.values()))[0].astype(float), signals
        )
        yield from (f"Ripple: {line}" for line in lines)
    yield from (f"Note: {note}." for note in (*_notes(rate, captures), *_recording(config, rate)))


def _verdict(warnings: list[str], findings: list[str]) -> Iterator[str]:
    yield from (f"Warning: {warning}" for warning in warnings)
    yield from (f"Wrong: {finding}" for finding in findings)
    if not findings:
        yield "All signals look plausible."


def _headline(capture: Capture) -> str:
    text = f"{capture.table}: {capture.config.protocol} {capture.config.address}"
    if not len(capture.time):
        return f"{text}, no data"
    text += f", {len(capture.time)} reads of {np.median(capture.read_s) * 1e3:.1f} ms"
    if "counter" in capture.raw:
        cycle_s = measure_cycle(capture.time, capture.raw["counter"], counter_wrap(capture))
        text += f", a cycle every {cycle_s * 1e3:.3g} ms" if math.isfinite(cycle_s) else ""
    return text


def _row(capture: Capture, name: str) -> str:
    point = capture.config.signals[name]
    if isinstance(point, Constant):
        values, digits = np.array([point.constant]), 6
    else:
        values = capture.raw[name] * point.scale + point.offset
        digits = 10 if name == "counter" or point.counts_per_turn else 6
    shown = (values[-1], np.fmin.reduce(values), np.fmax.reduce(values))
    numbers = "".join(f" {number:>12.{digits}g}" for number in shown)
    return f"  {name:<19}{numbers}  {point.unit or SIGNALS[name].default_unit:<7} {_place(point)}"


def _place(point: RegisterInput | NodeInput | Constant) -> str:
    if isinstance(point, Constant):
        return "a constant"
    if isinstance(point, NodeInput):
        return " ".join(map(str, (point.node, *point.path)))
    if point.table in BIT_TABLES:
        return f"{point.table} {point.address}"
    return f"register {point.address}, {point.type} {point.order}"


def _notes(rate: Rate, captures: list[Capture]) -> Iterator[str]:
    """What is worth knowing, yet no mistake."""
    yield from (note for capture in captures for note in link_notes(capture, rate.period_s))
    if any(len(capture.raw.keys() & ENCODERS) == 1 for capture in captures):
        yield "the encoders are on two devices, so any delay between their reads shows as torsion"
    if any(capture.config.write_back for capture in captures):
        yield "write-back is configured, and this command did not try it"


def _recording(config: ServiceConfig, rate: Rate) -> Iterator[str]:
    if config.recorder:
        signals = {name for source in config.sources.values() for name in source.signals}
        mb_a_day = row_struct(sorted(signals - {"counter"})).size * DAY_S / rate.period_s / 1e6
        hours = 24 * config.recorder.max_mb / mb_a_day
        yield f"a day of recording takes {mb_a_day:,.0f} MB, so max_mb holds {hours:,.1f} hours"


def _certificates(config: ServiceConfig) -> Iterator[str]:
    yield from expiry_warnings(config.expiries(config.sources))
    try:
        yield from expiry_warnings(config.expiries({"publish.opcua": config.publish.opcua}))
    except InputError as error:  # The signals can be checked before the server is set up.
        yield f"the service would not start: {error}"


def _recorder(config: ServiceConfig) -> Iterator[str]:
    if folder := config.recorder_folder:
        nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            yield f"recorder.folder: this user cannot write to {nearest}"
