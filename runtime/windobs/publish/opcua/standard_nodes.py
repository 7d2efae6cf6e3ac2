"""The part of OPC UA's own namespace that a server of plain variables needs.

asyncua builds all 6,000 standard nodes at each start, which is most of the time that a restart
takes. Most describe services that we do not offer, such as alarms, history and PubSub.
"""

import gc
import pickle
import sys
from collections import defaultdict
from collections.abc import Iterator
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace
from typing import Any

import asyncua.server
from asyncua import ua
from asyncua.server.internal_server import InternalServer

Ids = ua.ObjectIds

_STANDARD = "asyncua.server.standard_address_space"
_NOT_OFFERED = {
    Ids.Aliases,
    Ids.DefaultHAConfiguration,
    Ids.DefaultHEConfiguration,
    Ids.Locations,
    Ids.OpcUa_BinarySchema,
    Ids.OpcUa_XmlSchema,
    Ids.PublishSubscribe,
    Ids.Resources,
    Ids.ServerConfiguration,
    Ids.ServerLog,
    Ids.Server_ServerCapabilities_RoleSet,
}
# Types of these classes are there only if a node uses them, or if they are the built-in ones.
_ON_DEMAND = (ua.NodeClass.ObjectType, ua.NodeClass.DataType)
_ROOTS = (
    *range(Ids.Boolean, Ids.Enumeration + 1),
    Ids.RootFolder,
    Ids.References,
    Ids.BaseVariableType,
    Ids.BaseEventType,
)


class LeanServer(InternalServer):
    """asyncua's server core, with only the standard nodes that are in use."""

    async def load_standard_address_space(self, shelf_file: Path | None = None) -> None:
        used = _pickle_used_items()
        _forget_standard_modules()
        nodes, references = pickle.loads(used)
        for _ in range(2):  # A node may come before its parent.
            nodes = list(self.node_mgt_service.try_add_nodes(nodes, check=False))
        if nodes or list(self.node_mgt_service.try_add_references(references)):
            raise RuntimeError("asyncua's standard address space has changed")


def _pickle_used_items() -> bytes:
    """As live objects, these few would pin the memory of the thousands between them."""
    nodes: list[ua.AddNodesItem] = []
    references: list[ua.AddReferencesItem] = []
    import_module(f"{_STANDARD}.standard_address_space").create_standard_address_space_Services(
        SimpleNamespace(add_nodes=nodes.extend, add_references=references.extend)
    )
    kept = _in_use(nodes, references)
    nodes = [node for node in nodes if node.RequestedNewNodeId.Identifier in kept]
    references = [
        each
        for each in references
        if each.SourceNodeId.Identifier in kept and each.TargetNodeId.Identifier in kept
    ]
    return pickle.dumps((nodes, references))


def _forget_standard_modules() -> None:
    """Their code takes 10 MB, and has run."""
    for name in [name for name in sys.modules if name.startswith(_STANDARD)]:
        del sys.modules[name]
    delattr(asyncua.server, "standard_address_space")
    gc.collect()


def _in_use(nodes: list[ua.AddNodesItem], references: list[ua.AddReferencesItem]) -> set[Any]:
    """The numbers of the roots, and of all that they need in turn."""
    needs: dict[Any, list[Any]] = defaultdict(list)
    for node in nodes:
        number = node.RequestedNewNodeId.Identifier
        needs[number] += [each.Identifier for each in _named_by(node)]
        if node.NodeClass not in _ON_DEMAND and number not in _NOT_OFFERED:
            needs[node.ParentNodeId.Identifier].append(number)
    for each in references:
        if each.ReferenceTypeId.Identifier == Ids.HasModellingRule:
            needs[each.SourceNodeId.Identifier].append(each.TargetNodeId.Identifier)
    kept: set[Any] = {0}  # The null id, which is the parent of every loose node.
    waiting = list(_ROOTS)
    while waiting:
        if (number := waiting.pop()) not in kept:
            kept.add(number)
            waiting += needs[number]
    return kept


def _named_by(node: ua.AddNodesItem) -> Iterator[ua.NodeId]:
    yield from (node.ParentNodeId, node.TypeDefinition)
    fields = getattr(getattr(node.NodeAttributes, "DataTypeDefinition", None), "Fields", ())
    for typed in (node.NodeAttributes, *fields):
        if hasattr(typed, "DataType"):
            yield typed.DataType
