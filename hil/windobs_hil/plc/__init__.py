"""The simulated PLC: a real Modbus or OPC UA server that replays a trace.

trace -> program (the PLC's cycle, sensors, tags) -> replay (clock, link faults) -> server
"""

from windobs_hil.plc.config_text import to_toml
from windobs_hil.plc.device import Plc
from windobs_hil.plc.program import Program, Setup, build_program
from windobs_hil.plc.wire import PROTOCOLS, Wire

__all__ = ["PROTOCOLS", "Plc", "Program", "Setup", "Wire", "build_program", "to_toml"]
