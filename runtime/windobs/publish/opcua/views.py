"""Browsing (Part 4, the View service set). All clients share one thread, so work is bounded."""

import secrets
from collections.abc import Iterable
from typing import Any

from asyncua import ua
from asyncua.common.utils import ServiceError
from asyncua.server.address_space import AddressSpace

from windobs.publish.opcua.status_codes import Codes, as_status

MAX_CONTINUATION_POINTS = 200  # Per session. One request cannot need more.
MAX_REFERENCES = 1200  # Per response. The rest come with BrowseNext.
MAX_PATH_LENGTH = 10
MAX_PATH_COMPARISONS = 20_000  # Per request.
_REFERENCE_BYTES = 200  # Above the size of any of ours,
_RESULT_BYTES = 32  # and of a result with a continuation point and no reference.
_WHOLE_PATH: Any = 0xFFFF_FFFF

_Mask: Any = ua.BrowseResultMask
_FIELDS = (
    "ReferenceTypeId",
    "IsForward",
    "NodeClass",
    "BrowseName",
    "DisplayName",
    "TypeDefinition",
)
# References still to send, the most for one result, and the result mask.
Rest = tuple[list[ua.ReferenceDescription], int, int]


class Views:
    """The references of an address space that no longer changes."""

    def __init__(self, space: AddressSpace) -> None:
        self._space = space
        self._families: dict[ua.NodeId, set[ua.NodeId]] = {}
        self._add_family(ua.NodeId(ua.Int32(ua.ObjectIds.References)))

    def references(self, asked: ua.BrowseDescription) -> list[ua.ReferenceDescription]:
        if asked.NodeId not in self._space:
            raise ServiceError(Codes.BadNodeIdUnknown)
        if asked.BrowseDirection == ua.BrowseDirection.Invalid:
            raise ServiceError(Codes.BadBrowseDirectionInvalid)
        if not asked.ReferenceTypeId.is_null() and asked.ReferenceTypeId not in self._families:
            raise ServiceError(Codes.BadReferenceTypeIdInvalid)
        both = asked.BrowseDirection == ua.BrowseDirection.Both
        forward = asked.BrowseDirection == ua.BrowseDirection.Forward
        found = (
            each
            for each in self._space[asked.NodeId].references
            if (both or each.IsForward == forward) and each.NodeClass & (asked.NodeClassMask or -1)
        )
        return self._of_type(found, asked)

    def translate(self, paths: list[ua.BrowsePath]) -> list[ua.BrowsePathResult]:
        self._comparisons = 0
        results = []
        for path in paths:
            try:
                targets: Any = [ua.BrowsePathTarget(end, _WHOLE_PATH) for end in self._follow(path)]
                results.append(ua.BrowsePathResult(Targets=targets))
            except ServiceError as error:
                results.append(ua.BrowsePathResult(as_status(error.code)))
        return results

    def _follow(self, path: ua.BrowsePath) -> list[Any]:
        elements, reached = path.RelativePath.Elements, [path.StartingNode]
        if path.StartingNode not in self._space:
            raise ServiceError(Codes.BadNodeIdUnknown)
        if not elements:
            raise ServiceError(Codes.BadNothingToDo)
        if not all(element.TargetName.Name for element in elements):
            raise ServiceError(Codes.BadBrowseNameInvalid)
        for element in elements:
            if len(elements) > MAX_PATH_LENGTH or self._comparisons > MAX_PATH_COMPARISONS:
                raise ServiceError(Codes.BadQueryTooComplex)
            near = [each for node in reached for each in self._space[node].references]
            self._comparisons += len(near)
            name, inverse = element.TargetName, element.IsInverse
            named = (each for each in near if each.BrowseName == name and each.IsForward != inverse)
            reached = list(dict.fromkeys(each.NodeId for each in self._of_type(named, element)))
        if not reached:
            raise ServiceError(Codes.BadNoMatch)
        return reached

    def _of_type(self, references: Iterable[Any], asked: Any) -> list[ua.ReferenceDescription]:
        kind = asked.ReferenceTypeId
        if kind.is_null():
            return list(references)
        kinds = self._families.get(kind, ()) if asked.IncludeSubtypes else (kind,)
        return [each for each in references if each.ReferenceTypeId in kinds]

    def _add_family(self, kind: ua.NodeId) -> set[ua.NodeId]:
        """Note a reference type with all its subtypes, and likewise each of them."""
        family = self._families[kind] = {kind}
        for each in self._space[kind].references:
            if each.IsForward and each.ReferenceTypeId.Identifier == ua.ObjectIds.HasSubtype:
                family |= self._add_family(each.NodeId)
        return family


class Browser:
    """One session's Browse and BrowseNext. `room` is the size that a response may have."""

    def __init__(self, views: Views) -> None:
        self._views = views
        self._points: dict[bytes, Rest] = {}
        self._budget = 0

    def browse(self, asked: ua.BrowseParameters, room: int) -> list[ua.BrowseResult]:
        if not asked.View.ViewId.is_null():
            raise ServiceError(Codes.BadViewIdUnknown)
        self._set_budget(room, len(asked.NodesToBrowse))
        most, results = asked.RequestedMaxReferencesPerNode or MAX_REFERENCES, []
        for each in asked.NodesToBrowse:
            try:
                results.append(self._page(self._views.references(each), most, each.ResultMask))
            except ServiceError as error:
                results.append(ua.BrowseResult(as_status(error.code)))
        return results

    def browse_next(self, asked: ua.BrowseNextParameters, room: int) -> list[ua.BrowseResult]:
        self._set_budget(room, len(asked.ContinuationPoints))
        results = []
        for rest in [self._points.pop(point, None) for point in asked.ContinuationPoints]:
            if rest is None:
                results.append(ua.BrowseResult(as_status(Codes.BadContinuationPointInvalid)))
            else:
                released = asked.ReleaseContinuationPoints
                results.append(ua.BrowseResult() if released else self._page(*rest))
        return results

    def _set_budget(self, room: int, results: int) -> None:
        fitting = (room - (results + 1) * _RESULT_BYTES) // _REFERENCE_BYTES
        self._budget = max(1, min(fitting, MAX_REFERENCES))

    def _page(self, references: list[Any], most: int, mask: int) -> ua.BrowseResult:
        count = min(len(references), most, self._budget)
        self._budget -= count
        result = ua.BrowseResult(References=[_masked(each, mask) for each in references[:count]])
        if count < len(references):
            if len(self._points) >= MAX_CONTINUATION_POINTS:  # The oldest gives way.
                del self._points[next(iter(self._points))]
            result.ContinuationPoint = ua.ByteString(secrets.token_bytes(16))
            self._points[result.ContinuationPoint] = (references[count:], most, mask)
        return result


def _masked(reference: ua.ReferenceDescription, mask: int) -> ua.ReferenceDescription:
    if mask in (0, _Mask.All):  # Clients leave it at 0 by default, and have always got everything.
        return reference
    wanted = {name: getattr(reference, name) for name in _FIELDS if mask & _Mask[name]}
    return ua.ReferenceDescription(NodeId=reference.NodeId, **{"IsForward": False, **wanted})
