"""A Modbus device: which blocks to read, and the numbers in them."""

from collections.abc import Mapping
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU
from pymodbus.pdu.register_message import (
    ReadHoldingRegistersRequest,
    ReadInputRegistersRequest,
    WriteMultipleRegistersRequest,
)

from windobs.sources import registers
from windobs.sources.config import ModbusRtuSource, ModbusTcpSource
from windobs.sources.device import DEFAULT_TIMEOUT_S, Device, RefusedError, Values
from windobs.sources.modbus_wire import SerialWire, TcpWire

# On a serial line a lost frame is routine, and must not cost the observer its warm state.
_SERIAL_TIMEOUT_S = 0.1
# A further serial request takes as long as about this many registers.
_SERIAL_MAX_GAP = 10

_READS = {"holding": ReadHoldingRegistersRequest, "input": ReadInputRegistersRequest}
_ILLEGAL_ADDRESS = 2
_EXCEPTIONS = {
    1: "illegal function; is the table right?",
    _ILLEGAL_ADDRESS: "illegal address; registers count from 0, so 40001 is register 0",
    3: "illegal value",
    4: "device failure; is the device_id right?",
    6: "device busy",
    10: "the gateway has no path; is the device_id right?",
    11: "the gateway's device does not answer; is the device_id right?",
}


class _Block(NamedTuple):
    request: ModbusPDU
    fields: list[tuple[str, slice, str, str]]  # Name, place in the reply, type and order.


class ModbusDevice(Device):
    def __init__(self, config: ModbusTcpSource | ModbusRtuSource) -> None:
        self._config = config
        self._wire: SerialWire | TcpWire
        if isinstance(config, ModbusRtuSource):
            self._wire, self.timeout_s = SerialWire(config), config.timeout_s or _SERIAL_TIMEOUT_S
            self._plan(_SERIAL_MAX_GAP)
        else:
            self._wire, self.timeout_s = TcpWire(config), config.timeout_s or DEFAULT_TIMEOUT_S
            self._plan(registers.MAX_BLOCK)
        counter = config.signals.get("counter")
        if counter is not None and "int" in counter.type:
            self.counter_range = 1 << 16 * len(counter.span)

    def connect(self) -> None:
        self._wire.open(self.timeout_s)

    def read(self) -> Values:
        numbers = {}
        for request, fields in self._blocks:
            reply = self._wire.exchange(request, self.timeout_s)
            if reply.exception_code == _ILLEGAL_ADDRESS and self._max_gap:
                self._plan(max_gap=0)  # The device may lack the registers between our signals.
                return self.read()
            _check(request, reply)
            for name, place, kind, order in fields:
                numbers[name] = registers.decode(reply.registers[place], kind, order)
        return Values(numbers, {})

    def write(self, numbers: Mapping[str, float]) -> None:
        """Write neighbouring values in one request, and never a register between two others."""
        points = self._config.outputs
        words: dict[int, int] = {}
        for name, number in numbers.items():
            point = points[name]
            encoded = registers.encode(number, point.type, point.order)
            words.update(zip(point.span, encoded, strict=True))
        rank = {address: index for index, address in enumerate(words)}
        blocks = registers.plan_blocks((points[name].span for name in numbers), max_gap=0)
        quality = points["quality"].address
        # The block of the quality keeps the quality's own turn, whatever shares it.
        for block in sorted(blocks, key=lambda b: rank[quality if quality in b else b.start]):
            request = WriteMultipleRegistersRequest(
                dev_id=self._config.device_id,
                address=block.start,
                registers=[words[address] for address in block],
            )
            _check(request, self._wire.exchange(request, self.timeout_s))

    def close(self) -> None:
        self._wire.close()

    def _plan(self, max_gap: int) -> None:
        """Group the signals into blocks. The counter's goes first, so no value is older than it."""
        config = self._config
        blocks = []
        for bank in sorted({config.bank(point) for point in config.signals.values()}):
            points = {n: p for n, p in config.signals.items() if config.bank(p) == bank}
            for span in registers.plan_blocks((p.span for p in points.values()), max_gap):
                request = _READS[bank[1]](dev_id=bank[0], address=span.start, count=len(span))
                fields: list[tuple[str, slice, str, str]] = [
                    (name, slice(p.address - span.start, p.span.stop - span.start), p.type, p.order)
                    for name, p in points.items()
                    if p.address in span
                ]
                blocks.append(_Block(request, fields))
        self._blocks = sorted(blocks, key=lambda b: all(f[0] != "counter" for f in b.fields))
        self._max_gap = max_gap
        if isinstance(self._wire, SerialWire):
            self._wire.plan_markers([block.request for block in blocks])


def _check(request: ModbusPDU, reply: ModbusPDU) -> None:
    if reply.isError():
        code, last = reply.exception_code, request.address + request.count - 1
        raise RefusedError(
            f"registers {request.address} to {last} refused with exception {code}"
            + (f" ({_EXCEPTIONS[code]})" if code in _EXCEPTIONS else "")
        )
