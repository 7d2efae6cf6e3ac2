"""Clients that share no code with us read the estimate."""

import json
import re
import shutil
import subprocess
import time
from pathlib import Path

import pytest

from publish.rig import HOST, eventually

HERE = Path(__file__).parent
PATIENCE_S = 180


def mbpoll(loop, kind, first, count=1):
    command = ["mbpoll", "-1", "-0", "-B", "-o", "10", "-p", str(loop.config.modbus.port)]
    command += ["-t", kind, "-r", str(first), "-c", str(count), HOST]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    return [float(value) for value in re.findall(r"^\[\d+\]:\s+(\S+)", result.stdout, re.M)]


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
def test_mbpoll_reads_from_the_first_register_to_the_last(loop):
    eventually(lambda: mbpoll(loop, "3:float", 0, 2) == [12.5, 0.25])
    eventually(lambda: mbpoll(loop, "3", 4, 2) == [0, 0])
    assert 0 < mbpoll(loop, "3:int", 6)[0] <= loop.sequence
    eventually(lambda: mbpoll(loop, "3", 42) == [3])
    assert len(mbpoll(loop, "3", 0, 43)) == 43
    assert mbpoll(loop, "3", 43) == []


def has_node_opcua():
    probe = ["node", "-e", "require.resolve('node-opcua-client')"]
    return (
        shutil.which("node") and not subprocess.run(probe, cwd=HERE, capture_output=True).returncode
    )


def test_node_opcua_subscribes(loop, tmp_path):
    if not has_node_opcua():
        pytest.skip("needs node, and node-opcua-client as .ci/run installs it")
    started = time.time()
    command = ["node", HERE / "read_with_node.js", loop.config.opcua.endpoint, tmp_path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=PATIENCE_S)
    assert result.returncode == 0, result.stderr
    seen = json.loads(next(line for line in result.stdout.splitlines() if line.startswith("{")))
    assert (seen["wind"], seen["unit"]) == (12.5, "m/s")
    assert started < seen["measuredAt"] < time.time()
    assert {"WindSpeed", "WindSpeedStd", "Quality", "Reason", "Sequence"} <= set(seen["names"])
