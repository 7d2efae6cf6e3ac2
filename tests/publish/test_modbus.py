"""The registers, and the refusal of everything but reading them."""

import math
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from publish.rig import GOOD, connect, eventually, modbus, read_estimate, receive, until_estimate
from windobs.estimate import Estimate, Quality, Reason
from windobs.publish.config import ModbusConfig
from windobs.publish.feed import consistent
from windobs.publish.modbus import REGISTERS, UNKNOWN, answer, registers
from windobs.publish.snapshot import Snapshot
from windobs.publish.values import IN_REGISTERS
from windobs.sources.registers import ORDERS, decode, width


@pytest.fixture
def link(loop):
    with connect(loop.config.modbus) as link:
        until_estimate(link, Quality.GOOD)
        yield link


def test_the_whole_block():
    block = registers(Snapshot(GOOD, 2**32 + 77, sample_time=1234.5678, anemometer=14.0))
    assert struct.unpack_from(">ffHHI 6f 5f d H 8H 4f H 3f", block) == (
        *(12.5, 0.25, 0, 0, 77),
        *(4e6, 6e5, 6.5, 11.75, 0.125, 14.0),
        *(0.03125, -0.0625, 96.0, 0.0009765625, 1.5),
        *(1234.5678, 1),
        *(1, 1, 1, 1, 5, 1, 1, 3),
        *(1.75, -0.375, 0.875, 0.015625, 1, 0.0078125, 0.5, 0.046875),
    )
    assert struct.unpack_from(">3H", block, 2 * 80) == (0, 0, 6)


@pytest.mark.parametrize("order", ORDERS)
def test_each_order_is_the_one_that_a_source_reads_by_that_name(order):
    step = Snapshot(GOOD, 0x01020304, sample_time=1234.5678)
    reply = answer(struct.pack(">BHH", 4, 0, 45), step, ModbusConfig(order=order))
    words = struct.unpack(">2x45H", reply)
    places = {0: "float32", 6: "uint32", 30: "float64", 39: "uint16", 43: "float32"}
    numbers = [decode(words[at : at + width(kind)], kind, order) for at, kind in places.items()]
    assert numbers == [12.5, 0x01020304, 1234.5678, 5, 1.75]


def test_a_scaled_integer_is_rounded_and_never_clipped():
    config = ModbusConfig(scaled_integers=True)
    estimate = GOOD._replace(wind_speed=12.346, thrust=4e6, wind_speed_std=math.nan)
    reply = answer(struct.pack(">BHH", 4, 1000, 46), Snapshot(estimate, 0x10007), config)
    counts = struct.unpack(">2x46h", reply)
    expected = {0: 1235, 1: 0, 2: UNKNOWN, 6: 7, 8: 4000, 10: UNKNOWN, 12: 6500, 39: 5, 45: -38}
    assert {at: counts[at] for at in expected} == expected
    for first, count in ((999, 2), (1000 + REGISTERS - 1, 2), (REGISTERS, 1)):
        assert answer(struct.pack(">BHH", 4, first, count), Snapshot(GOOD), config) == b"\x84\x02"


def test_holding_registers_cannot_be_written(optioned):
    with connect(optioned.config.modbus) as link:
        assert modbus(link, struct.pack(">BHH", 6, 4, 1)) == b"\x86\x01"
        assert modbus(link, struct.pack(">BHHBH", 16, 4, 1, 2, 1)) == b"\x90\x01"


def test_a_bad_estimate_reads_as_nan(loop, link):
    loop.estimate = GOOD._replace(quality=Quality.BAD, reason=Reason.STALE)
    wind, deviation, *_ = until_estimate(link, Quality.BAD, Reason.STALE)
    assert math.isnan(wind) and math.isnan(deviation)


def test_one_read_is_one_step(loop, link):
    with loop.by_hand():
        first = loop.sequence + 1
        for sequence in range(first, first + 300):
            loop.step(GOOD._replace(wind_speed=float(sequence), wind_speed_std=sequence / 2))
            wind, deviation, *_, seen = eventually(lambda: read_estimate(link))
            assert seen < first or math.isnan(wind) or wind == 2 * deviation == seen


@pytest.mark.parametrize(
    ("request_", "exception"),
    [
        (struct.pack(">BHH", 6, 0, 1), 1),
        (struct.pack(">BHHBH", 16, 0, 1, 2, 1), 1),
        (struct.pack(">BHH", 5, 0, 0xFF00), 1),
        (struct.pack(">BHHH", 22, 0, 0, 1), 1),
        (struct.pack(">BHHHHBH", 23, 0, 1, 0, 1, 2, 1), 1),
        (struct.pack(">BHH", 8, 4, 0), 1),
        (struct.pack(">BHH", 3, 0, 1), 1),
        (struct.pack(">BHH", 4, REGISTERS, 1), 2),
        (struct.pack(">BHH", 4, 0, REGISTERS + 1), 2),
        (struct.pack(">BHH", 4, 1000, 1), 2),
        (struct.pack(">BHH", 4, 0, 0), 3),
        (struct.pack(">BHH", 4, 0, 126), 3),
        (struct.pack(">BH", 4, 0), 3),
    ],
)
def test_anything_but_a_read_of_the_block_gets_an_exception(link, request_, exception):
    assert modbus(link, request_) == bytes([request_[0] | 0x80, exception])
    assert until_estimate(link, Quality.GOOD)[0] == 12.5


def test_requests_may_be_split_or_joined(link):
    frames = b"".join(struct.pack(">HHHBBHH", n, 0, 6, 255, 4, 4, 1) for n in range(3))
    link.sendall(frames[:5])
    link.sendall(frames[5:])
    assert [struct.unpack(">H4xB4x", receive(link, 11)) for _ in range(3)] == [
        (n, 255) for n in range(3)
    ]


@given(st.binary(min_size=1, max_size=12), st.floats(), st.floats(), st.integers(0, 3))
def test_any_request_gets_a_reply_and_no_impossible_wind(request_, wind, thrust, quality):
    step = Snapshot(consistent(Estimate(wind, 1.0, quality, thrust=thrust)))
    assert answer(request_, step)[0] & 0x7F == request_[0] & 0x7F
    published, _, published_quality = struct.unpack_from(">ffH", registers(step))
    assert math.isnan(published) == (published_quality == Quality.BAD)
    assert math.isnan(published) or 0 <= published < math.inf


def test_the_released_values_keep_their_node_ids_and_registers():
    signals = ["RotorSpeed", "GeneratorSpeed", "GeneratorTorque", "Torsion", "Anemometer"]
    monitored = [*signals[:3], "Pitch", *signals[3:], "AirDensity", "TowerAcceleration"]
    assert [value.name for value in IN_REGISTERS if value.register <= 42] == [
        *("WindSpeed", "WindSpeedStd", "Quality", "ReasonBits", "Sequence", "AerodynamicTorque"),
        *("Thrust", "TipSpeedRatio", "MeanWindSpeed", "TurbulenceIntensity", "Anemometer"),
        *(f"Health.{name}.Residual" for name in signals),
        *("SampleTime", "AnemometerDisagrees"),
        *(f"Health.{name}.Status" for name in monitored),
    ]
