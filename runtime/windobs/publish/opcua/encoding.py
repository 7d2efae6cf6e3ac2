"""The structures that travel at the loop's rate, in OPC UA's binary encoding (Part 6, 5.2).

A value is encoded once and shared by all subscribers. asyncua would copy and encode it for each.
"""

import struct
import time
from collections.abc import Sequence
from functools import cache
from typing import Any

from asyncua import ua
from asyncua.ua import ua_binary

EPOCH_TICKS = 116_444_736_000_000_000  # From 1601 to 1970, in ticks of 100 ns.
MICROSECOND = 10
TOKEN_BYTES = 39  # A session's token: an opaque node id of 32 bytes.

Ids = ua.ObjectIds

_ALL_FIELDS = 0x0F  # Value, status, source time, server time.
_TAIL = struct.Struct("<Iqq")
_OVERFLOW = 0x480
_SCALARS = {
    kind: struct.Struct(f"<BB{code}")
    for kind, code in (
        (ua.VariantType.Double, "d"),
        (ua.VariantType.UInt16, "H"),
        (ua.VariantType.UInt32, "I"),
        (ua.VariantType.Boolean, "?"),
    )
}
_SOURCE_TIME, _SERVER_TIME = 0x04, 0x08
_RESPONSE_HEAD = struct.Struct("<BBH qII 8x")  # With no diagnostics and no strings.
_MESSAGE_HEAD = struct.Struct("<Iqi")
_EXTENSION_HEAD = struct.Struct("<BBHBi")
_PUBLISH_REQUEST = struct.Struct(f"<4s {TOKEN_BYTES}s 8xI4xiI3s i")
_PUBLISH_ID = struct.pack("<BBH", 1, 0, Ids.PublishRequest_Encoding_DefaultBinary)
_ACK = struct.Struct("<II")
_COUNT = struct.Struct("<i")
_NO_DIAGNOSTICS = bytes(4)


def ticks(seconds: float) -> int:
    """Turn seconds since 1970 into an OPC UA time, in the whole microseconds that Python keeps."""
    return EPOCH_TICKS + round(seconds * 1e6) * MICROSECOND


def data_value(kind: ua.VariantType, value: Any, status: int, source: int, server: int) -> bytes:
    """Encode a DataValue. None is the null value."""
    if value is None:
        head = bytes([_ALL_FIELDS, 0])
    elif kind == ua.VariantType.String:
        text = value.encode()
        head = struct.pack("<BBi", _ALL_FIELDS, kind, len(text)) + text
    else:
        head = _SCALARS[kind].pack(_ALL_FIELDS, kind, value)
    return head + _TAIL.pack(status, source, server)


def with_overflow(encoded: bytes) -> bytes:
    """Mark a DataValue that has all four fields as next to a gap in its queue."""
    status, source, server = _TAIL.unpack(encoded[-_TAIL.size :])
    return encoded[: -_TAIL.size] + _TAIL.pack(status | _OVERFLOW, source, server)


def with_timestamps(encoded: bytes, source: bool, server: bool) -> bytes:
    """Leave only the wanted timestamps in a DataValue that has all four fields."""
    if source and server:
        return encoded
    fields = _ALL_FIELDS - (not source) * _SOURCE_TIME - (not server) * _SERVER_TIME
    return bytes([fields]) + encoded[1:-16] + source * encoded[-16:-8] + server * encoded[-8:]


def array(elements: Sequence[Any]) -> bytes:
    """Encode structures. Those given as bytes are encoded already."""
    parts = (e if isinstance(e, bytes) else ua_binary.struct_to_binary(e) for e in elements)
    return _COUNT.pack(len(elements)) + b"".join(parts)


def results(elements: Sequence[Any]) -> bytes:
    """Encode the results of a request's operations."""
    return array(elements) + _NO_DIAGNOSTICS


def response(type_id: int, handle: int, status: int = ua.StatusCodes.Good) -> bytes:
    """Encode the start of any response, which is the whole of a ServiceFault."""
    return _RESPONSE_HEAD.pack(1, 0, type_id, ticks(time.time()), handle, status)


def read_publish_request(request: bytes) -> tuple[bytes, int, int, list[Any]] | None:
    """Return the token, handle, timeout hint and acknowledgements of a PublishRequest.

    This is the short way for one with no optional field. Anything else gives None.
    """
    if len(request) < _PUBLISH_REQUEST.size:
        return None
    kind, token, handle, audit, timeout, extension, count = _PUBLISH_REQUEST.unpack_from(request)
    acks = request[_PUBLISH_REQUEST.size :]
    if kind != _PUBLISH_ID or audit > 0 or any(extension) or len(acks) != max(count, 0) * _ACK.size:
        return None
    return token, handle, timeout, list(_ACK.iter_unpack(acks))


def data_changes(number: int, items: Sequence[bytes]) -> bytes:
    """Encode a NotificationMessage of monitored items' values; a keep-alive if there is none."""
    if not items:
        return _MESSAGE_HEAD.pack(number, ticks(time.time()), 0)
    body = _COUNT.pack(len(items)) + b"".join(items) + _NO_DIAGNOSTICS
    return _notification(number, Ids.DataChangeNotification_Encoding_DefaultBinary, body)


def status_change(number: int, status: int) -> bytes:
    """Encode the NotificationMessage that tells of a subscription's end."""
    kind = Ids.StatusChangeNotification_Encoding_DefaultBinary
    return _notification(number, kind, struct.pack("<Ix", status))


def _notification(number: int, kind: int, body: bytes) -> bytes:
    head = _MESSAGE_HEAD.pack(number, ticks(time.time()), 1)
    return head + _EXTENSION_HEAD.pack(1, 0, kind, 1, len(body)) + body


def publish_result(
    subscription: int, available: Sequence[int], more: bool, message: bytes, acks: Sequence[int]
) -> bytes:
    """Encode what follows the header in a PublishResponse. `acks` are status codes."""
    head = struct.pack(f"<Ii{len(available)}I?", subscription, len(available), *available, more)
    return head + message + struct.pack(f"<i{len(acks)}I4x", len(acks), *acks)


@cache
def guard_the_decoder() -> None:
    """Stop asyncua's decoder from building the huge arrays that a few bytes can announce.

    Null elements take no bytes, and dimensions are padded. No request that we serve has either.
    """
    unpack = ua_binary.unpack_uatype_array

    def checked(vtype: ua.VariantType, data: Any) -> list[Any] | None:
        if vtype == ua.VariantType.Null:
            raise ua.UaError("an array of nulls")
        return unpack(vtype, data)

    def no_matrix(flat: list[Any], dims: list[int]) -> list[Any]:
        if len(dims) > 1:
            raise ua.UaError("an array of several dimensions")
        return flat

    ua_binary.unpack_uatype_array, ua_binary._reshape = checked, no_matrix
