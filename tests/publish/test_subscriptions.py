"""What an OPC UA subscriber receives."""

import time
from collections import defaultdict
from contextlib import ExitStack
from itertools import islice, pairwise, takewhile

import pytest
from asyncua import ua
from asyncua.ua import uaerrors

from publish.opcua_clients import BareClient, item
from publish.rig import GOOD, eventually
from windobs.estimate import Estimate, Reason
from windobs.publish.opcua import subscription_service as limits

OVERFLOW = 0x480


def numbers(bare):
    """The values that a subscriber gets, without the nulls of a loop that a busy machine held."""
    return (value.Value.Value for _, value in bare.values() if value.Value.Value is not None)


def wait_until_taken(loop, bare):
    eventually(lambda: bare.read("Sequence")["Sequence"].Value.Value == loop.sequence)


def test_a_burst_of_steps_arrives_whole_and_pairs_by_source_timestamp(loop, bare):
    names = ["WindSpeed", "Sequence", "SampleTime"]
    steps = defaultdict(dict)
    with loop.by_hand():
        bare.subscribe(*(item(name, handle) for handle, name in enumerate(names)))
        # More than the pipe holds. The wind repeats itself, and so does the clock.
        sent = [
            loop.step(GOOD._replace(wind_speed=float(k // 2)), measured_at=2e9 + k // 4)
            for k in range(4000)
        ]
    last = dict(zip(names, (1999.0, sent[-1].sequence, sent[-1].sample_time), strict=True))
    for handle, value in bare.values():
        (step := steps[value.SourceTimestamp])[names[handle]] = value.Value.Value
        if step == last:
            break
    received = {at: step for at, step in steps.items() if at.timestamp() >= 2e9}
    assert [tuple(step[name] for name in names) for _, step in sorted(received.items())] == [
        (step.estimate.wind_speed, step.sequence, step.sample_time) for step in sent
    ]
    assert min(received).timestamp() == 2e9


def test_a_slow_value_is_sent_only_when_it_changes(loop, bare):
    with loop.by_hand():
        loop.step(GOOD._replace(thrust=0.0))
        wait_until_taken(loop, bare)
        bare.subscribe(item("Thrust"))
        for thrust in (0.0, 1.0, 1.0, 1.0, 2.0, 2.0, 3.0):
            loop.step(GOOD._replace(thrust=thrust))
    seen = list(takewhile(lambda x: x != 3, (value.Value.Value for _, value in bare.values())))
    assert set(seen) - {None} == {0, 1, 2}
    assert all(before != after for before, after in pairwise(seen))


@pytest.mark.parametrize(("kind", "size"), [("Absolute", 1.0), ("Percent", 1.8)])
def test_a_deadband_lets_slow_drift_and_a_bad_status_through(loop, bare, kind, size):
    deadband = ua.DataChangeFilter(ua.DataChangeTrigger.StatusValue, ua.DeadbandType[kind], size)
    with loop.by_hand():
        loop.step(Estimate(reason=Reason.STALE))
        wait_until_taken(loop, bare)
        bare.subscribe(item("WindSpeed", Filter=deadband))
        for k in range(12):
            loop.step(GOOD._replace(wind_speed=10 + k / 4))
        loop.step(Estimate(reason=Reason.SPEED_SENSOR))
    seen = []
    for _, value in bare.values():
        seen.append(value.Value.Value)
        if value.StatusCode.name == "BadSensorFailure":
            break
    assert list(filter(None, seen)) == [10.0, 11.25, 12.5]


def test_a_fall_in_quality_does_not_wait_for_the_interval(loop, bare):
    eventually(lambda: bare.read("Quality")["Quality"].Value.Value == 0)
    bare.subscribe(item("WindSpeed", queue=1), interval_ms=60_000)
    bare.link.settimeout(30)
    values = bare.values()
    first = next(values)[1]
    loop.estimate = Estimate(reason=Reason.STALE)
    assert first.StatusCode.is_bad() or next(values)[1].StatusCode.is_bad()


@pytest.mark.parametrize(
    ("oldest", "kept", "marked"), [(True, [7, 8, 9], 0), (False, [0, 1, 9], 2)]
)
def test_a_full_queue_keeps_the_newest_value_and_marks_the_gap(loop, bare, oldest, kept, marked):
    with loop.by_hand():
        loop.step(Estimate(reason=Reason.LOOP_SILENT), sample_time=0.0)
        wait_until_taken(loop, bare)
        bare.subscribe(item("SampleTime", queue=3, DiscardOldest=oldest))
        for k in range(1, 10):
            loop.step(Estimate(reason=Reason.LOOP_SILENT), sample_time=float(k))
        wait_until_taken(loop, bare)
        values = [value for _, value in islice(bare.values(), 3)]
    assert [value.Value.Value for value in values] == kept
    assert [k for k, value in enumerate(values) if value.StatusCode.value == OVERFLOW] == [marked]


def test_twenty_subscribers_get_every_step_while_one_stalls(loop):
    with ExitStack() as stack:
        stalled, *clients = (
            stack.enter_context(BareClient(loop.config.opcua)).log_in() for _ in range(20)
        )
        stalled.subscribe(*(item("Sequence") for _ in range(limits.MAX_ITEMS)))
        for _ in range(10):
            stalled.send(stalled.encode("Publish"))
        for client in clients:
            client.subscribe(item("SampleTime"))
        for client in clients:
            steps = [round(100 * at) for at in islice(numbers(client), 20)]
            assert steps == list(range(steps[0], steps[0] + 20))


def test_an_idle_subscription_sends_keep_alives_and_a_disabled_item_resumes(bare):
    number, (made,) = bare.subscribe(item("Sequence"))
    chosen = {"SubscriptionId": number, "MonitoredItemIds": [made.MonitoredItemId]}
    bare.call("SetMonitoringMode", MonitoringMode=ua.MonitoringMode.Disabled, **chosen)
    for _ in range(2):
        message = bare.call("Publish").Parameters.NotificationMessage
        assert (message.NotificationData, message.SequenceNumber) == ([], 1)
    bare.call("SetMonitoringMode", MonitoringMode=ua.MonitoringMode.Reporting, **chosen)
    assert next(numbers(bare)) > 0
    assert bare.call("DeleteMonitoredItems", **chosen).Results[0].is_good()
    assert bare.call("DeleteMonitoredItems", **chosen).Results[0].is_bad()


def test_the_servers_clock_can_be_monitored(bare):
    bare.subscribe(item(ua.NodeId(ua.ObjectIds.Server_ServerStatus_CurrentTime)))
    first, second = islice(numbers(bare), 2)
    assert second > first


def test_subscriptions_items_and_queues_are_limited(bare):
    asked = [item("Thrust", queue=2**32 - 1) for _ in range(limits.MAX_ITEMS + 1)]
    number, (*made, refused) = bare.subscribe(*asked)
    assert refused.StatusCode.name == "BadTooManyMonitoredItems"
    assert made[0].RevisedQueueSize == limits.MAX_QUEUE
    assert sum(each.RevisedQueueSize - 1 for each in made) < limits.MAX_QUEUED_VALUES
    larger = ua.MonitoredItemModifyRequest(made[-1].MonitoredItemId, asked[0].RequestedParameters)
    modified = bare.call("ModifyMonitoredItems", SubscriptionId=number, ItemsToModify=[larger])
    assert modified.Results[0].RevisedQueueSize == 1
    for interval in [0.0, -1.0, float("nan"), 1e-9, float("inf"), 1e30, 5.0, 10.0, 500.0]:
        revised = bare.call("CreateSubscription", RequestedPublishingInterval=interval).Parameters
        assert 10 <= revised.RevisedPublishingInterval <= 60_000
    with pytest.raises(uaerrors.BadTooManySubscriptions):
        bare.call("CreateSubscription")


def test_an_item_that_cannot_be_served_says_why(bare):
    percent = ua.DataChangeFilter(DeadbandType=ua.DeadbandType.Percent, DeadbandValue=1.0)
    absolute = ua.DataChangeFilter(DeadbandType=ua.DeadbandType.Absolute, DeadbandValue=1.0)
    items = item("Nothing"), item("Thrust", Filter=percent), item("Reason", Filter=absolute)
    items += item("Thrust", Filter=ua.AggregateFilter()), item("Thrust", Filter=ua.EventFilter())
    assert [result.StatusCode.name for result in bare.subscribe(*items)[1]] == [
        "BadNodeIdUnknown",
        "BadDeadbandFilterInvalid",
        "BadFilterNotAllowed",
        "BadMonitoredItemFilterUnsupported",
        "BadFilterNotAllowed",
    ]


def test_no_session_can_touch_anothers_subscription(loop, bare):
    number, _ = bare.subscribe(item("Sequence"))
    with BareClient(loop.config.opcua) as other:
        other.log_in()
        assert other.call("DeleteSubscriptions", SubscriptionIds=[number]).Results[0].is_bad()
        with pytest.raises(uaerrors.BadServiceUnsupported):
            other.call("TransferSubscriptions", SubscriptionIds=[number])
    assert next(numbers(bare)) > 0


def revised(client, interval_ms=10, **asked):
    _, (made,) = client.subscribe(item("Sequence", **asked), interval_ms=interval_ms)
    return made.RevisedSamplingInterval, made.RevisedQueueSize


def test_sampling_is_as_requested_only_with_the_key(bare, optioned):
    assert revised(bare, SamplingInterval=500.0, queue=0) == (10, 1000)
    with BareClient(optioned.config.opcua) as client:
        assert revised(client.log_in(), SamplingInterval=500.0, queue=0) == (500, 1)
        assert revised(client, 250, SamplingInterval=-1.0, queue=7) == (250, 7)
        for fastest in (0.0, 3.0, float("nan")):
            assert revised(client, SamplingInterval=fastest)[0] == 10
        assert revised(client, SamplingInterval=float("inf"))[0] == 3_600_000


def test_a_fall_in_quality_waits_for_no_sampling_interval(optioned):
    with BareClient(optioned.config.opcua) as client:
        hourly = {"SamplingInterval": 3.6e6, "queue": 1}
        items = item("WindSpeed", 0, **hourly), item("Quality", 1, **hourly)
        client.log_in().subscribe(*items, interval_ms=60_000)
        client.link.settimeout(30)
        values, latest = client.values(), {}
        latest.update(islice(values, 2))
        optioned.estimate = Estimate(reason=Reason.SPEED_SENSOR)
        while (latest[0].Value.Value, latest[1].Value.Value) != (None, 2):
            latest.update([next(values)])
    assert latest[0].StatusCode.is_bad()


def test_a_session_and_every_step_survive_the_loss_of_the_connection(loop, bare):
    def sequences(message):
        return [v.Value.Value.Value for d in message.NotificationData for v in d.MonitoredItems]

    number, _ = bare.subscribe(item("Sequence"))
    seen = sequences(bare.call("Publish").Parameters.NotificationMessage)
    lost = bare.call("Publish").Parameters.NotificationMessage.SequenceNumber
    bare.link.close()
    with BareClient(loop.config.opcua) as again:
        again.resume(bare.token)
        acks = [
            ua.SubscriptionAcknowledgement(*each) for each in ((number, 1), (number, 99), (0, 1))
        ]
        result = again.call("Publish", SubscriptionAcknowledgements=acks).Parameters
        names = ["Good", "BadSequenceNumberUnknown", "BadSubscriptionIdInvalid"]
        assert [each.name for each in result.Results] == names
        assert result.AvailableSequenceNumbers[0] == lost == 2
        asked = {"SubscriptionId": number, "RetransmitSequenceNumber": lost}
        seen += sequences(again.call("Republish", **asked).NotificationMessage)
        seen += sequences(result.NotificationMessage)
        with pytest.raises(uaerrors.BadMessageNotAvailable):
            again.call("Republish", **asked | {"RetransmitSequenceNumber": 1})
    assert sorted(set(seen)) == list(range(seen[0], seen[-1] + 1))


def test_a_session_leaves_a_half_open_connection_when_its_client_returns(loop, bare):
    bare.subscribe(interval_ms=60_000)
    bare.call("Publish")
    bare.send(bare.encode("Publish"))
    bare.read("Sequence")
    with BareClient(loop.config.opcua) as again:
        assert again.resume(bare.token).read("Sequence")["Sequence"].StatusCode.is_good()
        with pytest.raises(uaerrors.BadSecureChannelIdInvalid):
            bare.answer()
        with pytest.raises(uaerrors.BadSessionIdInvalid):
            bare.call("Publish")


def test_messages_that_are_never_acknowledged_are_limited(bare):
    bare.subscribe(*[item("Sequence")] * 50, MaxNotificationsPerPublish=1)
    results = [bare.call("Publish").Parameters for _ in range(50)]
    assert results[0].MoreNotifications
    assert results[-1].AvailableSequenceNumbers == list(range(11, 51))


@pytest.mark.parametrize("limit", [{"most_bytes": 9000}, {"most_chunks": 1}])
def test_a_backlog_comes_in_messages_that_the_client_can_take(loop, limit):
    with BareClient(loop.config.opcua, **limit) as client, loop.by_hand():
        client.log_in().subscribe(item("Sequence"))
        sent = [loop.step(GOOD).sequence for _ in range(600)]
        wait_until_taken(loop, client)
        first = client.call("Publish").Parameters
        values = first.NotificationMessage.NotificationData[0].MonitoredItems
        assert first.MoreNotifications and 6000 < 30 * len(values) < 9000
        rest = takewhile(lambda number: number < sent[-1], numbers(client))
        assert {each.Value.Value.Value for each in values} | set(rest) >= set(sent[:-1])
        with pytest.raises(uaerrors.BadResponseTooLarge):
            client.read(*["Quality.EnumStrings"] * 200)


def test_a_waiting_publish_request_can_be_cancelled_or_time_out(bare):
    bare.subscribe(interval_ms=60_000)
    bare.call("Publish")
    bare.send(bare.encode("Publish"))
    with pytest.raises(uaerrors.BadRequestCancelledByClient):
        bare.call("Cancel", RequestHandle=0)
    assert bare.answer().Parameters.CancelCount == 1
    hasty = ua.PublishRequest(RequestHeader=ua.RequestHeader(bare.token, TimeoutHint=1))
    bare.send(ua.ua_binary.struct_to_binary(hasty))
    time.sleep(0.01)
    with pytest.raises(uaerrors.BadTimeout):
        bare.answer()


def test_items_take_turns_when_a_message_holds_too_few(bare):
    bare.subscribe(*(item("Sequence", handle) for handle in range(3)), MaxNotificationsPerPublish=2)
    handles = [handle for handle, _ in islice(bare.values(), 4)]
    assert handles[:3] == [0, 1, 2]


def test_the_subscription_of_the_highest_priority_goes_first(bare):
    numbers = [bare.subscribe(item("Sequence"), Priority=each)[0] for each in (1, 9, 5)]
    assert bare.call("Publish").Parameters.SubscriptionId == numbers[1]
