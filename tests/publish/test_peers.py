"""Clients that share no code with us read the estimate."""

import json
import re
import shutil
import socket
import subprocess
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import pytest

from publish.rig import GOOD, HOST, eventually
from windobs.publish.modbus import REGISTERS

HERE = Path(__file__).parent
PATIENCE_S = 180
needs_mbpoll = pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")


def mbpoll(loop, kind, first, count=1, big_endian=True):
    command = ["mbpoll", "-1", "-0", "-o", "10", "-p", str(loop.config.modbus.port)]
    command += ["-B"] * big_endian
    command += ["-t", kind, "-r", str(first), "-c", str(count), HOST]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.M)]


@needs_mbpoll
def test_mbpoll_reads_from_the_first_register_to_the_last(loop):
    eventually(lambda: mbpoll(loop, "3:float", 0, 2) == [12.5, 0.25])
    eventually(lambda: mbpoll(loop, "3", 4, 2) == [0, 0])
    assert 0 < mbpoll(loop, "3:int", 6)[0] <= loop.sequence
    eventually(lambda: mbpoll(loop, "3", 42) == [3])
    assert len(mbpoll(loop, "3", 0, REGISTERS)) == REGISTERS
    assert mbpoll(loop, "3", REGISTERS) == mbpoll(loop, "4", 0) == []


@needs_mbpoll
def test_mbpoll_reads_holding_registers_swapped_words_and_scaled_integers(optioned):
    eventually(lambda: mbpoll(optioned, "4:float", 0, 2, big_endian=False) == [12.5, 0.25])
    scaled = [1250, 0, 25, 0, 0, 0]
    eventually(lambda: mbpoll(optioned, "4", 1000, 6) == mbpoll(optioned, "3", 1000, 6) == scaled)
    eventually(lambda: mbpoll(optioned, "4", 1010) == [600])


def has_node_opcua():
    probe = ["node", "-e", "require.resolve('node-opcua-client')"]
    return (
        shutil.which("node") and not subprocess.run(probe, cwd=HERE, capture_output=True).returncode
    )


@contextmanager
def relay(table):
    """Yield an endpoint that leads to the server, and a function that loses data and cuts it."""
    links, cutting = [], threading.Event()

    def pump(source, sink, to_client):
        with suppress(OSError):
            while data := source.recv(65536):
                if to_client and cutting.is_set():
                    cutting.clear()
                    break
                sink.sendall(data)
        for link in (source, sink):
            with suppress(OSError):
                link.shutdown(socket.SHUT_RDWR)

    def accept():
        with suppress(OSError):
            while True:
                near, far = door.accept()[0], socket.create_connection((HOST, table.port))
                links.extend((near, far))
                for ends in ((near, far, False), (far, near, True)):
                    threading.Thread(target=pump, args=ends, daemon=True).start()

    with socket.create_server((HOST, 0)) as door:
        threading.Thread(target=accept, daemon=True).start()
        try:
            yield f"opc.tcp://{HOST}:{door.getsockname()[1]}", cutting.set
        finally:
            door.shutdown(socket.SHUT_RDWR)
            for link in links:
                link.close()


def run_peer(loop, *command):
    """Run a peer through a relay, carry out what it asks for, and return its report."""

    def burst():
        with loop.by_hand():
            for k in range(3000):
                loop.step(GOOD._replace(mean_wind_speed=10 + k / 1000))

    with (
        relay(loop.config.opcua) as (endpoint, cut),
        subprocess.Popen([*command, endpoint], stdout=subprocess.PIPE, text=True) as peer,
    ):
        limit = threading.Timer(PATIENCE_S, peer.kill)
        limit.start()
        said = []
        for line in peer.stdout:
            said.append(line)
            {"cut": cut, "burst": burst}.get(line.strip(), list)()
        limit.cancel()
    assert peer.returncode == 0, "".join(said)
    return json.loads(next(line for line in said if line.startswith("{")))


def is_gapless(sequences):
    """A step repeats its number when a busy machine makes the loop fall silent."""
    return sorted(set(sequences)) == list(range(min(sequences), max(sequences) + 1))


def test_node_opcua_is_served_as_the_standard_says(optioned, tmp_path):
    if not has_node_opcua():
        pytest.skip("needs node, and node-opcua-client as .ci/run installs it")
    started = time.time()
    seen = run_peer(optioned, "node", HERE / "read_with_node.js", tmp_path)
    assert (seen["wind"], seen["unit"]) == (12.5, "m/s")
    assert started < seen["measuredAt"] < time.time()
    assert {"WindSpeed", "WindSpeedStd", "Quality", "Reason", "Sequence"} <= set(seen["names"])
    assert seen["namesInPages"] == seen["names"] and seen["browsedAtOnce"] == 100
    assert (seen["range"], seen["timestamps"]) == (["urn:windobs"], [False, True])
    assert (seen["sampleRate"], seen["eventNotifier"]) == (10, 0)
    assert seen["secondSession"] == "Test turbine" and seen["tokenLifetime"] == 600_000
    assert seen["revised"] == [500, 1]
    assert seen["slowSamples"] <= 2 * seen["seconds"] + 2 + 2 * seen["falls"]
    assert 5 < len(seen["percent"]) < 10 + 2 * seen["falls"]  # A rise of 3 m/s, by 0.6 m/s.
    assert len(seen["backlog"]) > 3000 and is_gapless(seen["backlog"])
    assert (
        seen["losses"] == seen["cuts"] and seen["sameSession"] and is_gapless(seen["acrossTheCut"])
    )
