"""Real publishers on free ports, a stand-in for the loop, and plain clients for each server."""

import asyncio
import json
import socket
import struct
import threading
import time
from contextlib import ExitStack, contextmanager
from http.client import HTTPConnection
from math import nan
from pathlib import Path

from prometheus_client.parser import text_string_to_metric_families

from windobs.estimate import (
    STATUS_FIELDS,
    STATUS_PLACES,
    STATUS_WORDS,
    Estimate,
    Quality,
    SensorStatus,
)
from windobs.publish import PublishConfig, Publishers
from windobs.publish.feed import Feed
from windobs.publish.handover import Sender
from windobs.publish.servers import open_servers
from windobs.publish.snapshot import LoopStats, ServiceInfo, Snapshot
from windobs.signals import MONITORED
from windobs.sources.registers import decode

HOST = "127.0.0.1"
TIMEOUT_S = 60
INFO = ServiceInfo("Test turbine", "certified", "0123456789abcdef" * 4, 100.0)


def sensors(**states):
    """The status words of an Estimate. A signal that is not named is absent."""
    words = dict.fromkeys(STATUS_WORDS, 0)
    for signal, state in states.items():
        word, shift = STATUS_PLACES[signal]
        words[word] |= state << shift
    return words


STATES = dict.fromkeys(MONITORED[:8], SensorStatus.OK) | {
    "torsion": SensorStatus.STUCK,
    "tower_acceleration": SensorStatus.OUT_OF_RANGE,
    "pitch_3": SensorStatus.INCONSISTENT,
    "yaw_error": SensorStatus.OK,
}
# Every number is exact in float32, and differs from all the others.
# Ten minutes at 12.5 m/s, in which the anemometer read 8 % high.
TRANSFER = struct.pack("48d", *({6: 600, 22: 7500, 38: 8100}.get(i, 0) for i in range(48)))
GOOD = Estimate(
    wind_speed=12.5,
    wind_speed_std=0.25,
    quality=Quality.GOOD,
    aerodynamic_torque=4.0e6,
    thrust=6.0e5,
    tip_speed_ratio=6.5,
    mean_wind_speed=11.75,
    turbulence_intensity=0.125,
    anemometer_disagrees=1,
    rotor_speed_residual=0.03125,
    generator_speed_residual=-0.0625,
    generator_torque_residual=96.0,
    torsion_residual=0.0009765625,
    anemometer_residual=1.5,
    shear_vertical=1.75,
    shear_horizontal=-0.375,
    rotor_efficiency=0.875,
    rotor_efficiency_std=0.015625,
    rotor_efficiency_low=1,
    rotor_speed_ripple=0.0078125,
    generator_speed_ripple=0.5,
    pitch_ripple=0.046875,
    bias_bound=0.625,
    operating_state=3,
    wind_speed_3s=12.25,
    wind_speed_30s=12.0,
    wind_speed_10min=11.5,
    gust_10min=16.5,
    rotor_share_10min=0.75,
    anemometer_gain=1.0625,
    available_power=4500000.0,
    available_power_std=125000.0,
    **dict.fromkeys(STATUS_FIELDS.values(), 0),
    turbine_speed=1.25,
    turbine_power=4250000.0,
    turbine_pitch=0.125,
    **sensors(**STATES),
)


def eventually(probe):
    """Return the first true result of `probe`."""
    deadline = time.monotonic() + TIMEOUT_S
    while not (result := probe()):
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.01)
    return result


def tables(*servers, **keys):
    """Make a [publish] table for `servers`, each on a free port; `keys` are per server."""
    with ExitStack() as stack:
        sockets = [stack.enter_context(socket.create_server((HOST, 0))) for _ in servers]
        ports = dict(zip(servers, (each.getsockname()[1] for each in sockets), strict=True))
    places = {
        name: {"endpoint": f"opc.tcp://{HOST}:{port}"} if name == "opcua" else {"port": port}
        for name, port in ports.items()
    }
    return PublishConfig.model_validate({n: place | keys.get(n, {}) for n, place in places.items()})


class Loop:
    """Publishes `estimate` over and over, or nothing while it is None."""

    def __init__(self, config, publish):
        self.config, self._publish = config, publish
        self.estimate, self.sequence = GOOD, 0
        self._lock, self._stop = threading.RLock(), threading.Event()
        self._thread = threading.Thread(target=self._run)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()

    def step(self, estimate, **fields):
        with self._lock:
            self.sequence = n = self.sequence + 1
            stats = LoopStats(n, 2, 3, 4, 5, 1, 6e-5, 7e-4, 3e-4)
            step = Snapshot(estimate, n, time.time(), time.monotonic(), n / 100, 14.0, stats)
            step = step._replace(transfer=TRANSFER)
            self._publish(step := step._replace(**fields))
            return step

    @contextmanager
    def by_hand(self):
        """Publish only what the block steps. On a busy machine, LOOP_SILENT may come between."""
        with self._lock:
            yield

    def _run(self):
        while not self._stop.wait(0.02):
            with self._lock:
                if (estimate := self.estimate) is not None:
                    self.step(estimate)


@contextmanager
def running(config, base_dir=Path(), info=INFO):
    with Publishers(config, info, base_dir, lossless=True) as publishers:
        publishers.wait_ready(TIMEOUT_S)
        with Loop(config, publishers.publish) as loop:
            loop.publishers = publishers
            yield loop


@contextmanager
def inside_this_process(config, base_dir=Path()):
    """The servers in a thread, where their limits can be patched and their objects counted."""
    sender, events = Sender(), asyncio.new_event_loop()
    feed = Feed(sender.read_fd, INFO.rate_hz, lossless=True)
    listeners = events.run_until_complete(open_servers(config, INFO, base_dir, feed))
    thread = threading.Thread(target=events.run_forever)
    thread.start()
    try:
        with Loop(config, sender.send) as loop:
            loop.listeners = {each.name: each for each in listeners}
            loop.soon = events.call_soon_threadsafe
            yield loop
    finally:
        events.call_soon_threadsafe(events.stop)
        thread.join()
        for each in listeners:
            each.close()
        events.close()
        sender.close()


def connect(table):
    return socket.create_connection((HOST, table.port), TIMEOUT_S)


def receive(link, size):
    data = b""
    while len(data) < size:
        if not (more := link.recv(size - len(data))):
            raise ConnectionResetError
        data += more
    return data


def read_to_end(link):
    """Return what the server says before it closes the connection."""
    data = b""
    try:
        while more := link.recv(65536):
            data += more
    except ConnectionResetError:
        pass
    return data


def modbus(link, request):
    link.sendall(struct.pack(">HHHB", 7, 0, len(request) + 1, 1) + request)
    transaction, _, length, device = struct.unpack(">HHHB", receive(link, 7))
    assert (transaction, device) == (7, 1)
    return receive(link, length - 1)


def read_estimate(link, order="ABCD"):
    """Return wind, deviation, quality, reason and sequence from registers 0 to 7."""
    words = struct.unpack(">2x8H", modbus(link, struct.pack(">BHH", 4, 0, 8)))
    places = ((0, 2, "float32"), (2, 4, "float32"), (4, 5, "uint16"), (5, 6, "uint16"))
    return tuple(decode(words[a:b], kind, order) for a, b, kind in (*places, (6, 8, "uint32")))


def until_estimate(link, quality, reason=0):
    return eventually(lambda: (seen := read_estimate(link))[2:4] == (quality, reason) and seen)


def get(config, path, method="GET"):
    client = HTTPConnection(HOST, config.http.port, timeout=TIMEOUT_S)
    try:
        client.request(method, path)
        reply = client.getresponse()
        return reply.status, reply.read().decode()
    finally:
        client.close()


def status(config):
    return json.loads(get(config, "/status.json")[1])


def metric(config, name, **labels):
    families = text_string_to_metric_families(get(config, "/metrics")[1])
    samples = (sample for family in families for sample in family.samples)
    return next((s.value for s in samples if (s.name, s.labels) == (name, labels)), nan)
