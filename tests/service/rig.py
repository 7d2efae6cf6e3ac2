"""What the service's tests share: configurations, a running loop, and a PLC that can misbehave."""

import os
import select
import socket
import struct
import threading
import time
import tty
from contextlib import contextmanager, suppress
from functools import cache

from pymodbus.framer import FramerRTU

from windobs.bundle import load_bundle
from windobs.common.schema import validate
from windobs.observer import Observer
from windobs.service.config import ServiceConfig, load_config
from windobs.service.loop import Loop
from windobs.service.notify import Notifier
from windobs.service.outlet import Outlet
from windobs.service.rate import choose_rate
from windobs.sources.inputs import Inputs
from windobs_files.readers import read_trace
from windobs_files.trace import DATA
from windobs_hil.plc import Setup, build_program, to_toml

PATIENCE_S = 60
MACHINE = load_bundle().machine
SIGNALS = {
    "counter": {"register": 0, "type": "uint16"},
    "rotor_speed": {"register": 2, "type": "float32", "unit": "rpm"},
    "generator_torque": {"register": 4, "type": "int32", "scale": 0.001, "unit": "kNm"},
    "pitch": {"register": 6, "type": "int16", "scale": 0.01},
}


@cache
def trace(name="turb18"):
    return read_trace(DATA / f"nrel5mw_{name}.outb")


def program(**setup):
    return build_program(trace(), MACHINE, Setup(**{"start": 30, "end": 330} | setup))


def make_config(tables):
    return validate(ServiceConfig, tables, "test")


def write_config(folder, tables):
    (folder / "windobs.toml").write_text(to_toml(tables))
    return folder / "windobs.toml"


def wait_for(condition, what=""):
    deadline = time.monotonic() + PATIENCE_S
    while not (result := condition()):
        assert time.monotonic() < deadline, f"waited in vain for {what or condition}"
        time.sleep(0.005)
    return result


class Running:
    """What a loop has published, and what it has fed its observer."""

    def __init__(self):
        self.snapshots, self.samples, self.times = [], [], []

    def add(self, sequence, wall_time, sample_time, fed, sample, estimate):
        if fed:
            self.times.append(sample_time)
            self.samples.append(sample)

    def next(self, condition, what=""):
        """Wait for a snapshot from now on that meets the condition."""
        start = len(self.snapshots)
        return wait_for(lambda: next(filter(condition, self.snapshots[start:]), None), what)

    def next_fed(self, count=1):
        target = len(self.samples) + count
        wait_for(lambda: len(self.samples) >= target, "samples")

    def next_reason(self, reason):
        return self.next(lambda snapshot: snapshot.estimate.reason & reason, reason.name)


@contextmanager
def running(folder, tables):
    """Run the real loop in this process, with lists in place of publishers and recorder."""
    config = load_config(write_config(folder, tables))
    observer, notifier, seen = Observer(config.load_bundle()), Notifier(), Running()
    with Inputs(config, choose_rate(config, observer.bundle.period_s).period_s) as inputs:
        outlet = Outlet(seen.snapshots.append, inputs.offer, notifier, seen)
        seen.loop, seen.inputs = Loop(config, inputs, observer, outlet, notifier), inputs
        thread = threading.Thread(target=seen.loop.run)
        thread.start()
        try:
            yield seen
        finally:
            seen.loop.stop()
            thread.join()


class RawPlc:
    """A Modbus server on a socket or a pseudo-terminal, whose replies a test can tamper with.

    `tamper(frame)` returns the bytes to send in a reply's place. Addresses outside `registers`
    are illegal.
    """

    def __init__(self, protocol="modbus-tcp", registers=None):
        self.registers = dict.fromkeys(range(8), 0) if registers is None else registers
        self.requests = []
        self.tamper = lambda frame: frame
        self._closing = False
        if protocol == "modbus-tcp":
            self._listener = socket.create_server(("127.0.0.1", 0))
            self.keys = {"protocol": protocol, "port": self._listener.getsockname()[1]}
            self._thread = threading.Thread(target=self._serve_tcp)
        else:
            self._line, self._port = os.openpty()
            tty.setraw(self._port)
            self.keys = {"protocol": protocol, "serial_port": os.ttyname(self._port)}
            self.keys["baudrate"] = 115200
            self._thread = threading.Thread(target=self._serve_rtu)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._closing = True
        self._thread.join()

    def source(self, signals=SIGNALS, **keys):
        return self.keys | {"timeout_s": 5.0, "signals": signals} | keys

    def once(self, tamper):
        def first(frame):
            self.tamper = lambda frame: frame
            return tamper(frame)

        self.tamper = first

    def _readable(self, file):
        while not self._closing:
            if select.select([file], [], [], 0.02)[0]:
                return True
        return False

    def _serve_tcp(self):
        with self._listener:
            while self._readable(self._listener):
                with self._listener.accept()[0] as peer, suppress(OSError):
                    while self._readable(peer) and (request := peer.recv(300)):
                        reply = self._answer(request[6:])
                        peer.sendall(
                            self.tamper(request[:4] + struct.pack(">H", len(reply)) + reply)
                        )

    def _serve_rtu(self):
        data = b""
        while self._readable(self._line):
            data += os.read(self._line, 300)
            while len(data) >= 8 and len(data) >= (size := 9 + data[6] if data[1] == 16 else 8):
                self.request, data = data[:size], data[size:]
                os.write(self._line, self.tamper(with_crc(self._answer(self.request))))
        os.close(self._line)
        os.close(self._port)

    def _answer(self, request):
        device, function, address, count = struct.unpack_from(">BBHH", request)
        self.requests.append((device, function, address, count))
        span = range(address, address + count)
        if count > 125 or any(register not in self.registers for register in span):
            return bytes([device, function | 0x80, 2])
        if function == 16:
            words = struct.unpack_from(f">{count}H", request, 7)
            self.registers.update(zip(span, words, strict=True))
            return request[:6]
        words = [self.registers[register] for register in span]
        return struct.pack(f">BBB{count}H", device, function, 2 * count, *words)


def with_crc(frame):
    return frame + FramerRTU.compute_CRC(frame).to_bytes(2, "big")
