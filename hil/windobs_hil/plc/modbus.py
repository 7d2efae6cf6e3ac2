"""The PLC as a Modbus TCP or RTU server. Signals are holding and input registers alike."""

import asyncio
import logging
import termios
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymodbus.constants import ExcCodes
from pymodbus.pdu import ModbusPDU
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.server.requesthandler import ServerRequestHandler
from pymodbus.simulator import DataType, SimData, SimDevice

from windobs.errors import InputError
from windobs.sources.registers import decode, encode
from windobs_files.trace import Array
from windobs_hil.plc.null_modem import NullModem
from windobs_hil.plc.tags import COUNTER, OUTPUTS, Tag
from windobs_hil.plc.wire import Server

_READS = (3, 4)
_WRITES = (6, 16)
_FIRST_WRITABLE = OUTPUTS[0].register


class _ModbusServer(Server):
    _server: ModbusTcpServer | ModbusSerialServer | None = None

    async def start(self) -> None:
        # Its complaints are about the very faults that we act out.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        self._image = _register_image(self.program.tags, self.program.raw)
        await self.open_link()

    async def close_link(self) -> None:
        if self._server is not None:
            await self._server.shutdown()
            self._server = None

    async def stop(self) -> None:
        await self.close_link()

    def refresh(self, rows: slice) -> None:
        self._image[rows] = _register_image(self.program.tags, self.program.raw[rows])

    def tag_keys(self, tag: Tag) -> dict[str, Any]:
        order = {} if tag.order == "ABCD" else {"order": tag.order}
        return {"register": tag.register, "type": tag.type, **order}

    def _device(self) -> SimDevice:
        outputs = self.program.outputs
        kept = [word for tag in outputs for word in encode(self.written[tag.name], tag.type)]
        size = self._image.shape[1]
        blocks = [
            SimData(0, count=size, values=0, datatype=DataType.REGISTERS, readonly=True),
            SimData(_FIRST_WRITABLE, values=kept, datatype=DataType.REGISTERS),
        ]
        return SimDevice(self.wire.device_id, blocks, action=self._on_request)

    async def _on_request(
        self, function: int, _: int, address: int, count: int, memory: list[int], values: Any
    ) -> ExcCodes | None:
        """Bring `memory` up to date. pymodbus copies the reply from it without yielding."""
        if function not in _READS + _WRITES:
            return ExcCodes.ILLEGAL_FUNCTION
        if address < _FIRST_WRITABLE:
            if (reading := await self.replay.read()) is None:
                raise asyncio.CancelledError  # Ends this request's task, so no reply is sent.
            words = self._image[reading.row].tolist()
            memory[: len(words)] = words
            memory[COUNTER.register] = reading.counter
        elif not await self.replay.answers():
            raise asyncio.CancelledError
        elif values:
            memory[address : address + count] = values
            for tag in self.program.outputs:
                self.written[tag.name] = decode([memory[r] for r in tag.registers], tag.type)
            self.writes += 1
        return None


class _PromptHandler(ServerRequestHandler):
    """Skips a detour that pymodbus takes for other threads. At 1 kHz there is no time for it."""

    def handle_later(self, pdu: ModbusPDU, addr: tuple[Any, ...] | None) -> None:
        self._task = self.loop.create_task(self.handle_request(pdu, addr))


class _PromptTcpServer(ModbusTcpServer):
    def callback_new_connection(self) -> ServerRequestHandler:
        return _PromptHandler(self, self.trace_packet, self.trace_pdu, self.trace_connect)


class TcpServer(_ModbusServer):
    async def open_link(self) -> None:
        server = _PromptTcpServer(self._device(), address=(self.wire.host, self.port))
        try:
            listener = await _listen(server)
        except OSError as error:
            raise self.cannot_listen(error) from None
        self._server, self.port = server, listener.sockets[0].getsockname()[1]

    def address_keys(self) -> dict[str, Any]:
        return {"host": self.wire.host, "port": self.port, "device_id": self.wire.device_id}


class RtuServer(_ModbusServer):
    _cable: NullModem | None = None

    async def start(self) -> None:
        if self.wire.serial_port is None:
            self._cable = NullModem()
        await super().start()

    async def open_link(self) -> None:
        port = self._cable.ports[0] if self._cable else str(self.wire.serial_port)
        server = ModbusSerialServer(
            self._device(),
            port=port,
            baudrate=self.wire.baudrate,
            parity=self.wire.parity,
            ignore_missing_devices=True,  # On a bus, those requests are for someone else.
        )
        try:
            await _listen(server)
        except (OSError, ValueError, termios.error) as error:
            raise InputError(f"the PLC cannot open {port}: {error.args[-1]}") from None
        self._server = server

    async def stop(self) -> None:
        await super().stop()
        if self._cable is not None:
            self._cable.close()

    def address_keys(self) -> dict[str, Any]:
        return {
            "serial_port": self._cable.ports[1] if self._cable else self.wire.serial_port,
            "baudrate": self.wire.baudrate,
            "parity": self.wire.parity,
            "device_id": self.wire.device_id,
        }


def _register_image(tags: Sequence[Tag], rows: Array) -> NDArray[np.uint16]:
    """Encode every row ahead of time, so that a read costs next to nothing."""
    image = np.zeros((len(rows), tags[-1].registers.stop), np.uint16)
    for tag, raw in zip(tags, rows.T, strict=True):
        words = raw.astype(np.dtype(tag.type).newbyteorder(">")).view(">u2").reshape(len(raw), -1)
        words = words[:, ::-1] if tag.order in ("CDAB", "DCBA") else words
        image[:, tag.registers] = words.byteswap() if tag.order in ("BADC", "DCBA") else words
    return image


async def _listen(server: ModbusTcpServer | ModbusSerialServer) -> Any:
    """Do what pymodbus's `listen` does, but without hiding the cause of a failure."""
    server.is_listener = True
    opened: Any = await server.call_create()
    server.transport = opened[0] if isinstance(opened, tuple) else opened
    return server.transport
