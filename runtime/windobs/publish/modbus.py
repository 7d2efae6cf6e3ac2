"""A Modbus TCP server that can only be read.

pymodbus's server cannot limit connections or pending requests, and answers writes.
"""

import struct
from collections.abc import Mapping
from functools import partial
from math import nan

from windobs.publish.config import ModbusConfig
from windobs.publish.feed import Feed
from windobs.publish.listener import BadClientError, Connection, Take
from windobs.publish.snapshot import Snapshot
from windobs.publish.values import FLOAT32_MAX, IN_REGISTERS, REGISTER_BLOCK, SCALES

IDLE_S = 300.0
READ_HOLDING_REGISTERS, READ_INPUT_REGISTERS = 3, 4
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
MAX_PDU_BYTES = 253
MAX_READ = 125
REGISTERS = REGISTER_BLOCK.size // 2
SCALED_START = 1000  # A value's scaled integer is this far above its first register.
UNKNOWN = -0x8000  # The scaled integer of NaN, and of a value that does not fit.

_HEADER = struct.Struct(">HHHB")
_READ = struct.Struct(">BHH")
_PLAIN = ModbusConfig()


def registers(snapshot: Snapshot) -> bytes:
    """Pack the whole block from one step, most significant byte first."""
    numbers = (value.read(snapshot) for value in IN_REGISTERS)
    return REGISTER_BLOCK.pack(*(x if abs(x) <= FLOAT32_MAX else nan for x in numbers))


def scaled_registers(snapshot: Snapshot, scales: Mapping[str, float]) -> bytes:
    """Pack each value into one register. An integer gives its low 16 bits."""
    words = [0] * REGISTERS
    for value in IN_REGISTERS:
        number = value.read(snapshot)
        if value.layout in "fd":
            counts = number / scales.get(value.name, nan)
            number = round(counts) if abs(counts) < -UNKNOWN - 0.5 else UNKNOWN
        words[value.register] = number & 0xFFFF
    return struct.pack(f">{REGISTERS}H", *words)


def _words_reversed(block: bytes) -> bytes:
    words = [block[at : at + 2] for at in range(0, len(block), 2)]
    for value in IN_REGISTERS:
        span = slice(value.register, value.register + struct.calcsize(value.layout) // 2)
        words[span] = words[span][::-1]
    return b"".join(words)


def answer(request: bytes, snapshot: Snapshot, config: ModbusConfig = _PLAIN) -> bytes:
    """Return the reply to one protocol data unit."""
    function = request[0]
    holding = function == READ_HOLDING_REGISTERS and config.holding_registers
    if function != READ_INPUT_REGISTERS and not holding:
        return bytes([function | 0x80, ILLEGAL_FUNCTION])
    _, first, count = _READ.unpack(request) if len(request) == _READ.size else (0, 0, 0)
    if not 1 <= count <= MAX_READ:
        return bytes([function | 0x80, ILLEGAL_VALUE])
    if first + count <= REGISTERS:
        block = registers(snapshot)
        block = _words_reversed(block) if config.order in ("CDAB", "DCBA") else block
    elif config.scaled_integers and SCALED_START <= first <= SCALED_START + REGISTERS - count:
        block, first = scaled_registers(snapshot, SCALES | config.scales), first - SCALED_START
    else:
        return bytes([function | 0x80, ILLEGAL_ADDRESS])
    data = bytearray(block[2 * first : 2 * (first + count)])
    if config.order in ("BADC", "DCBA"):
        data[::2], data[1::2] = data[1::2], data[::2]
    return bytes([function, 2 * count]) + data


def serve(feed: Feed, config: ModbusConfig, connection: Connection) -> Take:
    """Answer one client, under any device id."""
    return partial(_take, feed, config, connection)


def _take(feed: Feed, config: ModbusConfig, connection: Connection, received: bytearray) -> bool:
    if len(received) < _HEADER.size:
        return False
    transaction, protocol, length, device = _HEADER.unpack_from(received)
    if protocol != 0 or not 1 <= length - 1 <= MAX_PDU_BYTES:
        raise BadClientError("not a Modbus TCP frame")
    if len(received) < (end := _HEADER.size + length - 1):
        return False
    reply = answer(bytes(received[_HEADER.size : end]), feed.current(), config)
    del received[:end]
    connection.transport.write(_HEADER.pack(transaction, 0, len(reply) + 1, device) + reply)
    connection.keep_for(IDLE_S)
    return True
