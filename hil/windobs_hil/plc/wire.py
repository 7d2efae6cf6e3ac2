"""Where the PLC is reached, and what each protocol's server offers."""

import os
from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import nan
from typing import Any

from windobs.errors import InputError
from windobs.estimate import Quality
from windobs_hil.plc.program import Program
from windobs_hil.plc.replay import Replay
from windobs_hil.plc.tags import Tag

PROTOCOLS = ("modbus-tcp", "modbus-rtu", "opcua")


@dataclass(frozen=True)
class Wire:
    """Port 0 is any free one. Modbus RTU without a serial port makes a pseudo-terminal."""

    protocol: str = "modbus-tcp"
    host: str = "127.0.0.1"
    port: int = 0
    serial_port: str | None = None
    baudrate: int = 115200
    parity: str = "N"
    device_id: int = 1


class Server(ABC):
    """Serves a program. All its methods run in the PLC's event loop."""

    def __init__(self, program: Program, replay: Replay, wire: Wire) -> None:
        self.program, self.replay, self.wire = program, replay, wire
        self.port = wire.port
        self.written = {tag.name: nan if tag.type == "float32" else 0.0 for tag in program.outputs}
        self.written["quality"] = Quality.BAD
        self.writes = 0

    @abstractmethod
    async def start(self) -> None:
        """Prepare, and open the link."""

    @abstractmethod
    async def open_link(self) -> None:
        """Accept clients, at the same address as before."""

    @abstractmethod
    async def close_link(self) -> None:
        """Drop every client and refuse new ones."""

    @abstractmethod
    async def stop(self) -> None: ...

    @abstractmethod
    def address_keys(self) -> dict[str, Any]:
        """The keys of a `[source]` table that lead a client here."""

    @abstractmethod
    def tag_keys(self, tag: Tag) -> dict[str, Any]:
        """The keys that locate a tag."""

    def refresh(self, rows: slice) -> None:  # noqa: B027
        """Take note that these rows of the program have changed."""

    def cannot_listen(self, error: OSError) -> InputError:
        number = error.errno or 0
        cause = os.strerror(number) if number > 0 else error.strerror or error
        return InputError(f"the PLC cannot listen on {self.wire.host}:{self.port}: {cause}")
