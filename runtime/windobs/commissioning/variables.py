"""The numbers that an OPC UA server offers."""

from collections import deque
from dataclasses import dataclass
from typing import Any

from asyncua import ua

from windobs.sources.session import Session, variant
from windobs.sources.structures import STRUCTURE, Layout, Path, Type, leaves, read_type, unpack

MAX_ELEMENTS = 16  # That are listed of each array.
_UNIT = "EngineeringUnits"
_NODE_CLASSES = ua.NodeClass(ua.NodeClass.Object).value | ua.NodeClass.Variable.value


@dataclass(frozen=True)
class Variable:
    """One number: a node's value, or the element or member at `path` within it."""

    names: tuple[str, ...]  # The browse names from the root down to the node.
    node: str
    path: Path = ()
    value: Any = None
    type: str = ""  # Or why there is no value.
    unit: str = ""


async def list_variables(client: Session, root: str, most: int) -> tuple[list[Variable], bool]:
    """Browse breadth first from `root`. Also return whether `most` nodes were enough."""
    namespaces = await client.get_namespace_array()
    (start,) = await client.node_ids([root])
    waiting: deque[tuple[ua.NodeId, tuple[str, ...]]] = deque([(start, ())])
    found: dict[ua.NodeId, tuple[str, ...]] = {}
    seen, units = {start}, {}
    if await client.get_node(start).read_node_class() == ua.NodeClass.Variable:
        found[start] = (root,)
    while waiting and len(seen) < most:
        parent, names = waiting.popleft()
        children = await client.get_node(parent).get_children_descriptions(
            nodeclassmask=_NODE_CLASSES  # type: ignore[arg-type]
        )
        for child in children:
            node = ua.NodeId(child.NodeId.Identifier, child.NodeId.NamespaceIndex)
            name = str(child.BrowseName.Name)
            if name == _UNIT:
                units[parent] = node
            elif node.NamespaceIndex and node not in seen and _is_data(child) and len(seen) < most:
                seen.add(node)
                waiting.append((node, (*names, name)))
                if child.NodeClass == ua.NodeClass.Variable:
                    found[node] = (*names, name)
    values = await client.read_all(list(found), ua.AttributeIds.Value)
    answers = await client.read_all(list(units.values()), ua.AttributeIds.Value)
    shown = (getattr(variant(answer).Value, "DisplayName", None) for answer in answers)
    unit_of = {node: text.Text or "" for node, text in zip(units, shown, strict=True) if text}
    known: dict[ua.NodeId, Type] = {}
    variables = []
    for (node, names), value in zip(found.items(), values, strict=True):
        text = _spell(node, namespaces)
        try:
            numbers = list(leaves(await _decode(client, node, value, known), MAX_ELEMENTS))
        except (ValueError, ua.UaStatusCodeError) as error:
            variables.append(Variable(names, text, type=str(error)))
            continue
        variables += [
            Variable(names, text, path, number, ua.VariantType(kind).name, unit_of.get(node, ""))
            for path, (number, kind) in numbers
        ]
    return variables, not waiting


def _is_data(child: ua.ReferenceDescription) -> bool:
    """Whether a node is this server's own, and no standard property such as a range."""
    standard = child.BrowseName.NamespaceIndex == 0 and child.ReferenceTypeId == ua.NodeId(
        ua.Int32(ua.ObjectIds.HasProperty)
    )
    return not standard and not getattr(child.NodeId, "ServerIndex", 0)


async def _decode(
    client: Session, node: ua.NodeId, value: ua.DataValue, known: dict[ua.NodeId, Type]
) -> tuple[Any, int]:
    if value.StatusCode is not None and value.StatusCode.is_bad():
        raise ValueError(value.StatusCode.name)
    held = variant(value)
    if held.VariantType.value == STRUCTURE:
        layout = await read_type(client, await client.get_node(node).read_data_type(), known)
        if not isinstance(layout, Layout):
            raise ValueError("a structure that the server does not describe")
        return unpack(held.Value, layout), STRUCTURE
    return held.Value, held.VariantType.value


def _spell(node: ua.NodeId, namespaces: list[str]) -> str:
    """Name the namespace by its URI, since its index may change with the PLC's program."""
    text, index = node.to_string(), node.NamespaceIndex
    if not 0 < index < len(namespaces) or ";" in namespaces[index]:
        return text
    return f"nsu={namespaces[index]};{text.partition(';')[2]}"
