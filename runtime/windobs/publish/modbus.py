"""A Modbus TCP server with one function: read input registers.

pymodbus's server cannot limit connections or pending requests, and answers writes.
"""

import struct
from math import nan

from windobs.publish.feed import Feed
from windobs.publish.listener import BadClientError, Connection
from windobs.publish.snapshot import Snapshot
from windobs.publish.values import FLOAT32_MAX, IN_REGISTERS, REGISTER_BLOCK

IDLE_S = 300.0
READ_INPUT_REGISTERS = 4
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE = 1, 2, 3
MAX_PDU_BYTES = 253
MAX_READ = 125

_HEADER = struct.Struct(">HHHB")
_READ = struct.Struct(">BHH")


def registers(snapshot: Snapshot) -> bytes:
    """Pack the whole block from one step."""
    numbers = (value.read(snapshot) for value in IN_REGISTERS)
    return REGISTER_BLOCK.pack(*(x if abs(x) <= FLOAT32_MAX else nan for x in numbers))


def answer(request: bytes, snapshot: Snapshot) -> bytes:
    """Return the reply to one protocol data unit."""
    function = request[0]
    if function != READ_INPUT_REGISTERS:
        return bytes([function | 0x80, ILLEGAL_FUNCTION])
    _, first, count = _READ.unpack(request) if len(request) == _READ.size else (0, 0, 0)
    if not 1 <= count <= MAX_READ:
        return bytes([function | 0x80, ILLEGAL_VALUE])
    if 2 * (first + count) > REGISTER_BLOCK.size:
        return bytes([function | 0x80, ILLEGAL_ADDRESS])
    return bytes([function, 2 * count]) + registers(snapshot)[2 * first : 2 * (first + count)]


async def serve(feed: Feed, connection: Connection) -> None:
    """Answer one client, under any device id."""
    while True:
        header = await connection.reader.readexactly(_HEADER.size)
        transaction, protocol, length, device = _HEADER.unpack(header)
        if protocol != 0 or not 1 <= length - 1 <= MAX_PDU_BYTES:
            raise BadClientError("not a Modbus TCP frame")
        request = await connection.reader.readexactly(length - 1)
        reply = answer(request, feed.current())
        connection.writer.write(_HEADER.pack(transaction, 0, len(reply) + 1, device) + reply)
        connection.keep_for(IDLE_S)
        await connection.take_turn()
