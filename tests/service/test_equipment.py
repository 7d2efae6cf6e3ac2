"""The Modbus source against libmodbus, acting as the devices and gateways of a plant do."""

import math
import os
import socket
import subprocess
import time
import tty
from contextlib import ExitStack
from pathlib import Path

import numpy as np
import pytest
from pydantic import TypeAdapter

from service.rig import running, wait_for, write_config
from windobs.cli import main
from windobs.estimate import Estimate, Quality
from windobs.signals import INPUTS
from windobs.sources.config import Source
from windobs.sources.link import Link
from windobs.sources.registers import decode

PROTOCOLS = ["modbus-tcp", "modbus-rtu", "modbus-rtu-over-tcp"]
SILENCE = -1


def at(register, **keys):
    return {"register": register, "type": "uint16"} | keys


NEEDED = {"rotor_speed": at(1), "generator_torque": at(2), "pitch": at(3)}
WITH_MAST = NEEDED | {"anemometer": at(8, device_id=9)}


@pytest.fixture(scope="module")
def program(tmp_path_factory):
    path, source = tmp_path_factory.mktemp("c") / "plc", Path(__file__).with_name("libmodbus_plc.c")
    if not Path("/usr/include/modbus/modbus.h").exists():
        pytest.skip("needs libmodbus-dev and a C compiler")
    subprocess.run(["cc", source, "-lmodbus", "-o", path], check=True)
    return path


class Peer:
    def __init__(self, program, folder, stack, protocol):
        self._log, self._stack, self.keys = folder / "requests", stack, {"protocol": protocol}
        if protocol == "modbus-rtu":
            fd, port = os.openpty()
            tty.setraw(port)
            stack.callback(os.close, fd), stack.callback(os.close, port)
            self.keys |= {"serial_port": os.ttyname(port), "baudrate": 115200}
        else:
            listener = stack.enter_context(socket.create_server(("127.0.0.1", 0)))
            fd, self.keys["port"] = listener.fileno(), listener.getsockname()[1]
        command = [program, "rtu" if "rtu" in protocol else "tcp", str(fd)]
        log = stack.enter_context(self._log.open("w"))
        process = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, pass_fds=[fd])
        self._process = stack.enter_context(process)
        stack.callback(process.kill)

    def set(self, **habits):
        self._process.stdin.write("".join(f"{k} {v}\n" for k, v in habits.items()).encode())
        self._process.stdin.flush()

    def source(self, signals, **keys):
        return self.keys | {"timeout_s": 5.0, "signals": signals} | keys

    def link(self, signals, stale_s=0.15, **keys):
        config = TypeAdapter(Source).validate_python(self.source(signals, **keys))
        link = Link("source", config, Path(), stale_s)
        self._stack.callback(link.close)
        return link

    @property
    def requests(self):
        return [tuple(map(int, line.split())) for line in self._log.read_text().splitlines()]


@pytest.fixture
def start(program, tmp_path):
    with ExitStack() as stack:
        yield lambda protocol="modbus-tcp": Peer(program, tmp_path, stack, protocol)


def whole(link):
    """Wait for a reading that has every signal."""
    return wait_for(lambda: (r := link.read()) and not link.signal_problems and r).numbers


@pytest.mark.parametrize(
    ("protocol", "refusal"), [*((p, SILENCE) for p in PROTOCOLS), ("modbus-tcp", 11)]
)
def test_a_dead_sensor_on_the_bus_costs_only_its_signal(start, protocol, refusal):
    peer = start(protocol)
    peer.set(dead=refusal)
    link, began = peer.link(WITH_MAST), time.monotonic()
    wait_for(link.read)
    while time.monotonic() < began + 0.6:
        reading = link.read()
        assert reading.numbers["pitch"] == 3 and math.isnan(reading.numbers["anemometer"])
        time.sleep(0.002)
    assert sum(request[0] == 9 for request in peer.requests) <= 5
    assert list(link.signal_problems) == ["anemometer"] and link.connections == 1
    if protocol == "modbus-tcp":
        peer.set(dead=0)
        assert whole(link)["anemometer"] == 8


def test_the_loop_goes_on_without_a_dead_sensor(start, tmp_path):
    peer = start()
    peer.set(dead=SILENCE)
    with running(tmp_path, {"source": peer.source(WITH_MAST)}) as seen:
        seen.next_fed(50)
    assert np.median(np.diff(seen.times)) < 0.05
    assert np.isnan(np.array(seen.samples)[:, INPUTS.index("anemometer")]).all()


def test_a_gateway_that_blocks_on_a_dead_sensor_is_seldom_asked_for_it(start):
    peer = start()
    peer.set(dead=11, dead_ms=260)
    link = peer.link(WITH_MAST | {"air_density": at(9, device_id=9)})
    wait_for(lambda: link.read() and sum(request[0] == 9 for request in peer.requests) == 2)
    assert link.read() and link.connections == 1
    assert min(block.retry_at for block in link.device._failed) > time.monotonic() + 30


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu"])
@pytest.mark.parametrize("refusal", [2, 3, 4, SILENCE])
def test_holes_and_long_reads_are_split(start, protocol, refusal):
    peer = start(protocol)
    peer.set(hole=refusal, too_long=refusal, longest=2)
    places = {"rotor_speed": 7, "generator_torque": 8, "pitch": 9, "counter": 20}
    link = peer.link({name: at(n) for name, n in places.items()}, timeout_s=0.1)
    assert whole(link) == whole(link) == places
    assert (
        "max_gap = 0 and max_registers = 2"
        in wait_for(lambda: whole(link) and link.device.notes())[0]
    )


def test_max_gap_and_max_registers_spare_a_device_such_reads(start):
    peer = start()
    link = peer.link(NEEDED | {"torsion": at(5)}, stale_s=10, max_gap=0, max_registers=2)
    assert link.read().numbers["torsion"] == 5
    assert [request[2:] for request in peer.requests] == [(1, 2), (3, 1), (5, 1)]


def test_a_wrong_address_costs_only_its_signal(start):
    peer = start()
    peer.set(hole=2)
    link = peer.link(NEEDED | {"torsion": at(9), "anemometer": at(10)}, stale_s=10)
    assert link.read().numbers["torsion"] == 9
    assert list(link.signal_problems) == ["anemometer"]
    assert "register 10 refused with exception 2" in link.signal_problems["anemometer"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("code", [2, 6])
def test_a_passing_refusal_leaves_neither_split_reads_nor_a_new_link(start, protocol, code):
    peer = start(protocol)
    link = peer.link(NEEDED | {"torsion": at(7)}, stale_s=10)
    whole(link)
    peer.set(once=code)
    assert (link.read() is None) == (code == 6) and link.connected
    wait_for(lambda: whole(link) and peer.requests[-3:] == [(1, 3, 1, 7)] * 3)
    assert link.connections == 1 and not link.problem


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize(
    ("keys", "true"),
    [
        ({"register": 3, "table": "coil"}, True),
        ({"register": 4, "table": "coil"}, False),
        ({"register": 12, "table": "discrete"}, True),
        ({"register": 12, "table": "discrete", "equals": 0}, False),
        (at(6, bit=2), True),
        (at(6, bit=0), False),
        (at(6, bit=0, equals=0), True),
        (at(22, mask=0x0F, equals=[5, 6]), True),
        (at(22, equals=6), False),
    ],
)
def test_bits_and_status_words(start, protocol, keys, true):
    signals = NEEDED | {"generating": keys, "torsion": at(5, valid=keys)}
    signals["anemometer"] = at(4, valid={"register": 3, "table": "coil"})
    link = start(protocol).link(signals, stale_s=10)
    numbers = link.read().numbers
    assert numbers.keys() == signals.keys() and numbers["anemometer"] == 4
    assert (numbers["generating"], numbers["torsion"] == 5) == (true, true)
    assert link.signal_problems == ({} if true else {"torsion": "it is marked invalid"})


def test_a_signal_whose_validity_cannot_be_read_is_missing(start):
    link = start().link(NEEDED | {"torsion": at(5, valid={"register": 300})}, stale_s=10)
    assert math.isnan(link.read().numbers["torsion"])
    assert "validity is unknown: register 300 refused" in link.signal_problems["torsion"]


@pytest.mark.parametrize("protocol", PROTOCOLS)
@pytest.mark.parametrize("keys", [{"write_function": 6}, {}])
def test_write_back_to_a_device_that_knows_only_function_6(start, protocol, keys):
    peer = start(protocol)
    peer.set(function_16=1)
    outputs = {"quality": at(100), "wind_speed": at(101, type="float32")}
    link = peer.link(NEEDED, write_back=outputs, **keys)
    for estimate in (Estimate(wind_speed=12.3, quality=Quality.GOOD), Estimate(reason=2)):
        link.read(), link.offer(estimate), link.write_back()
    writes = [request[2:] for request in peer.requests if request[1] == 6]
    assert [address for address, _ in writes] == [101, 102, 100, 100, 101, 102]
    assert decode([word for _, word in writes[:2]], "float32") == pytest.approx(12.3)
    assert sum(request[1] == 16 for request in peer.requests) == (not keys)


def test_check_points_to_even_parity_when_a_line_is_silent(start, tmp_path, capsys):
    source = start("modbus-rtu").source(NEEDED, device_id=2, timeout_s=0.02)
    assert main(["check", str(write_config(tmp_path, {"source": source})), "--seconds", "1"]) == 1
    assert "set to 8N1, but Modbus defaults to even parity" in capsys.readouterr().out
