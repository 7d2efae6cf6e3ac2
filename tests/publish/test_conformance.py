"""The corners of Read, Browse and the Server object, as Parts 3 to 5 of OPC UA define them."""

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from publish.opcua_clients import item, node_id

Ids, Times = ua.ObjectIds, ua.TimestampsToReturn
VALUE = ua.AttributeIds.Value


def read(bare, node, attribute=VALUE, index_range=None, encoding=None, **keys):
    node = node_id(node) if isinstance(node, str) else ua.NodeId(node)
    target = ua.ReadValueId(node, attribute, index_range, ua.QualifiedName(encoding))
    return bare.call("Read", NodesToRead=[target], **keys).Results[0]


def browse(bare, most=0, **keys):
    asked = ua.BrowseDescription(**{"NodeId": node_id("Windobs"), "ResultMask": 63, **keys})
    return bare.call("Browse", NodesToBrowse=[asked], RequestedMaxReferencesPerNode=most).Results[0]


@pytest.mark.parametrize(
    ("asked", "present"),
    [("Source", [1, 0]), ("Server", [0, 1]), ("Both", [1, 1]), ("Neither", [0, 0])],
)
def test_only_the_timestamps_that_are_asked_for_come(bare, asked, present):
    def stamps(value):
        return [value.SourceTimestamp is not None, value.ServerTimestamp is not None]

    keys = {"TimestampsToReturn": Times[asked]}
    bare.subscribe(item("Sequence"), timestamps=Times[asked])
    for value in (
        read(bare, "Sequence", **keys),
        read(bare, "Turbine", **keys),
        next(bare.values())[1],
    ):
        assert stamps(value) == present and value.Value.Value
    assert stamps(read(bare, "Sequence", ua.AttributeIds.BrowseName, **keys)) == [0, present[1]]


@pytest.mark.parametrize(
    ("node", "index_range", "result"),
    [
        (Ids.Server_NamespaceArray, "2", ["urn:windobs"]),
        (Ids.Server_NamespaceArray, "2:9,4:7", ["wind"]),
        ("Turbine", "5:99", "turbine"),
        (Ids.Server_NamespaceArray, "3", "BadIndexRangeNoData"),
        ("Sequence", "0", "BadIndexRangeNoData"),
        *(("Turbine", text, "BadIndexRangeInvalid") for text in ("2:2", "3:1", "-1", "1,", " 1")),
    ],
)
def test_an_index_range_selects_part_of_an_array_or_a_text(bare, node, index_range, result):
    value = read(bare, node, index_range=index_range)
    assert (value.Value.Value or value.StatusCode.name) == result


def test_a_read_that_cannot_be_served_says_why(bare):
    reads = {
        "BadNodeIdUnknown": read(bare, "Nothing"),
        "BadAttributeIdInvalid": read(bare, "Windobs"),
        "BadDataEncodingInvalid": read(bare, "Sequence", encoding="Default Binary"),
        "BadDataEncodingUnsupported": read(bare, Ids.Server_ServerStatus, encoding="Default XML"),
        "Good": read(bare, Ids.Server_ServerStatus, encoding="Default Binary"),
        "BadNotReadable": read(bare, Ids.Server_ServerDiagnostics_ServerDiagnosticsSummary),
    }
    assert [value.StatusCode.name for value in reads.values()] == list(reads)
    with pytest.raises(uaerrors.BadMaxAgeInvalid):
        read(bare, "Sequence", MaxAge=-1.0)
    with pytest.raises(uaerrors.BadTimestampsToReturnInvalid):
        read(bare, "Sequence", TimestampsToReturn=Times.Invalid)
    for service in ("Read", "Browse", "BrowseNext", "DeleteSubscriptions", "RegisterNodes"):
        with pytest.raises(uaerrors.BadNothingToDo):
            bare.call(service)


def test_no_capability_is_null_and_no_event_is_promised(bare):
    found = browse(bare, NodeId=ua.NodeId(Ids.Server_ServerCapabilities), NodeClassMask=2)
    values = {
        r.BrowseName.Name: read(bare, r.NodeId.Identifier).Value.Value for r in found.References
    }
    assert None not in values.values()
    assert (values["MinSupportedSampleRate"], values["MaxSessions"]) == (10, 50)
    assert read(bare, Ids.Server, ua.AttributeIds.EventNotifier).Value.Value == 0
    events = item(ua.NodeId(Ids.Server), Filter=ua.EventFilter())
    events.ItemToMonitor.AttributeId = ua.AttributeIds.EventNotifier
    assert bare.subscribe(events)[1][0].StatusCode.name == "BadNotReadable"


def test_browse_next_continues_and_releases(bare):
    def browse_next(point, release=False):
        asked = {"ContinuationPoints": [point], "ReleaseContinuationPoints": release}
        return bare.call("BrowseNext", **asked).Parameters.Results[0]

    pages = [browse(bare, most=7)]
    while pages[-1].ContinuationPoint:
        pages.append(browse_next(pages[-1].ContinuationPoint))
    assert {len(page.References) for page in pages[:-1]} == {7}
    assert [each for page in pages for each in page.References] == browse(bare).References
    released = browse(bare, most=1).ContinuationPoint
    assert browse_next(released, release=True).References == []
    for point in (released, pages[0].ContinuationPoint):
        assert browse_next(point).StatusCode.name == "BadContinuationPointInvalid"


def test_browse_honours_its_filters_and_its_mask(bare):
    (parent,) = browse(bare, BrowseDirection=ua.BrowseDirection.Inverse, ResultMask=8).References
    assert (parent.BrowseName.Name, parent.DisplayName.Text) == ("Objects", None)
    children = ua.NodeId(Ids.HierarchicalReferences)
    (health,) = browse(bare, ReferenceTypeId=children, NodeClassMask=1).References
    assert health.NodeId.Identifier == "Health"
    assert browse(bare, ReferenceTypeId=children, IncludeSubtypes=False).References == []
    refusals = {
        "BadNodeIdUnknown": browse(bare, NodeId=node_id("Nothing")),
        "BadReferenceTypeIdInvalid": browse(bare, ReferenceTypeId=ua.NodeId(Ids.Server)),
        "BadBrowseDirectionInvalid": browse(bare, BrowseDirection=ua.BrowseDirection.Invalid),
    }
    assert [result.StatusCode.name for result in refusals.values()] == list(refusals)


def test_a_path_that_leads_nowhere_says_why(bare):
    def path(*names):
        steps = [ua.RelativePathElement(TargetName=ua.QualifiedName(name, 2)) for name in names]
        for step in steps:
            step.IsInverse = False
        return ua.BrowsePath(node_id("Windobs"), ua.RelativePath(steps))

    paths = {
        "Good": path("Health", "Pitch", "Status"),
        "BadNoMatch": path("Health", "Nothing"),
        "BadNothingToDo": path(),
        "BadBrowseNameInvalid": path("Health", ""),
        "BadQueryTooComplex": path(*["Health"] * 11),
    }
    results = bare.call("TranslateBrowsePathsToNodeIds", BrowsePaths=list(paths.values())).Results
    assert [result.StatusCode.name for result in results] == list(paths)
    assert results[0].Targets[0].TargetId.Identifier == "Health.Pitch.Status"


def test_find_servers_and_register_nodes_answer(loop, bare):
    (server,) = bare.call("FindServers").Servers
    assert server.DiscoveryUrls == [loop.config.opcua.endpoint]
    assert bare.call("GetEndpoints", ProfileUris=["another transport"]).Endpoints == []
    nodes = [node_id("WindSpeed")]
    assert bare.call("RegisterNodes", NodesToRegister=nodes).Parameters.RegisteredNodeIds == nodes
    assert bare.call("UnregisterNodes", NodesToUnregister=nodes)
