"""The nodes of `urn:windobs`. A value is worked out only when someone reads or monitors it."""

import time
from functools import partial
from math import isfinite, nan
from typing import Any, Protocol

from asyncua import Node, Server, ua
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_from_binary

from windobs import __version__
from windobs.publish.feed import Feed
from windobs.publish.opcua import encoding
from windobs.publish.opcua.status_codes import VALUE_CODES, status_code
from windobs.publish.snapshot import ServiceInfo, Snapshot
from windobs.publish.values import VALUES, Validity, Value

NAMESPACE = "urn:windobs"
# By name, the range of which a percent deadband is a share.
RANGES = dict.fromkeys(("WindSpeed", "MeanWindSpeed", "Anemometer"), ua.Range(0.0, 60.0))
RANGES |= dict.fromkeys(
    ("WindSpeed3S", "WindSpeed30S", "WindSpeed10Min", "Gust10Min"), RANGES["WindSpeed"]
)
BAD_BIT = 0x8000_0000

_GOOD = ua.StatusCodes.Good
_TYPES = {
    "f": ua.VariantType.Double,
    "d": ua.VariantType.Double,
    "H": ua.VariantType.UInt16,
    "I": ua.VariantType.UInt32,
    "?": ua.VariantType.Boolean,
    "": ua.VariantType.String,
}
# The common codes of UNECE Recommendation 20, which OPC UA uses for units.
_UNIT_CODES = {"m/s": "MTS", "Nm": "NU", "N": "NEW", "s": "SEC", "rad": "C81", "rad/s": "2A"}
_UNIT_CODES |= {"W": "WTT"}
_UNITS_URI = "http://www.opcfoundation.org/UA/units/un/cefact"
_LAST_SECOND = 253_402_300_799  # Of the year 9999.


class Watcher(Protocol):
    def wants(self, value: Any, status: int, now: float) -> bool: ...
    def put(self, encoded: bytes) -> None: ...


class Nodes:
    """All values of a step carry the same source timestamp, which differs from the last step's."""

    def __init__(self, feed: Feed) -> None:
        self.by_id: dict[ua.NodeId, Value] = {}
        self._feed = feed
        self._watchers: dict[str, tuple[Value, list[Watcher]]] = {}
        self._measured_at, self._repeats = nan, 0
        self._source_time = self._server_time = encoding.ticks(time.time())

    def watch(self, value: Value, watcher: Watcher) -> None:
        self._watchers.setdefault(value.name, (value, []))[1].append(watcher)

    def unwatch(self, value: Value, watcher: Watcher) -> None:
        watchers = self._watchers[value.name][1]
        watchers.remove(watcher)
        if not watchers:
            del self._watchers[value.name]

    def read(self, value: Value) -> tuple[Any, int]:
        """Return the present value, None if it is bad, and its status code."""
        step, status = self._feed.latest, _GOOD
        estimate, number = step.estimate, value.read(step)
        if (estimate.quality or estimate.reason) and (
            value.validity is Validity.ESTIMATE
            or (value.validity is Validity.DATA and not self._feed.has_data)
        ):
            status = status_code(estimate.quality, estimate.reason)
            if status & BAD_BIT:
                return None, status
        if isinstance(number, float) and not isfinite(number):
            return None, ua.StatusCodes.BadNoData
        if value.status and status == _GOOD:
            status = VALUE_CODES[value.status(step)]
        return None if status & BAD_BIT else number, status

    def encode(self, value: Value, number: Any, status: int) -> bytes:
        kind = _TYPES[value.layout]
        return encoding.data_value(kind, number, status, self._source_time, self._server_time)

    async def add_to(self, server: Server, info: ServiceInfo) -> None:
        index = await server.register_namespace(NAMESPACE)
        root = await server.nodes.objects.add_object(*_names(index, "Windobs"))
        folders = {"": root}
        for value in VALUES:
            parent = await _folder(folders, index, value.name.rpartition(".")[0])
            node = await _add_variable(parent, index, value)
            server.iserver.set_attribute_value_callback(node.nodeid, partial(self._serve, value))
            self.by_id[node.nodeid] = value
        for key, fact in {"version": __version__, **info._asdict()}.items():
            await root.add_property(*_names(index, key.title().replace("_", "")), fact)

    def _serve(self, value: Value, *_: object) -> ua.DataValue:
        return struct_from_binary(ua.DataValue, Buffer(self.encode(value, *self.read(value))))

    def step(self, step: Snapshot) -> None:
        """Stamp the feed's latest step, and offer its values to their watchers."""
        self._server_time = source_time = encoding.ticks(time.time())
        if 0 < step.measured_at < _LAST_SECOND:
            self._repeats = self._repeats + 1 if step.measured_at == self._measured_at else 0
            self._measured_at = step.measured_at
            source_time = encoding.ticks(step.measured_at) + self._repeats * encoding.MICROSECOND
        if source_time == self._source_time:
            source_time += encoding.MICROSECOND
        self._source_time = source_time
        now = time.monotonic()
        for value, watchers in self._watchers.values():
            (number, status), encoded = self.read(value), b""
            for watcher in watchers:
                if watcher.wants(number, status, now):
                    watcher.put(encoded := encoded or self.encode(value, number, status))


def _names(index: Any, path: str) -> tuple[ua.NodeId, ua.QualifiedName]:
    return ua.NodeId(ua.String(path), index), ua.QualifiedName(path.rpartition(".")[2], index)


async def _folder(folders: dict[str, Node], index: int, path: str) -> Node:
    if path not in folders:
        parent = await _folder(folders, index, path.rpartition(".")[0])
        folders[path] = await parent.add_object(*_names(index, path))
    return folders[path]


async def _add_variable(parent: Node, index: int, value: Value) -> Node:
    kind, properties = _type_definition(value)
    item = ua.AddNodesItem(
        ParentNodeId=parent.nodeid,
        ReferenceTypeId=ua.NodeId(ua.Int32(ua.ObjectIds.HasComponent)),
        NodeClass=ua.NodeClass.Variable,
        TypeDefinition=ua.NodeId(ua.Int32(kind)),
    )
    item.RequestedNewNodeId, item.BrowseName = _names(index, value.name)
    item.NodeAttributes = ua.VariableAttributes(
        DisplayName=ua.LocalizedText(item.BrowseName.Name),
        Description=ua.LocalizedText(value.description),
        DataType=ua.NodeId(ua.Int32(_TYPES[value.layout])),
        ValueRank=ua.ValueRank.Scalar,
        AccessLevel=ua.AccessLevel.CurrentRead.mask,
        UserAccessLevel=ua.AccessLevel.CurrentRead.mask,
    )
    (result,) = await parent.session.add_nodes([item])
    result.StatusCode.check()
    node = Node(parent.session, result.AddedNodeId)
    for name, content in properties.items():
        node_id, _ = _names(index, f"{value.name}.{name}")
        await node.add_property(node_id, ua.QualifiedName(name, 0), content)
    return node


def _type_definition(value: Value) -> tuple[int, dict[str, Any]]:
    """Return the standard variable type of a value, and the properties that this type requires."""
    if value.states:
        names = [ua.LocalizedText(state.name.lower()) for state in value.states]
        return ua.ObjectIds.MultiStateDiscreteType, {"EnumStrings": names}
    if not value.unit:
        return ua.ObjectIds.BaseDataVariableType, {}
    text, code = ua.LocalizedText(value.unit), int.from_bytes(_UNIT_CODES[value.unit].encode())
    units = {"EngineeringUnits": ua.EUInformation(_UNITS_URI, code, text, text)}
    if value.name in RANGES:
        return ua.ObjectIds.AnalogItemType, {**units, "EURange": RANGES[value.name]}
    return ua.ObjectIds.AnalogUnitType, units
