import re
import shutil
from pathlib import Path

import pytest
from pydantic import BaseModel

from windobs.bundle import BUILT_IN
from windobs.common.schema import read_toml
from windobs.errors import InputError
from windobs.service.config import LoopConfig, RecorderConfig, ServiceConfig, load_config
from windobs.service.rate import choose_rate
from windobs.sources import config as sources
from windobs.sources import points

SAMPLE = Path(__file__).parents[1] / "samples" / "service-v1.toml"
DOCS = Path(__file__).parents[2] / "docs"


def edited(folder, old, new):
    text = SAMPLE.read_text()
    assert old in text
    (folder / "plant.toml").write_text(text.replace(old, new, 1))
    return folder / "plant.toml"


def test_format_1_loads():
    config = load_config(SAMPLE)
    assert list(config.sources) == ["source", "devices.encoders", "devices.mast"]
    assert config.source.signals["generator_speed"].order == "CDAB"
    assert config.devices["encoders"].parity == "E"
    assert config.recorder_folder == SAMPLE.parent / "recordings"
    assert config.publish.modbus.port == 5021


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_windows_forms_mean_the_same(tmp_path, encoding):
    path = tmp_path / "plant.toml"
    path.write_bytes(SAMPLE.read_text().replace("\n", "\r\n").encode(encoding))
    assert load_config(path).model_dump() == load_config(SAMPLE).model_dump()


def test_the_bundle_is_relative_to_the_file(tmp_path):
    (tmp_path / "bundles").mkdir()
    shutil.copy(BUILT_IN["nrel5mw"], tmp_path / "bundles" / "ours.json")
    config = load_config(edited(tmp_path, '"nrel5mw"', r"'bundles\ours.json'"))
    assert config.load_bundle().machine.gearbox_ratio == 97


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("format_version = 1", "format_version = 2", "format_version 2 is unknown"),
        ("[source]", "[source", "not valid TOML"),
        ("[recorder]", "[recoder]", "did you mean 'recorder'"),
        ("device_id", "deviceid", "source: unknown key 'deviceid': did you mean 'device_id'"),
        ("{ register = 2", "{ regster = 2", "signals.rotor_speed: unknown key .* 'register'"),
        ('"modbus-tcp"', '"modbus"', "source: unknown protocol 'modbus': did you mean"),
        ('protocol = "modbus-tcp"', "", "source: protocol is missing"),
        ("rotor_speed ", "rotorspeed ", "did you mean 'rotor_speed'"),
        ("\npitch ", "\n#", "the observer needs pitch"),
        ("\nrotor_speed ", "\npitch_1 = { constant = 1, scale = 2 }\n#", "pitch_1: unknown key"),
        ("\nrotor_speed ", "\nazimuth = { constant = 1 }\n#", "azimuth: cannot be a constant"),
        ("\nrotor_speed ", '\npitch_1 = { constant = 1, unit = "W" }\n#', "'W' is not a unit"),
        ("scale = 0.01", "bit = 3", "pitch: is a number, not a bit"),
        ("scale = 0.01", "valid = { register = 9, bit = 16 }", "pitch.valid: .* bits 0 to 15"),
        ("scale = 0.01", "valid = { register = 9, mask = 3, equals = 4 }", "cannot have"),
        ("scale = 0.01", "valid = { register = 102 }", "pitch.valid .* share register 102"),
        ("port = 5020", "max_registers = 1", "max_registers is too small for rotor_speed"),
        ('s=Density"', 's=Density", member = "a[x]"', "not a path"),
        ("\nrotor_angle", "\n#", "both rotor_angle and generator_angle"),
        ("air_density =", "pitch =", "pitch is in both source and devices.mast"),
        ('"kNm"', '"kW"', "generator_torque: 'kW' is not a unit of torque"),
        ('"CDAB"', '"ACBD"', "source.signals.generator_speed.order"),
        ("scale = 0.01", "scale = 0", "scale: must not be zero"),
        ("scale = 0.01", "scale = nan", "scale: Input should be a finite number"),
        ("port = 5020", "port = 70000", "source.port"),
        ("register = 4", "register = 3", "rotor_speed .*generator_speed .* share register 3"),
        ("register = 102", "register = 8", "pitch .* write_back.quality .* share register 8"),
        ("register = 6", "register = 65535", "ends after register 65535"),
        ("\nquality ", "\n#", "write_back.quality: is missing"),
        (", counts_per_turn = 65536", "", "generator_angle: give counts_per_turn"),
        ('"uint16" }', '"uint16", scale = 2 }', "counter: takes no scale"),
        ("cycle_s = 0.01", "cycle_s = 10", "source.cycle_s: 10 s is too slow"),
        ("air_density =", "torsion =", "devices.mast.cycle_s: 1 s is too slow"),
        ("ns=2;s=Density", "Density", "'Density' is not a node id"),
        ("127.0.0.1:4850", "192.0.2.1:4850", "security must be written out"),
        ("cycle_s = 1\n", 'user = { name = "a", password_env = "P" }\n', "user needs security"),
        ("baudrate = 115200", "device_id = 0", "broadcast"),
        ("[devices.mast]", "[devices]", "a table with a name"),
        ("priority = 50", "priority = 100", "loop.priority"),
        ('"recordings"', '"plant.toml"', "is a file, not a folder"),
    ],
)
def test_a_mistake_is_named_with_its_place(tmp_path, old, new, message):
    path = edited(tmp_path, old, new)
    with pytest.raises(InputError, match=f"^{re.escape(str(path))}: .*{message}"):
        load_config(path)


def test_a_password_in_the_endpoint_is_refused_and_not_repeated(tmp_path):
    with pytest.raises(InputError, match="must not hold") as refusal:
        load_config(edited(tmp_path, "//127.0.0.1:4850", "//me:hunter2@127.0.0.1:4850"))
    assert "hunter2" not in str(refusal.value)


@pytest.mark.parametrize(
    ("cycle", "rate"),
    [
        ("cycle_s = 0.01", (0.01, 1)),
        ("cycle_s = 0.05", (0.05, 1)),
        ("cycle_s = 0.004", (0.004, 2)),
        ("cycle_s = 0.001", (0.001, 10)),
        ("cycle_s = 1", (1, 1)),
        ("", (0.01, 1)),
    ],
)
def test_the_loop_takes_whole_cycles_of_the_plc(tmp_path, cycle, rate):
    assert choose_rate(load_config(edited(tmp_path, "cycle_s = 0.01", cycle)), 0.01) == rate


def test_the_manual_has_every_key():
    page = (DOCS / "configuration.md").read_text()
    tables: list[type[BaseModel]] = [ServiceConfig, LoopConfig, RecorderConfig, sources.WriteBack]
    tables += [sources.ModbusTcpSource, sources.ModbusRtuSource, sources.OpcUaSource]
    tables += [points.RegisterInput, points.NodeInput, points.RegisterOutput]
    keys = {field.alias or name for table in tables for name, field in table.model_fields.items()}
    assert [key for key in keys if f"`{key}`" not in page] == []


@pytest.mark.parametrize("line", ["KEY = 1", "[KEY]", "[[ KEY ]]", "x = { y = 1, KEY = 1 }"])
@pytest.mark.parametrize("part", ["a", ' "a.\\"" ', "'a'"])
def test_a_key_with_many_dots_is_refused_by_a_limit(tmp_path, line, part):
    key = ".".join([part] * 18)
    (tmp_path / "long.toml").write_text(f"# {key}\n{line.replace('KEY', key)}\n")
    with pytest.raises(InputError, match="line 2: too many dots: the limit is 16 in one key"):
        load_config(tmp_path / "long.toml")


def test_the_limit_counts_all_keys_together_but_neither_text_nor_numbers(tmp_path):
    path, dots = tmp_path / "dots.toml", "a." * 3000
    texts = (f"{quote}{dots}{quote}" for quote in ('"', "'", '"""', "'''"))
    path.write_text(f"texts = [{', '.join(texts)}]  # {dots}\nnumbers = [{'1.5, ' * 3000}]\n")
    assert read_toml(path) == {"texts": [dots] * 4, "numbers": [1.5] * 3000}
    path.write_text("".join(f"k{k}{'.a' * 11} = 1\n" for k in range(300)))
    with pytest.raises(InputError, match="line 201: too many dots"):
        read_toml(path)
