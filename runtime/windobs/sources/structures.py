"""Numbers inside OPC UA arrays and structures.

Structures are decoded from the server's own description of them, which is read at each connection.
asyncua's decoder keeps one description per process, so it would misread a second PLC, or one
whose program has changed.
"""

import struct
from collections.abc import Iterator, Sequence
from math import prod
from typing import Any, NamedTuple

from asyncua import Client, ua
from asyncua.common.ua_utils import get_node_supertype
from asyncua.common.utils import Buffer
from asyncua.ua.ua_binary import struct_to_binary, unpack_uatype

BOOLEAN, STRUCTURE = ua.VariantType.Boolean.value, ua.VariantType.ExtensionObject.value
NUMBERS = range(ua.VariantType.SByte.value, ua.VariantType.Double.value + 1)
_MAX_DEPTH = 16
# The standard's abstract types, as they are encoded.
_ABSTRACT = dict.fromkeys((26, 27, 28), ua.VariantType.Variant) | {29: ua.VariantType.Int32}

# A value and the number of its built-in type. An array is a list, a structure a dict of Items.
Item = tuple[Any, int]
Path = Sequence[int | str]


class Layout(NamedTuple):
    """A structure's definition, with the type of each of its fields."""

    definition: ua.StructureDefinition
    types: list["Layout | ua.VariantType"]


Type = Layout | ua.VariantType


async def read_type(client: Client, type_id: ua.NodeId, known: dict[ua.NodeId, Type]) -> Type:
    """Learn how a data type is encoded. Raise ValueError if the server does not say."""

    async def learn(type_id: ua.NodeId, depth: int) -> Type:
        number: Any = None if type_id.NamespaceIndex else type_id.Identifier
        if number in range(1, 30):
            return _ABSTRACT.get(number) or ua.VariantType(number)
        if type_id not in known:
            node = client.get_node(type_id)
            answer = await node.read_attribute(ua.AttributeIds.DataTypeDefinition, None, False)
            definition = answer.Value and answer.Value.Value
            if isinstance(definition, ua.StructureDefinition) and depth < _MAX_DEPTH:
                types = [await learn(field.DataType, depth + 1) for field in definition.Fields]
                known[type_id] = Layout(definition, types)
                return known[type_id]
            parent = await get_node_supertype(node) if depth < _MAX_DEPTH else None
            inherited = parent and await learn(parent.nodeid, depth + 1)
            if not isinstance(inherited, ua.VariantType) or inherited.value == STRUCTURE:
                raise ValueError(f"the server does not describe the type {type_id.to_string()}")
            known[type_id] = inherited
        return known[type_id]

    return await learn(type_id, 0)


def unpack(value: Any, layout: Layout) -> Any:
    """Decode a structure, or an array of them. Raise ValueError if it does not fit `layout`."""
    if isinstance(value, list):
        return [unpack(element, layout) for element in value]
    data = Buffer(
        value.Body or b"" if isinstance(value, ua.ExtensionObject) else struct_to_binary(value)
    )
    try:
        members = _structure(data, layout)
        if not len(data):
            return members
    except (ua.UaError, struct.error, ValueError):
        pass
    raise ValueError("the structure does not match the server's description of it")


def pick(item: Item, path: Path) -> Item:
    """Follow indices and member names. Raise ValueError at one that is not there."""
    value, kind = item
    for step in path:
        if isinstance(step, str):
            if not isinstance(value, dict) or step not in value:
                among = f"among {', '.join(value)}" if isinstance(value, dict) else "in it"
                raise ValueError(f"the node has no member {step!r} {among}")
            value, kind = value[step]
        elif isinstance(value, list) and step < len(value):
            value = value[step]
        else:
            size = f"{len(value)} elements" if isinstance(value, list) else "no array"
            raise ValueError(f"the node holds {size}, so it has no index {step}")
    return value, kind


def leaves(item: Item, most: int, path: Path = ()) -> Iterator[tuple[Path, Item]]:
    """Yield every number and Boolean in a value with its path, `most` of each array."""
    value, kind = item
    if isinstance(value, dict):
        for name, member in value.items():
            yield from leaves(member, most, (*path, name))
    elif isinstance(value, list):
        for index, element in enumerate(value[:most]):
            yield from leaves((element, kind), most, (*path, index))
    elif value is not None and (kind == BOOLEAN or kind in NUMBERS):
        yield path, item


def _structure(data: Buffer, layout: Layout) -> dict[str, Item]:
    style, styles = layout.definition.StructureType, ua.StructureType
    is_union = style in (styles.Union, styles.UnionWithSubtypedValues)
    has_options = style == styles.StructureWithOptionalFields
    switch = unpack_uatype(ua.VariantType.UInt32, data) if is_union or has_options else 0
    members = {}
    for number, (field, kind) in enumerate(
        zip(layout.definition.Fields, layout.types, strict=True), 1
    ):
        present = not is_union or number == switch
        if field.IsOptional and has_options:
            present, switch = bool(switch & 1), switch >> 1
        elif field.IsOptional and style > styles.Union:  # There it means "may be a subtype".
            kind = ua.VariantType.ExtensionObject if isinstance(kind, Layout) else kind
        if present:
            value = _value(data, kind, _shape(data, field.ValueRank))
            members[str(field.Name)] = value, STRUCTURE if isinstance(kind, Layout) else kind.value
    return members


def _shape(data: Buffer, rank: int) -> list[int]:
    """Read an array's length, or a matrix's dimensions. A scalar has none."""
    if rank < 1:
        return []
    count = max(unpack_uatype(ua.VariantType.Int32, data), 0)
    shape = [count] if rank == 1 else _value(data, ua.VariantType.Int32, [min(count, rank)]) or [0]
    if prod(max(length, 1) for length in shape) > len(data) + 1:
        raise ValueError("longer than its message")
    return shape


def _value(data: Buffer, kind: Type, shape: list[int]) -> Any:
    if shape:
        return [_value(data, kind, shape[1:]) for _ in range(shape[0])]
    return _structure(data, kind) if isinstance(kind, Layout) else unpack_uatype(kind, data)
