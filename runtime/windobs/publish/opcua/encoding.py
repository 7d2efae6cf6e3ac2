"""The structures that travel at the loop's rate, in OPC UA's binary encoding (Part 6, 5.2).

A value is encoded once and shared by all subscribers. asyncua would copy and encode it for each.
"""

import struct
import time
from collections.abc import Sequence
from typing import Any

from asyncua import ua

EPOCH_TICKS = 116_444_736_000_000_000  # From 1601 to 1970, in ticks of 100 ns.
MICROSECOND = 10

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
_PUBLISH_HEAD = struct.Struct("<BBH qIIBi3x Ii? Iqi")
_DATA_CHANGE_HEAD = struct.Struct("<BBHBii")
_PUBLISH_REQUEST = struct.Struct("<8xI4xi4x3si")
_ACK_BYTES = 8
_FOUR_BYTE_ID = (1, 0)
_NO_ITEMS = bytes(4)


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


def read_publish_request(request: bytes, start: bytes) -> tuple[int, int] | None:
    """Return the handle and the number of acknowledgements of a PublishRequest in its usual form.

    That is `start`, which holds type and token, and no optional field. Anything else gives None.
    """
    rest = len(request) - len(start) - _PUBLISH_REQUEST.size
    if rest < 0 or not request.startswith(start):
        return None
    handle, audit_bytes, extension, acks = _PUBLISH_REQUEST.unpack_from(request, len(start))
    usual = audit_bytes <= 0 and not any(extension) and rest == max(acks, 0) * _ACK_BYTES
    return (handle, max(acks, 0)) if usual else None


def publish_response(
    handle: int, subscription: int, number: int, items: Sequence[bytes], more: bool, acks: int
) -> bytes:
    """Encode a PublishResponse of monitored items' notifications; a keep-alive if there is none."""
    now = ticks(time.time())
    head = _PUBLISH_HEAD.pack(
        *(*_FOUR_BYTE_ID, ua.ObjectIds.PublishResponse_Encoding_DefaultBinary),
        *(now, handle, ua.StatusCodes.Good, 0, 0),  # No diagnostics, no strings.
        *(subscription, 0, more),  # Nothing is kept for sending again.
        *(number, now, bool(items)),
    )
    if items:
        body = b"".join(items) + _NO_ITEMS
        kind = ua.ObjectIds.DataChangeNotification_Encoding_DefaultBinary
        head += _DATA_CHANGE_HEAD.pack(*_FOUR_BYTE_ID, kind, 1, len(body) + 4, len(items)) + body
    return head + struct.pack(f"<i{4 * acks}x", acks) + _NO_ITEMS
