"""Reading one attribute of any node, for the Read service and for monitored items."""

import re
from datetime import UTC, datetime
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace
from asyncua.ua.ua_binary import struct_to_binary

from windobs.publish.opcua import encoding
from windobs.publish.opcua.nodes import Nodes
from windobs.publish.opcua.status_codes import Codes, as_status

_RANGE = re.compile(r"(\d{1,10})(?::(\d{1,10}))?", re.ASCII)
_Times = ua.TimestampsToReturn


class Attribute:
    """What a ReadValueId names. Raises ServiceError if that is nothing that can be read."""

    def __init__(self, nodes: Nodes, space: AddressSpace, asked: ua.ReadValueId) -> None:
        self._nodes, self._space, self._asked = nodes, space, asked
        if asked.NodeId not in space:
            raise ServiceError(Codes.BadNodeIdUnknown)
        if asked.AttributeId not in space[asked.NodeId].attributes:
            raise ServiceError(Codes.BadAttributeIdInvalid)
        self.is_value = asked.AttributeId == ua.AttributeIds.Value
        self._slices = _slices(asked.IndexRange)
        # One of our values, whole. Everything else comes from asyncua's address space.
        self.live = nodes.by_id.get(asked.NodeId) if self.is_value and not self._slices else None
        if asked.DataEncoding.Name:
            if not self.is_value or self._stored()[0].VariantType != ua.VariantType.ExtensionObject:
                raise ServiceError(Codes.BadDataEncodingInvalid)
            if asked.DataEncoding != ua.QualifiedName("Default Binary", 0):
                raise ServiceError(Codes.BadDataEncodingUnsupported)

    @property
    def is_number(self) -> bool:
        if self.live:
            return self.live.layout not in ("", "?")
        return type(self._stored()[0].Value) in (int, float)

    def read(self) -> tuple[Any, int, bytes]:
        """Return the value, its status code, and the DataValue with both timestamps."""
        if self.live:
            number, status = self._nodes.read(self.live)
            return number, status, self._nodes.encode(self.live, number, status)
        variant, status, source_time = self._stored()
        if self._slices and not as_status(status).is_bad():
            if (part := _part(variant.Value, self._slices)) is None:
                variant, status = ua.Variant(), Codes.BadIndexRangeNoData
            else:
                variant = ua.Variant(part, variant.VariantType)
        now: Any = datetime.now(UTC)
        whole = ua.DataValue(variant, as_status(status), source_time or now, now)
        return variant.Value, status, struct_to_binary(whole)

    def timestamps(self, asked: ua.TimestampsToReturn) -> tuple[bool, bool]:
        """Whether to send the source's and the server's. Only a Value has a source."""
        source = self.is_value and asked in (_Times.Source, _Times.Both)
        return source, asked in (_Times.Server, _Times.Both)

    def _stored(self) -> tuple[ua.Variant, int, Any]:
        stored = self._space.read_attribute_value(self._asked.NodeId, self._asked.AttributeId)
        status = stored.StatusCode.value if stored.StatusCode else Codes.Good
        return stored.Value or ua.Variant(), status, stored.SourceTimestamp


def check_timestamps(asked: ua.TimestampsToReturn) -> None:
    if asked == _Times.Invalid:
        raise ServiceError(Codes.BadTimestampsToReturnInvalid)


def read(nodes: Nodes, space: AddressSpace, asked: ua.ReadParameters) -> list[Any]:
    """The Read service. Every value is current, whatever age is allowed."""
    check_timestamps(asked.TimestampsToReturn)
    if not asked.MaxAge >= 0:
        raise ServiceError(Codes.BadMaxAgeInvalid)
    results: list[Any] = []
    for target in asked.NodesToRead:
        try:
            attribute = Attribute(nodes, space, target)
        except ServiceError as error:
            results.append(ua.DataValue(None, as_status(error.code)))
        else:
            wanted = attribute.timestamps(asked.TimestampsToReturn)
            results.append(encoding.with_timestamps(attribute.read()[2], *wanted))
    return results


def _slices(index_range: str | None) -> list[slice]:
    """Parse a NumericRange, such as `2`, `0:3` or `0:3,1`."""
    slices = []
    for text in index_range.split(",") if index_range else ():
        match = _RANGE.fullmatch(text)
        if not match or (match[2] and int(match[2]) <= int(match[1])):
            raise ServiceError(Codes.BadIndexRangeInvalid)
        slices.append(slice(int(match[1]), int(match[2] or match[1]) + 1))
    return slices


def _part(value: Any, slices: list[slice]) -> Any:
    """Cut an array or a text, and the texts of an array by a second slice. None if none is left."""
    if not isinstance(value, list | str | bytes) or not (part := value[slices[0]]):
        return None
    if len(slices) == 1:
        return part
    parts = [_part(each, slices[1:]) for each in part] if isinstance(part, list) else []
    return parts if any(parts) else None
