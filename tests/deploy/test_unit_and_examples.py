"""The systemd unit and the example configurations."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from windobs.service.config import load_config

DEPLOY = Path(__file__).parents[2] / "deploy"
UNIT = (DEPLOY / "windobs.service").read_text()
needs_systemd = pytest.mark.skipif(not shutil.which("systemd-analyze"), reason="needs systemd")


@pytest.mark.parametrize("protocol", ["modbus-tcp", "modbus-rtu", "opcua"])
def test_each_example_loads_with_and_without_its_optional_lines(protocol, tmp_path):
    example = DEPLOY / f"examples/{protocol}.toml"
    config = load_config(example)
    assert config.source.protocol == protocol
    assert config.publish.warnings() == []
    assert not config.publish.opcua or config.publish.opcua.sampling == "as-requested"
    assert config.load_bundle().rate_hz > 0
    (tmp_path / "all.toml").write_text(re.sub(r"^#(?=\S)", "", example.read_text(), flags=re.M))
    assert "anemometer" in load_config(tmp_path / "all.toml").source.signals


def analyze(folder, name, *words):
    # systemd-analyze wants the command to exist.
    unit = folder / name
    unit.write_text(
        (DEPLOY / name).read_text().replace("/opt/windobs/current/bin/windobs", sys.executable)
    )
    result = subprocess.run(["systemd-analyze", *words, unit], capture_output=True, text=True)
    return result.returncode, result.stdout + result.stderr


@needs_systemd
@pytest.mark.parametrize("name", ["windobs.service", "windobs@.service"])
def test_systemd_finds_no_fault_in_the_unit(tmp_path, name):
    status, output = analyze(tmp_path, name, "verify")
    assert status == 0 and "windobs" not in output, output


@needs_systemd
def test_systemd_rates_the_units_exposure_low(tmp_path):
    status, output = analyze(
        tmp_path, "windobs.service", "security", "--offline=true", "--threshold=30"
    )
    if "unrecognized option" in output:
        pytest.skip("needs systemd 250 or later")
    assert status == 0, output


def test_the_template_differs_from_the_unit_only_by_its_instance():
    template = (DEPLOY / "windobs@.service").read_text()
    settings = (re.findall(r"^[^#\n].*", text, re.M) for text in (UNIT, template))
    assert [ours for released, ours in zip(*settings, strict=True) if ours != released] == [
        "Description=windobs wind speed observer for %i",
        "ExecStart=/opt/windobs/current/bin/windobs run /etc/windobs/%i.toml",
        "SyslogIdentifier=windobs@%i",
        "StateDirectory=windobs/%i",
    ]


def test_the_unit_supervises_the_loop_and_leaves_it_what_it_needs():
    keys = dict(re.findall(r"^(\w+)=(.*)", UNIT, re.M))
    assert keys.items() >= {
        ("Type", "notify"),
        ("User", "windobs"),
        ("Restart", "always"),
        ("WatchdogSec", "5"),
        ("CacheDirectory", "windobs"),
        ("StateDirectory", "windobs"),
        ("LimitMEMLOCK", "infinity"),
        ("LimitRTPRIO", "99"),
        ("SupplementaryGroups", "dialout"),
    }
    harmful = {"MemoryDenyWriteExecute", "RestrictRealtime", "PrivateDevices", "ProtectClock"}
    assert not harmful & keys.keys()
