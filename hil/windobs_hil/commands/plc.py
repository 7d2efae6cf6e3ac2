"""`windobs plc`: only the simulated PLC, for a service that runs elsewhere."""

import argparse
import socket
import sys
import time
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from windobs.bundle import load_bundle
from windobs.common.files import check_outputs, write_atomically
from windobs.errors import InputError, printable
from windobs_files.display import aligned
from windobs_hil.closed_loop.decisions import decision_rows, on_anemometer_alone
from windobs_hil.closed_loop.options import (
    add_loop_arguments,
    check_mode,
    loop_inputs,
    plant_turbine,
    read_plan,
)
from windobs_hil.closed_loop.plc import LoopPlc, loop_program
from windobs_hil.plc import Plc, Wire, to_toml
from windobs_hil.plc.options import add_plc_arguments, bundle_key, read_program
from windobs_hil.stopping import interruptible

_PORTS = {"modbus-tcp": 5020, "opcua": 4841}
_CHECK_S = 0.05


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_plc_arguments(parser)
    add_loop_arguments(parser)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        metavar="CONFIG.toml",
        help="write the matching service configuration here (default: print it)",
    )
    parser.add_argument("--loop", action="store_true", help="start again at the end of the trace")
    parser.add_argument("--now", action="store_true", help="start at once, not at the first read")
    add = parser.add_argument_group("wire").add_argument
    add("--host", default=Wire.host, help="the address to listen on (default: %(default)s)")
    add("--port", type=int, help="default: 5020 for Modbus TCP, 4841 for OPC UA; 0 is any")
    add("--serial-port", metavar="DEVICE", help="for Modbus RTU (default: a pseudo-terminal)")
    add("--baudrate", type=int, default=Wire.baudrate, help="default: %(default)d")
    add("--parity", choices=("N", "E", "O"), default=Wire.parity, help="default: %(default)s")
    add("--device-id", type=int, default=Wire.device_id, metavar="ID", help="default: %(default)d")


def run(args: argparse.Namespace) -> int:
    check_mode(args)
    inputs = {"the trace": args.trace, "the bundle": Path(args.bundle), **loop_inputs(args)}
    check_outputs({"-o": args.output}, inputs)
    wire = _read_wire(args)
    plc = _loop_plc(args, wire) if args.closed_loop else _replay_plc(args, wire)
    program = plc.program
    with suppress(KeyboardInterrupt), interruptible(), plc:
        text = to_toml(_service_config(plc, args))
        if args.output:
            write_atomically(args.output, text)
        else:
            print(text, flush=True)
        _say(f"serving {program.name} over {wire.protocol} at {1 / program.cycle_s:g} Hz")
        _replay(plc, args.now)
    _say(f"answered {plc.replay.reads:,} reads and {plc.writes:,} writes")
    if isinstance(plc, LoopPlc) and plc.replay.cycle:
        for line in aligned(decision_rows([plc.outcome()[1].as_keys()])):
            _say(line)
    return 0


def _replay_plc(args: argparse.Namespace, wire: Wire) -> Plc:
    program = read_program(args, load_bundle(args.bundle))
    return Plc(program, wire, lock_step=args.lock_step, loop=args.loop)


def _loop_plc(args: argparse.Namespace, wire: Wire) -> Plc:
    if args.turbine not in (None, args.bundle) and not args.bundle_given:
        raise InputError("--turbine needs the service's --bundle; 'windobs design' makes one")
    turbine = plant_turbine(args.turbine, args.bundle)
    plan, setup = read_plan(args, turbine, load_bundle(args.bundle))
    program = loop_program(plan, on_anemometer_alone(plan)[1], setup)
    return LoopPlc(program, wire, plan, args.lock_step)


def _read_wire(args: argparse.Namespace) -> Wire:
    wire = Wire(
        args.protocol, args.host, 0, args.serial_port, args.baudrate, args.parity, args.device_id
    )
    if args.protocol == "modbus-rtu":
        if args.port is not None or args.host != Wire.host:
            raise InputError("Modbus RTU takes --serial-port, not --host or --port")
        if args.serial_port is None and args.parity != "N":
            raise InputError("--parity needs --serial-port: a pseudo-terminal has none")
    elif args.serial_port is not None:
        raise InputError("--serial-port needs --protocol modbus-rtu")
    else:
        wire = replace(wire, port=_PORTS[args.protocol] if args.port is None else args.port)
    for option, value, least, most in (
        ("--port", wire.port, 0, 65535),
        ("--baudrate", wire.baudrate, 1200, 12_000_000),
        ("--device-id", wire.device_id, 1, 247),
    ):
        if not least <= value <= most:
            raise InputError(f"{option} {value}: must be from {least} to {most}")
    if not wire.host.strip():
        raise InputError("--host is empty: give an address, or 0.0.0.0 for all of them")
    return wire


def _service_config(plc: Plc, args: argparse.Namespace) -> dict[str, Any]:
    config = plc.service_config(args.write_back or args.closed_loop)
    source = config["source"]
    if args.host in ("0.0.0.0", "::"):  # No client can dial that.
        name = socket.gethostname()
        endpoint = f"opc.tcp://{name}:{plc.port}"
        source |= {"endpoint": endpoint} if "endpoint" in source else {"host": name}
    if args.serial_port:
        _say("set serial_port in the configuration to the service's end of the cable")
    return {
        "bundle": bundle_key(args.bundle),
        **config,
        "publish": {
            "opcua": {"endpoint": "opc.tcp://127.0.0.1:4840"},
            "modbus": {"host": "127.0.0.1", "port": 5021},
            "http": {"host": "127.0.0.1", "port": 8080},
        },
    }


def _replay(plc: Plc, now: bool) -> None:
    if not now:
        _say("the replay starts at the first read")
        while plc.replay.reads == 0:
            time.sleep(plc.program.cycle_s)
    plc.play()
    _say(f"replaying {plc.program.first_time:g} to {plc.program.time[-1]:g} s; Ctrl-C stops")
    while not plc.replay.finished:
        plc.check()
        time.sleep(_CHECK_S)
    time.sleep(_CHECK_S)  # The last answer is still on its way.


def _say(message: str) -> None:
    print(f"windobs plc: {printable(message)}", file=sys.stderr, flush=True)
