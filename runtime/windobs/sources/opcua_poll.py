"""The one OPC UA request that is made at every sample, at a fraction of asyncua's cost.

The library keeps the session, the secure channel and its cryptography. Left out are a turn of the
event loop, encoding the same request anew, and building objects for a few plain numbers or for the
header of an unsecured chunk. This leans on the protocol object's private parts, which is why
asyncua's version is bounded.
"""

import asyncio
import os
import select
import struct
import time

from asyncua import Client, ua
from asyncua.ua.ua_binary import nodeid_to_binary, struct_to_binary

from windobs.common.wrapping import wrapped
from windobs.sources.device import LinkError

_STAMP = struct.Struct("<qI")  # A request's time and handle.
# An unsecured chunk's type, size, channel, token, sequence number and request id.
_CHUNK = struct.Struct("<4sIIIII")
_WHOLE_MESSAGE = b"MSGF"
_SMALLEST_BUFFER = 8192  # Every server takes a chunk of this size.
_TICKS_1601_TO_1970 = 116_444_736_000_000_000
# A response's type, time, handle, status, diagnostics, string count, extension and value count.
_HEAD = struct.Struct("<4s12xIBi3si")
_READ_RESPONSE = nodeid_to_binary(ua.ReadResponse().TypeId)
# By built-in type, from Boolean to Double.
_SCALARS = {kind: struct.Struct(f"<{code}") for kind, code in enumerate("?bBhHiIqQfd", start=1)}
_HAS_VALUE, _HAS_STATUS = 1, 2
# The bytes of time stamps that follow a value, by bits 2 to 5 of its mask.
_STAMP_BYTES = [8 * (n & 3).bit_count() + 2 * (n >> 2).bit_count() for n in range(16)]


class Poll:
    """Repeats one Read on a connected client, whose event loop must be at rest meanwhile."""

    def __init__(self, client: Client, nodes: list[ua.NodeId], timeout_s: float) -> None:
        protocol = client.uaclient.protocol
        assert protocol is not None and protocol.transport is not None
        self._protocol = protocol
        self._loop = asyncio.get_running_loop()
        self._fd = protocol.transport.get_extra_info("socket").fileno()
        self._poller = select.poll()
        self._poller.register(self._fd, select.POLLIN)
        request = ua.ReadRequest()
        request.Parameters = ua.ReadParameters(
            MaxAge=0,
            TimestampsToReturn=ua.TimestampsToReturn.Neither,
            NodesToRead=[ua.ReadValueId(node, ua.AttributeIds.Value) for node in nodes],
        )
        request.RequestHeader.AuthenticationToken = protocol.authentication_token
        request.RequestHeader.TimeoutHint = round(timeout_s * 1000)
        self._body = bytearray(struct_to_binary(request))
        self._size = _CHUNK.size + len(self._body)
        unsecured = client.security_policy.Mode == ua.MessageSecurityMode.None_
        self._plain = unsecured and self._size <= _SMALLEST_BUFFER
        self._stamp_at = len(nodeid_to_binary(request.TypeId)) + len(
            nodeid_to_binary(protocol.authentication_token)
        )

    def exchange(self, deadline: float) -> bytes:
        """Return the body of the response."""
        protocol = self._protocol
        transport, channel = protocol.transport, protocol._connection
        if transport is None or transport.is_closing():
            raise LinkError("the device closed the connection")
        # The library's own requests, such as writes, come between two polls and count on from here.
        protocol._request_id = request_id = wrapped(protocol._request_id) + 1
        protocol._request_handle = wrapped(protocol._request_handle)
        channel._sequence_number = wrapped(channel._sequence_number)
        ticks = time.time_ns() // 100 + _TICKS_1601_TO_1970
        _STAMP.pack_into(self._body, self._stamp_at, ticks, request_id)
        protocol.revolve_security_token()
        ids = channel.security_token.ChannelId, channel.security_token.TokenId
        if self._plain:
            channel._sequence_number = sequence = channel._sequence_number + 1
            head = _CHUNK.pack(_WHOLE_MESSAGE, self._size, *ids, sequence, request_id)
            transport.write(head + self._body)
        else:
            transport.write(channel.message_to_binary(bytes(self._body), request_id=request_id))
        data = self._receive(deadline)
        if self._plain and len(data) > _CHUNK.size and not protocol.receive_buffer:
            sequence = (channel._peer_sequence_number or 0) + 1
            if _CHUNK.unpack_from(data) == (_WHOLE_MESSAGE, len(data), *ids, sequence, request_id):
                channel._peer_sequence_number = sequence
                return data[_CHUNK.size :]
        protocol._callbackmap[request_id] = answer = self._loop.create_future()
        protocol.data_received(data)
        while not answer.done():
            if transport.is_closing():
                raise LinkError("the connection broke, or a reply is malformed")
            protocol.data_received(self._receive(deadline))
        return bytes(answer.result())

    def _receive(self, deadline: float) -> bytes:
        if (left_s := deadline - time.monotonic()) <= 0 or not self._poller.poll(left_s * 1000):
            raise TimeoutError
        if not (data := os.read(self._fd, 16384)):
            raise LinkError("the device closed the connection")
        return data


def plain_numbers(body: bytes) -> list[tuple[float, int]] | None:
    """Decode a ReadResponse of good scalar numbers, as (number, built-in type); else None."""
    try:
        kind, status, diagnostics, strings, extension, count = _HEAD.unpack_from(body)
        if kind != _READ_RESPONSE or status or diagnostics or strings > 0 or any(extension):
            return None
        numbers, at = [], _HEAD.size
        for _ in range(count):
            mask, scalar = body[at], _SCALARS[body[at + 1]]
            numbers.append((scalar.unpack_from(body, at + 2)[0], body[at + 1]))
            at += 2 + scalar.size
            if not mask & _HAS_VALUE or (mask & _HAS_STATUS and any(body[at : at + 4])):
                return None
            at += 4 * bool(mask & _HAS_STATUS) + _STAMP_BYTES[mask >> 2]
    except (struct.error, LookupError):
        return None
    return numbers if at + 4 == len(body) else None
