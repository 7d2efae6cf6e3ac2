import gc
import logging
import os
import random
import re
import shutil
import struct
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import TypeAdapter

from service.rig import SIGNALS, RawPlc, wait_for, with_crc
from windobs.estimate import Estimate, Quality, Reason
from windobs.sources import modbus
from windobs.sources.config import Source, WriteBack
from windobs.sources.link import Link
from windobs.sources.modbus_wire import NoReplyError
from windobs.sources.points import NodeOutput
from windobs.sources.registers import ORDERS, TYPES, decode, encode, width

BOTH = pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
GOOD = Estimate(wind_speed=12.5, quality=Quality.GOOD)


def link_to(plc, *signals, **keys):
    config = TypeAdapter(Source).validate_python(plc.source(*signals, **keys))
    return closing(Link("source", config, Path()))


@BOTH
def test_every_type_in_every_order(protocol):
    with RawPlc(protocol) as plc:
        for kind in TYPES:
            for order in ORDERS:
                value = 258 if kind.startswith("u") else -258
                plc.registers.update(enumerate(encode(value, kind, order), start=3))
                signals = {"pitch": {"register": 3, "type": kind, "order": order}}
                with link_to(plc, signals) as link:
                    assert link.read().numbers == {"pitch": value}
                assert plc.requests[-1] == (1, 3, 3, width(kind))


def test_far_signals_take_several_reads_and_the_counter_goes_first():
    places = {"pitch": 0, "rotor_speed": 123, "torsion": 125, "counter": 65_534}
    signals = {name: {"register": at, "type": "uint32"} for name, at in places.items()}
    with RawPlc(registers={n: n for n in range(2**16)}) as plc, link_to(plc, signals) as link:
        assert link.read().numbers == {name: at << 16 | at + 1 for name, at in places.items()}
        assert [request[2:] for request in plc.requests] == [(65_534, 2), (0, 125), (125, 2)]


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
def test_the_ends_of_a_block_are_where_mbpoll_finds_them():
    signals = {"counter": {"register": 10, "type": "uint16"}}
    signals["pitch"] = {"register": 134, "type": "uint16"}
    with RawPlc(registers={n: 7 * n for n in range(200)}) as plc:
        with link_to(plc, signals) as link:
            numbers = link.read().numbers
        command = f"mbpoll -0 -1 -o 10 -r 10 -c 125 -p {plc.keys['port']} 127.0.0.1"
        output = subprocess.check_output(command.split(), text=True)
    polled = {int(at): int(value) for at, value in re.findall(r"\[(\d+)\]:\s+(\d+)", output)}
    assert numbers == {"counter": polled[10], "pitch": polled[134]}
    assert plc.requests[0] == plc.requests[1]


@BOTH
def test_a_device_without_the_registers_between_signals_is_read_piecewise(protocol):
    with RawPlc(protocol, dict.fromkeys([0, 2, 3, 4, 5, 6], 1)) as plc, link_to(plc) as link:
        assert link.read().numbers["pitch"] == 1
        del plc.registers[6]
        assert link.read() is None
        assert "register 6 refused with exception 2" in link.problem


def test_signals_may_be_in_another_table_or_device_of_the_bus():
    signals = SIGNALS | {"torsion": {"register": 0, "type": "int16", "device_id": 9}}
    signals["anemometer"] = {"register": 0, "type": "int16", "table": "input"}
    with RawPlc("modbus-rtu") as plc, link_to(plc, signals) as link:
        assert link.read()
        assert plc.requests == [(1, 3, 0, 7), (1, 4, 0, 1), (9, 3, 0, 1)]


@pytest.mark.parametrize("answers", [0.0, 0.5])
def test_failing_devices_take_a_bounded_share_of_the_line(monkeypatch, answers):
    """Five sensors are dead, or answer now and then. The clock is simulated."""
    clock, rng = SimpleNamespace(now=0.0, lost=0.0), random.Random(1)

    def exchange(request, timeout_s):
        if request.device_id == 1 or rng.random() < answers:
            clock.now += 0.002
            return request.reply_head + bytes(request.reply_size - 2)
        clock.now, clock.lost = clock.now + timeout_s, clock.lost + timeout_s
        raise NoReplyError("no answer in time")

    sensors = enumerate(("torsion", "anemometer", "air_density", "yaw_error", "azimuth"), start=2)
    signals = SIGNALS | {
        name: {"register": 0, "type": "int16", "device_id": n} for n, name in sensors
    }
    table = {"protocol": "modbus-rtu", "serial_port": "none", "signals": signals}
    device = modbus.ModbusDevice(TypeAdapter(Source).validate_python(table), signals, 0.15)
    monkeypatch.setattr(modbus, "time", SimpleNamespace(monotonic=lambda: clock.now))
    device._wire.exchange = exchange
    while (began := clock.now) < 60:
        assert device.read()[0]["pitch"] == 0 and clock.now - began < 0.11
        clock.now += 0.008
    assert 0.01 < clock.lost / clock.now < 1.3 * modbus.RETRY_SHARE


def _shorter(frame):
    return frame[:4] + struct.pack(">HBBB", 15, 1, 3, 12) + frame[9:-2]


SPOILED_TCP = {
    "zero as its transaction id": lambda frame: b"\0\0" + frame[2:],
    "another transaction id": lambda frame: b"\x7f\x7f" + frame[2:],
    "function code 4, not 3": lambda frame: frame[:7] + b"\4" + frame[8:],
    "device id 2, not 1": lambda frame: frame[:6] + b"\2" + frame[7:],
    "6 registers, not 7": _shorter,
    "cut short or malformed": lambda frame: frame[:5] + b"\x0f" + frame[6:-2],
    "incomplete": lambda frame: frame[:-2],
    "garbled": lambda frame: b"HTTP/1.1 400 Bad Request\r\n\r\n",
    "exception 6": lambda frame: frame[:4] + b"\0\3\1\x83\6",
    "no answer": lambda frame: b"",
}
SPOILED_RTU = {
    "function code 4, not 3": lambda frame: with_crc(b"\1\4" + frame[2:-2]),
    "device id 2, not 1": lambda frame: with_crc(b"\2" + frame[1:-2]),
    "6 registers, not 7": lambda frame: with_crc(b"\1\3\x0c" + frame[3:-4]),
    "incomplete": lambda frame: frame[:-3],
    "garbled": lambda frame: frame[:4] + b"\xff" + frame[5:],
    "no answer": lambda frame: b"",
}


@pytest.mark.parametrize(
    ("protocol", "problem"),
    [*(("modbus-tcp", p) for p in SPOILED_TCP), *(("modbus-rtu", p) for p in SPOILED_RTU)],
)
def test_a_spoiled_reply_is_never_a_reading(protocol, problem):
    spoil = (SPOILED_TCP if protocol == "modbus-tcp" else SPOILED_RTU)[problem]
    with RawPlc(protocol) as plc, link_to(plc, timeout_s=0.1) as link:
        while problem not in link.problem:  # On a busy machine, the reply may be late as well.
            wait_for(link.read)
            plc.registers[0] = 666
            plc.once(spoil)
            assert link.read() is None
            assert problem in link.problem or "no answer" in link.problem
        plc.registers[0] = 1
        assert wait_for(link.read).numbers["counter"] == 1


@BOTH
def test_a_late_reply_is_not_the_answer_to_a_later_request(protocol):
    release = threading.Event()
    with RawPlc(protocol) as plc, link_to(plc, timeout_s=0.2) as link:
        plc.registers[0] = 666
        plc.once(lambda frame: release.wait() and frame)
        assert link.read() is None
        wait_for(lambda: plc.requests)
        plc.registers[0] = 1
        threading.Timer(0.05, release.set).start()  # While the next request is waiting.
        assert wait_for(link.read).numbers["counter"] == 1


def test_a_serial_device_that_is_always_behind_gives_no_old_values():
    with RawPlc("modbus-rtu") as plc, link_to(plc, timeout_s=0.02) as link:
        held = [b"", b""]
        plc.tamper = lambda frame: held.append(frame) or held.pop(0)
        assert [link.read() for _ in range(20)] == [None] * 20


def test_a_second_copy_of_a_reply_is_not_taken_for_the_next():
    with RawPlc() as plc, link_to(plc) as link:
        sent = []
        plc.once(lambda frame: sent.append(frame) or frame)
        assert link.read()
        plc.registers[0] = 1
        plc.once(lambda frame: b"\0\0" + sent[0][2:] + frame)
        assert wait_for(link.read).numbers["counter"] == 1


def test_an_adapter_that_echoes_and_a_reply_in_pieces():
    def dribble(frame):
        for byte in plc.request + frame[:-1]:
            os.write(plc._line, bytes([byte]))
            time.sleep(0.001)
        return frame[-1:]

    with RawPlc("modbus-rtu") as plc, link_to(plc, local_echo=True) as link:
        plc.registers[0], plc.tamper = 5, dribble
        assert link.read().numbers["counter"] == 5


def test_no_change_to_a_frames_head_yields_other_numbers():
    with RawPlc(registers={n: n + 1 for n in range(8)}) as plc, link_to(plc) as link:
        expected = link.read().numbers
        link.device.timeout_s = 0.02

        @given(st.integers(0, 8), st.integers(1, 255), st.integers(0, 5))
        def check(at, flip, cut):
            plc.tamper = lambda f: (f[:at] + bytes([f[at] ^ flip]) + f[at + 1 :])[: len(f) - cut]
            reading = link.read()
            assert reading is None or reading.numbers == expected

        check()


def test_a_thousand_reconnections_leave_nothing_behind(caplog):
    caplog.set_level(logging.ERROR, "windobs")

    def reconnect(times):
        for _ in range(times):
            assert link.read()
            plc.once(SPOILED_TCP["another transaction id"])
            assert link.read() is None
            assert link.retry_pause_s == 0
        plc.requests.clear()
        gc.collect()
        return sys.getallocatedblocks(), len(os.listdir("/dev/fd"))

    with RawPlc() as plc, link_to(plc) as link:
        before, after = reconnect(50), reconnect(1000)
    assert after[0] - before[0] < 500
    assert after[1] - before[1] <= 2


WRITE_BACK = {
    "wind_speed": {"register": 20, "type": "float32", "order": "CDAB"},
    "wind_speed_std": {"register": 22, "type": "int16", "scale": 0.01, "bad_value": -1},
    "quality": {"register": 24, "type": "uint16"},
    "heartbeat": {"register": 26, "type": "uint16"},
}


@BOTH
def test_write_back_never_leaves_a_good_quality_beside_a_bad_value(protocol):
    def written(estimate):
        plc.requests.clear()
        link.offer(estimate)
        link.write_back()
        return [request[2:] for request in plc.requests]

    registers = dict.fromkeys(range(30), 7)
    with RawPlc(protocol, registers) as plc, link_to(plc, write_back=WRITE_BACK) as link:
        link.read()
        assert written(GOOD) == [(20, 3), (24, 1), (26, 1)]
        assert decode([registers[20], registers[21]], "float32", "CDAB") == 12.5
        assert [registers[n] for n in range(23, 28)] == [7, Quality.GOOD, 7, 1, 7]
        assert written(Estimate(reason=Reason.STALE)) == [(24, 1), (20, 3), (26, 1)]
        assert str(decode([registers[20], registers[21]], "float32", "CDAB")) == "nan"
        assert [registers[n] for n in (22, 24, 26)] == [2**16 - 100, Quality.BAD, 2]


def test_any_result_is_written_back_and_no_status_is_good_before_its_value():
    table = {
        "quality": {"register": 20, "type": "uint16"},
        "wind_speed_30s": {"register": 22, "type": "int16", "scale": 0.01},
        "available_power": {"register": 24, "type": "int16", "scale": 1000},
        "wind_speed_30s_status": {"register": 26, "type": "uint16"},
        "available_power_status": {"register": 27, "type": "uint16"},
        "reason_2": {"register": 29, "type": "uint16"},
    }
    first = GOOD._replace(wind_speed_30s=11.0, wind_speed_30s_status=0, reason=Reason.SENSOR_BIAS)
    first = first._replace(available_power=3e6, available_power_status=1)
    second = first._replace(wind_speed_30s=14.0, wind_speed_30s_status=1)
    second = second._replace(available_power=4e6, available_power_status=0)
    held = []

    class Registers(dict):
        def __setitem__(self, address, word):
            super().__setitem__(address, word)
            held.append(tuple(self[n] for n in (22, 26, 24, 27)))

        def update(self, words):
            for address, word in dict(words).items():
                self[address] = word

    with RawPlc() as plc, link_to(plc, write_back=table | {"period_s": 10}) as link:
        plc.registers = Registers(dict.fromkeys(range(30), 2))
        link.read()
        for estimate in (first, second):
            link.offer(estimate)
            link.write_back()
    assert (1100, 0, 3000, 1) in held and held[-1] == (1400, 1, 4000, 0)
    assert {wind for wind, status, *_ in held if status == 0} == {1100}
    assert {power for *_, power, status in held if status == 0} == {4000}
    assert plc.registers[29] == 1


def test_a_misspelt_result_is_refused():
    table = {"quality": {"node": "i=1"}, "wind_speed_10m": {"node": "i=2"}}
    with pytest.raises(ValueError, match="wind_speed_10min"):
        WriteBack[NodeOutput].model_validate(table)
    with pytest.raises(ValueError, match=r"gust_10min\.node"):
        WriteBack[NodeOutput].model_validate({"quality": {"node": "i=1"}, "gust_10min": {}})


def test_write_back_keeps_its_period_but_reports_a_change_at_once():
    table = WRITE_BACK | {"period_s": 10}
    with (
        RawPlc(registers=dict.fromkeys(range(30), 0)) as plc,
        link_to(plc, write_back=table) as link,
    ):
        link.read()
        for estimate in (GOOD, GOOD._replace(wind_speed=13.0), Estimate(reason=Reason.STALE)):
            link.offer(estimate)
            link.write_back()
        assert plc.registers[26] == 2


def test_a_refused_write_is_logged_once_and_costs_no_reading(caplog):
    with RawPlc() as plc, link_to(plc, write_back=WRITE_BACK) as link:
        for step in range(5):
            assert link.read()
            link.offer(GOOD._replace(wind_speed=step))
            link.write_back()
    assert link.connections == 1
    assert caplog.text.count("write-back: registers 20 to 22 refused") == 1
