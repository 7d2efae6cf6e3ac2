"""The PLC's servers, through clients that are not the service's."""

import math
import os
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
import tty
from contextlib import closing, contextmanager

import numpy as np
import pytest
from asyncua import ua
from asyncua.sync import Client
from pymodbus.client import ModbusSerialClient, ModbusTcpClient
from pymodbus.exceptions import ModbusException

from windobs.cli import main
from windobs.errors import InputError
from windobs.service.config import load_config
from windobs.sources.registers import decode, encode
from windobs_files.faults import parse_fault
from windobs_hil.plc import Plc, Setup, Wire, build_program
from windobs_hil.plc.tags import COUNTER

MODBUS = ("modbus-tcp", "modbus-rtu")


@pytest.fixture(scope="module")
def program(turbulence, machine):
    """At 1 kHz with noise, so that no two rows are alike. The anemometer is missing."""
    faults = (parse_fault("anemometer:missing@30"),)
    return build_program(turbulence, machine, Setup(1000, 30, 90, faults, noise_seed=0))


@pytest.fixture(scope="module")
def opcua(program):
    with Plc(program, Wire("opcua")) as plc:
        source = plc.service_config(write_back=True)["source"]
        with Client(source["endpoint"], timeout=30) as client:
            points = source["signals"] | source["write_back"]
            plc.play()
            yield plc, client, {name: client.get_node(p["node"]) for name, p in points.items()}


@contextmanager
def modbus(plc, timeout=30):
    source, options = plc.service_config()["source"], {"timeout": timeout, "retries": 0}
    if "serial_port" in source:
        client = ModbusSerialClient(source["serial_port"], baudrate=115200, **options)
    else:
        client = ModbusTcpClient(source["host"], port=source["port"], **options)
    with closing(client):
        yield client


def read_row(client, program):
    tags = (COUNTER, *program.tags)
    words = client.read_holding_registers(0, count=tags[-1].registers.stop).registers
    return [decode(words[tag.register : tag.registers.stop], tag.type, tag.order) for tag in tags]


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


@pytest.mark.parametrize("protocol", MODBUS)
def test_one_modbus_read_is_one_sample(program, protocol):
    with Plc(program, Wire(protocol)) as plc, modbus(plc) as client:
        plc.play()
        rows = [read_row(client, program) for _ in range(100)]
    assert rows[-1][0] > rows[0][0]
    for counter, *numbers in rows:
        np.testing.assert_array_equal(numbers, program.raw[counter])


def test_one_opcua_read_is_one_sample_and_a_missing_value_is_bad(program, opcua):
    _, client, nodes = opcua
    wanted = [nodes[tag.name] for tag in (COUNTER, *program.tags)]
    for _ in range(30):
        values = client.read_attributes(wanted)
        counter, *numbers = (v.Value.Value if v.StatusCode.is_good() else math.nan for v in values)
        np.testing.assert_array_equal(numbers, program.raw[counter])
    assert np.isnan(numbers).sum() == 1


def test_an_opcua_subscription_follows_the_replay_without_any_read(opcua):
    _, client, nodes = opcua
    seen = []

    class Handler:
        def datachange_notification(self, node, value, data):
            seen.append(value)

    subscription = client.create_subscription(10, Handler())
    subscription.subscribe_data_change(nodes["counter"])
    wait_until(lambda: len(set(seen)) > 5)
    subscription.delete()
    assert seen == sorted(seen)


def test_only_the_write_back_nodes_can_be_written(opcua):
    plc, _, nodes = opcua
    nodes["wind_speed"].write_value(ua.DataValue(ua.Variant(12.5, ua.VariantType.Float)))
    assert (plc.written["wind_speed"], plc.writes) == (12.5, 1)
    with pytest.raises(ua.uaerrors.BadUserAccessDenied):
        nodes["pitch"].write_value(ua.DataValue(ua.Variant(0, ua.VariantType.Int16)))


@pytest.mark.parametrize("protocol", MODBUS)
def test_only_the_write_back_registers_can_be_written(program, protocol):
    with Plc(program, Wire(protocol)) as plc, modbus(plc) as client:
        assert math.isnan(plc.written["wind_speed"]) and plc.written["quality"] == 2
        client.write_registers(100, encode(12.5, "float32"))
        client.write_register(104, 0)
        assert (plc.written["wind_speed"], plc.written["quality"], plc.writes) == (12.5, 0, 2)
        assert client.read_holding_registers(100, count=2).registers == encode(12.5, "float32")
        assert client.write_register(2, 1).isError()
        assert client.read_holding_registers(50).isError()
        assert client.read_coils(0).isError()


@pytest.mark.skipif(not shutil.which("mbpoll"), reason="needs mbpoll")
def test_mbpoll_reads_the_first_and_the_last_register(gust, machine):
    program = build_program(gust, machine, Setup(start=60, layout="int16"))
    with Plc(program) as plc:
        words = f"-1 -q -0 -o 10 -t 3 -r 0 -c {len(program.tags) + 1} -p {plc.port} 127.0.0.1"
        output = subprocess.run(["mbpoll", *words.split()], capture_output=True, text=True).stdout
    registers = [int(line.split()[1]) for line in output.splitlines() if line.startswith("[")]
    assert registers == [0, *(program.raw[0].astype(int) % 65536)]


def test_it_serves_a_given_serial_port_and_ignores_other_devices(program):
    cable, port = os.openpty()
    tty.setraw(port)
    with Plc(program, Wire("modbus-rtu", serial_port=os.ttyname(port))):
        os.write(cable, bytes.fromhex("02 03 0000 0001 8439"))
        assert not select.select([cable], [], [], 0.2)[0]
        os.write(cable, bytes.fromhex("01 03 0000 0001 840a"))
        assert select.select([cable], [], [], 30)[0]
        assert os.read(cable, 100) == bytes.fromhex("01 03 02 0000 b844")
    os.close(cable)
    os.close(port)


def test_silence_keeps_the_connection_and_a_refusal_closes_it(program):
    with Plc(program) as plc:
        plc.play()
        with plc.link_fault("silent"), modbus(plc, timeout=0.2) as client:
            assert client.connect()
            with pytest.raises(ModbusException):
                read_row(client, program)
        with socket.create_connection(("127.0.0.1", plc.port), 30) as held:
            held.sendall(bytes.fromhex("0001 0000 0006 01 03 0000 0001"))
            assert held.recv(100)
            with plc.link_fault("refuse"):
                assert held.recv(100) == b""
                with pytest.raises(ConnectionRefusedError):
                    socket.create_connection(("127.0.0.1", plc.port))


def test_what_cannot_be_served_is_refused_with_its_cause(program, gust, machine, tmp_path):
    with Plc(program) as first, pytest.raises(InputError, match="Address already in use"):
        Plc(program, Wire(port=first.port)).start()
    with pytest.raises(InputError, match=r"cannot open .*No such file"):
        Plc(program, Wire("modbus-rtu", serial_port=str(tmp_path / "tty"))).start()
    faulty = build_program(gust, machine, Setup(faults=(parse_fault("link:silent@1+1"),)))
    with pytest.raises(InputError, match="real time"):
        Plc(faulty, lock_step=True)


def test_the_command_writes_a_matching_configuration_and_stops_on_sigterm(tmp_path):
    path = tmp_path / "service.toml"
    words = f"plc nrel5mw_gust18 --port 0 --loop --encoders --write-back -o {path}".split()
    with subprocess.Popen([sys.executable, "-m", "windobs", *words]) as process:
        try:
            wait_until(path.exists)
            source = load_config(path).source
            assert source.host == "127.0.0.1" and source.write_back
            assert "rotor_angle" in source.signals and "torsion" not in source.signals
            with ModbusTcpClient(source.host, port=source.port, timeout=30) as client:
                wait_until(lambda: client.read_holding_registers(0).registers[0] > 0)
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0


@pytest.mark.parametrize("protocol", ["modbus-rtu", "opcua"])
def test_the_command_prints_the_configuration_and_ends_with_the_trace(protocol, tmp_path, capsys):
    port = ["--port", "0"] * (protocol == "opcua")
    assert main(["plc", "nrel5mw_gust18", "--protocol", protocol, "--now", "--end=.1", *port]) == 0
    (tmp_path / "service.toml").write_text(capsys.readouterr().out)
    assert load_config(tmp_path / "service.toml").source.protocol == protocol


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--port 70000", "--port 70000"),
        ("--device-id 0", "--device-id 0"),
        ("--serial-port tty", "needs --protocol modbus-rtu"),
        ("--protocol modbus-rtu --port 1", "not --host or --port"),
        ("--protocol modbus-rtu --parity E", "needs --serial-port"),
        ("--host=", "--host is empty"),
        ("--start nan", "must be numbers"),
        ("--fault link:quiet@1", "unknown kind"),
    ],
)
def test_the_command_refuses_bad_options(options, message, capsys):
    assert main(["plc", "nrel5mw_gust18", *options.split()]) == 2
    assert message in capsys.readouterr().err
