"""What an OPC UA client reads, and what it cannot change."""

from datetime import UTC, datetime

import pytest
from asyncua import ua
from asyncua.common.utils import Buffer
from asyncua.ua import ua_binary, uaerrors
from hypothesis import given
from hypothesis import strategies as st

from publish.opcua_clients import BareClient, node_id, session
from publish.rig import GOOD, STATES, eventually
from windobs.estimate import Estimate, Quality, Reason, SensorStatus, ValueStatus
from windobs.publish.opcua import encoding
from windobs.publish.opcua.status_codes import status_code
from windobs.publish.values import VALUES

NAMES = [value.name for value in VALUES]


def read_when(bare, reason):
    return eventually(lambda: (all_ := bare.read(*NAMES))["Reason"].Value.Value == reason and all_)


def test_one_read_gives_every_value_of_one_step(bare):
    read = read_when(bare, "")
    values = {name: each.Value.Value for name, each in read.items()}
    assert values.pop("SampleTime") == values.pop("Sequence") / 100
    assert values == {
        "WindSpeed": 12.5,
        "WindSpeedStd": 0.25,
        "Quality": 0,
        "Reason": "",
        "ReasonBits": 0,
        "AerodynamicTorque": 4e6,
        "Thrust": 6e5,
        "TipSpeedRatio": 6.5,
        "MeanWindSpeed": 11.75,
        "TurbulenceIntensity": 0.125,
        "Anemometer": 14.0,
        "AnemometerDisagrees": True,
        "Health.RotorSpeed.Residual": 0.03125,
        "Health.GeneratorSpeed.Residual": -0.0625,
        "Health.GeneratorTorque.Residual": 96.0,
        "Health.Torsion.Residual": 0.0009765625,
        "Health.Anemometer.Residual": 1.5,
        "ShearVertical": 1.75,
        "ShearHorizontal": -0.375,
        "RotorEfficiency": 0.875,
        "RotorEfficiencyStd": 0.015625,
        "RotorEfficiencyLow": True,
        "RotorSpeedRipple": 0.0078125,
        "GeneratorSpeedRipple": 0.5,
        "PitchRipple": 0.046875,
        "ReasonBits2": 0,
        "BiasBound": 0.625,
        "OperatingState": 3,
        "WindSpeed3S": 12.25,
        "WindSpeed30S": 12.0,
        "WindSpeed10Min": 11.5,
        "Gust10Min": 16.5,
        "RotorShare10Min": 0.75,
        "AnemometerGain": 1.0625,
        "AvailablePower": 4500000.0,
        "AvailablePowerStd": 125000.0,
        "TurbineSpeed": 1.25,
        "TurbinePower": 4250000.0,
        "TurbinePitch": 0.125,
        **{name: SensorStatus.ABSENT for name in NAMES if name.endswith("Status")},
        **{f"Health.{name.title().replace('_', '')}.Status": SensorStatus.OK for name in STATES},
        "Health.Pitch3.Status": SensorStatus.INCONSISTENT,
        "Health.Torsion.Status": SensorStatus.STUCK,
        "Health.TowerAcceleration.Status": SensorStatus.OUT_OF_RANGE,
    }
    assert {each.StatusCode.name for each in read.values()} == {"Good"}
    assert len({each.SourceTimestamp for each in read.values()}) == 1


def test_a_standard_client_finds_the_wind_and_its_unit_by_browsing(loop):
    with session(loop.config.opcua) as client:
        index = client.get_namespace_index("urn:windobs")
        root = client.nodes.objects.get_child(f"{index}:Windobs")
        wind = root.get_child(f"{index}:WindSpeed")
        units = wind.get_child("0:EngineeringUnits").read_value()
        assert wind.nodeid == ua.NodeId("WindSpeed", index)
        assert wind in root.get_children()
        assert (units.UnitId, units.DisplayName.Text) == (5067859, "m/s")
        assert wind.get_access_level() == {ua.AccessLevel.CurrentRead}
        states = client.get_node(node_id("Quality")).get_child("0:EnumStrings").read_value()
        assert [state.Text for state in states] == ["good", "uncertain", "bad"]
        assert client.get_node(node_id("Turbine")).read_value() == "Test turbine"


def named_by(client, ids):
    nodes = [client.get_node(each) for each in ids]
    for node, found in client.browse_nodes(nodes):
        assert found.StatusCode.is_good(), node
        yield from (reference.NodeId for reference in found.References)
    for data_type in client.read_attributes(nodes, ua.AttributeIds.DataType):
        if data_type.StatusCode.is_good():
            yield data_type.Value.Value


def test_every_node_that_the_server_names_is_there(loop):
    with session(loop.config.opcua) as client:
        seen, waiting = set(), {client.nodes.root.nodeid}
        while batch := [waiting.pop() for _ in range(min(len(waiting), 10))]:
            seen.update(batch)
            waiting |= set(named_by(client, batch)) - seen - {ua.NodeId()}
        server_type = client.get_node(ua.ObjectIds.ServerType)
        declared, present = (
            {child.BrowseName.Name for child in each.get_children_descriptions()}
            for each in (server_type, client.nodes.server)
        )
    assert declared <= present
    numbers = {each.Identifier for each in seen}
    assert {*NAMES, ua.ObjectIds.EUInformation_Encoding_DefaultBinary} <= numbers
    assert ua.ObjectIds.PublishSubscribe not in numbers


def test_an_uncertain_estimate_keeps_its_value(loop, bare):
    loop.estimate = Estimate(9.0, 2.0, Quality.UNCERTAIN, Reason.ANEMOMETER_FALLBACK)
    read = read_when(bare, "anemometer_fallback")
    assert read["WindSpeed"].Value.Value == 9.0
    assert read["WindSpeed"].StatusCode.name == "UncertainSubstituteValue"
    assert (read["Thrust"].Value.Value, read["Thrust"].StatusCode.name) == (None, "BadNoData")


def test_the_means_and_the_available_power_have_statuses_of_their_own(loop, bare):
    loop.estimate = GOOD._replace(
        quality=Quality.BAD,
        reason=Reason.NOT_GENERATING,
        wind_speed_3s_status=ValueStatus.UNKNOWN,
        wind_speed_30s_status=ValueStatus.SUBSTITUTE,
        mean_wind_speed_status=ValueStatus.INCOMPLETE,
        available_power_status=ValueStatus.SUBSTITUTE,
    )
    read = read_when(bare, "not_generating")
    expected = {
        "WindSpeed3S": (None, "BadNoData"),
        "WindSpeed30S": (12.0, "UncertainSubstituteValue"),
        "WindSpeed30SStatus": (1, "Good"),
        "WindSpeed10Min": (11.5, "Good"),
        "MeanWindSpeed": (11.75, "UncertainDataSubNormal"),
        "TurbulenceIntensity": (0.125, "UncertainDataSubNormal"),
        "AvailablePowerStd": (125000.0, "UncertainSubstituteValue"),
    }
    assert {n: (read[n].Value.Value, read[n].StatusCode.name) for n in expected} == expected


def test_a_bad_estimate_is_null_but_still_names_its_cause(loop, bare):
    loop.estimate = GOOD._replace(quality=Quality.BAD, reason=Reason.PITCH_SENSOR | Reason.WARM_UP)
    read = read_when(bare, "warm_up|pitch_sensor")
    for name in ("WindSpeed", "WindSpeedStd", "Thrust"):
        assert (read[name].Value.Value, read[name].StatusCode.name) == (None, "BadSensorFailure")
    for name, value in (("Quality", 2), ("ReasonBits", 17), ("Health.Torsion.Status", 5)):
        assert (read[name].Value.Value, read[name].StatusCode.name) == (value, "Good")


def test_a_silent_loop_leaves_nothing_good_but_the_verdict(loop, bare):
    read_when(bare, "")
    loop.estimate = None
    read = read_when(bare, "loop_silent")
    good = {name for name, each in read.items() if each.StatusCode.is_good()}
    assert good == {"Quality", "Reason", "ReasonBits", "ReasonBits2", "Sequence"}
    assert read["WindSpeed"].StatusCode.name == "BadDeviceFailure"


@given(st.sampled_from(Quality), st.integers(0, 0xFFFF))
def test_the_severity_of_the_status_code_is_the_quality(quality, reason):
    assert status_code(quality, reason) >> 30 == quality


def test_there_is_no_built_in_admin(loop):
    with BareClient(loop.config.opcua) as client, pytest.raises(uaerrors.BadIdentityTokenRejected):
        client.log_in(ua.UserNameIdentityToken("username", "admin", b"x"))


def test_nobody_changes_anything(loop):
    wind = node_id("WindSpeed")
    write = ua.WriteValue(wind, ua.AttributeIds.Value, None, ua.DataValue(ua.Variant(1.0)))
    changes = {
        "Write": {"NodesToWrite": [write]},
        "AddNodes": {"NodesToAdd": [ua.AddNodesItem(wind, RequestedNewNodeId=node_id("New"))]},
        "DeleteNodes": {"NodesToDelete": [ua.DeleteNodesItem(wind)]},
        "AddReferences": {"ReferencesToAdd": [ua.AddReferencesItem(wind)]},
        "DeleteReferences": {"ReferencesToDelete": [ua.DeleteReferencesItem(wind)]},
        "Call": {},
        "RegisterServer": {},
    }
    with BareClient(loop.config.opcua) as client:
        client.log_in()
        for service, parameters in changes.items():
            with pytest.raises(uaerrors.BadUserAccessDenied):
                client.call(service, **parameters)
        assert read_when(client, "")["WindSpeed"].Value.Value == 12.5


def test_nothing_is_served_without_an_active_session_of_ones_own(loop, bare):
    with BareClient(loop.config.opcua) as other:
        other.token = bare.token
        for service in ("Read", "Publish", "CloseSession"):
            with pytest.raises(uaerrors.BadSessionIdInvalid):
                other.call(service)
        other.token = other.call("CreateSession").Parameters.AuthenticationToken
        with pytest.raises(uaerrors.BadSessionNotActivated):
            other.read("WindSpeed")
        assert len(other.token.Identifier) == 32  # Random bytes, since it gives a session back.
        with BareClient(loop.config.opcua) as third, pytest.raises(uaerrors.BadSessionIdInvalid):
            third.resume(other.token)


def test_a_channel_can_carry_a_second_session_after_the_first(bare):
    bare.subscribe()
    bare.call("CloseSession")
    with pytest.raises(uaerrors.BadSessionIdInvalid):
        bare.call("Publish")
    assert read_when(bare.log_in(), "")


SCALARS = st.one_of(
    st.tuples(st.just(ua.VariantType.Double), st.floats(allow_nan=False)),
    st.tuples(st.just(ua.VariantType.UInt16), st.integers(0, 2**16 - 1)),
    st.tuples(st.just(ua.VariantType.UInt32), st.integers(0, 2**32 - 1)),
    st.tuples(st.just(ua.VariantType.Boolean), st.booleans()),
    st.tuples(st.just(ua.VariantType.String), st.text()),
    st.tuples(st.just(ua.VariantType.Null), st.none()),
)


@given(st.lists(SCALARS, max_size=4), st.integers(0, 3), st.booleans())
def test_our_encoding_is_what_asyncua_decodes(scalars, acks, more):
    moment = datetime(2030, 1, 2, 3, 4, 5, 678901, UTC)
    ticks = encoding.ticks(moment.timestamp())
    items = [bytes(4) + encoding.data_value(*each, 0x40000000, ticks, ticks) for each in scalars]
    content = encoding.publish_result(8, [3, 9], more, encoding.data_changes(9, items), [0] * acks)
    body = Buffer(
        encoding.response(ua.ObjectIds.PublishResponse_Encoding_DefaultBinary, 7) + content
    )
    response = ua_binary.struct_from_binary(ua.PublishResponse, body)
    result, message = response.Parameters, response.Parameters.NotificationMessage
    assert len(body) == 0
    assert (response.ResponseHeader.RequestHandle, result.SubscriptionId) == (7, 8)
    assert (message.SequenceNumber, result.MoreNotifications) == (9, more)
    assert (len(result.Results), result.AvailableSequenceNumbers) == (acks, [3, 9])
    values = [each.Value for data in message.NotificationData for each in data.MonitoredItems]
    assert [(each.Value.VariantType, each.Value.Value) for each in values] == scalars
    assert all(v.SourceTimestamp == moment and v.StatusCode.is_uncertain() for v in values)


@given(st.integers(0, 2**32 - 1), st.integers(0, 5), st.sampled_from([None, "", "audit"]))
def test_the_short_way_to_read_a_publish_request_agrees_or_declines(handle, acks, audit):
    request = ua.PublishRequest()
    request.RequestHeader.RequestHandle, request.RequestHeader.AuditEntryId = handle, audit
    request.RequestHeader.AuthenticationToken = token = ua.ByteStringNodeId(bytes(range(32)))
    request.RequestHeader.TimeoutHint = 77
    request.Parameters.SubscriptionAcknowledgements = [ua.SubscriptionAcknowledgement(5, 6)] * acks
    encoded = ua_binary.struct_to_binary(request)
    usual = (ua_binary.nodeid_to_binary(token), handle, 77, [(5, 6)] * acks)
    assert encoding.read_publish_request(encoded) == (None if audit else usual)
    assert encoding.read_publish_request(encoded[:-1]) is None
    assert encoding.read_publish_request(b"\x01\x00\x00\x00" + encoded[4:]) is None
