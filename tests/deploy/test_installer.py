"""The installer's steps, offline under --root.

The releases are tiny wheels and systemctl is a script, because the real package takes most of a
minute to install and compile.
"""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pip
import pytest

from windobs.service.config import load_config

INSTALLER = Path(__file__).parents[2] / "deploy/install.sh"
PACKAGE = """
import os, pathlib
class InputError(Exception): ...
def Observer(bundle): pathlib.Path(os.environ["CACHE_DIRECTORY"], bundle).touch()
def main(): print("windobs VERSION")
"""
CONFIG = """
import pathlib, types, windobs
def load_config(path):
    if "refuse VERSION" in pathlib.Path(path).read_text():
        raise windobs.InputError(f"{path}: unknown key")
    return types.SimpleNamespace(load_bundle=lambda: "compiled VERSION")
"""
# The units in the file `active` are running. Release 3 does not start, nor release 5 as windobs@B.
SYSTEMCTL = """#!/bin/sh
running=$(ROOT/usr/local/bin/windobs --version | cut -d' ' -f2)
case $1 in
    is-active) grep -qx "$2" ROOT/../active && echo active ;;
    restart) shift; echo "$* $running" >> ROOT/restarts
        [ "$running" != 3 ] && [ "$* $running" != "windobs@B 5" ] ;;
esac
"""
# Makes environments without their own copy of pip, which is the slow part.
PYTHON = f"""#!/bin/sh
[ "$2" != venv ] || set -- "$@" --without-pip
exec '{sys.executable}' "$@"
"""


def write_wheel(folder, version):
    info = f"windobs-{version}.dist-info"
    files = {
        "windobs/__init__.py": PACKAGE,
        "windobs/config.py": CONFIG,
        f"{info}/METADATA": "Metadata-Version: 2.1\nName: windobs\nVersion: VERSION\n",
        f"{info}/WHEEL": "Wheel-Version: 1.0\nRoot-Is-Purelib: true\nTag: py3-none-any\n",
        f"{info}/entry_points.txt": "[console_scripts]\nwindobs = windobs:main\n",
        f"{info}/RECORD": "",
    }
    folder.mkdir(exist_ok=True)
    with zipfile.ZipFile(folder / f"windobs-{version}-py3-none-any.whl", "w") as wheel:
        for name, text in files.items():
            wheel.writestr(name, text.replace("VERSION", str(version)))
    return folder


@pytest.fixture
def root(tmp_path):
    return tmp_path / "root"


@pytest.fixture
def installer(tmp_path, root):
    for name, script in (("systemctl", SYSTEMCTL.replace("ROOT", str(root))), ("python", PYTHON)):
        (tmp_path / name).write_text(script)
        (tmp_path / name).chmod(0o755)
    (tmp_path / "active").write_text("windobs")
    (tmp_path / "pip").symlink_to(Path(pip.__file__).parent)
    names = {"SYSTEMCTL": tmp_path / "systemctl", "PYTHON": tmp_path / "python"}
    environment = {"PATH": os.environ["PATH"], "PYTHONPATH": tmp_path, **names}

    def run(*words, release=None):
        wheels = (
            ["--wheels", write_wheel(tmp_path / f"wheels{release}", release)] if release else []
        )
        command = [INSTALLER, "--root", root, *words, *wheels]
        result = subprocess.run(command, env=environment, capture_output=True, text=True)
        return result.returncode, result.stderr

    return run


def test_install_upgrade_and_roll_back(installer, root):
    def state():
        commands = (root / f"opt/windobs/{link}/bin/windobs" for link in ("current", "previous"))
        versions = [subprocess.check_output(each).split()[1] for each in commands if each.exists()]
        assert len(list((root / "opt/windobs/releases").iterdir())) == len(versions)
        return list(map(int, versions))

    config = root / "etc/windobs/windobs.toml"
    assert installer(release=1) == (0, "")
    assert state() == [1]
    assert 'protocol = "modbus-tcp"' in config.read_text()
    assert (root / "var/cache/windobs/compiled 1").exists()
    assert (root / "var/lib/windobs").is_dir()  # Or `check` finds the recorder's folder unwritable.
    unit = (root / "etc/systemd/system/windobs.service").read_text()
    assert f"ExecStart={root}/opt/windobs/current/bin/windobs run {config}\n" in unit

    config.write_text("refuse 4")
    assert installer(release=2) == (0, "")
    assert (state(), config.read_text()) == ([2, 1], "refuse 4")

    status, message = installer(release=3)
    assert (status, state()) == (2, [2, 1]) and "the release before is back" in message
    status, message = installer(release=4)
    assert (status, state()) == (2, [2, 1]) and "unknown key" in message

    assert installer("rollback") == (0, "")
    assert state() == [1, 2]
    assert (root / "restarts").read_text().split()[1::2] == ["2", "3", "2", "1"]


def test_several_turbines_are_added_and_upgraded_together(installer, root):
    assert installer(release=1) == installer("add", "A") == installer("add", "B") == (0, "")
    assert installer("add", "C") == (0, "") and "exists already" in installer("add", "A")[1]
    etc, units = root / "etc/windobs", root / "etc/systemd/system"
    configs = [load_config(etc / f"{name}.toml") for name in ("windobs", "A", "B", "C")]
    assert [config.turbine_id for config in configs] == ["", "A", "B", "C"]
    assert len({table.port for each in configs for table in each.publish.servers.values()}) == 12
    assert configs[1].recorder_folder == root / "var/lib/windobs/A/recordings"
    assert f"/bin/windobs run {etc}/%i.toml\n" in (units / "windobs@.service").read_text()

    (root.parent / "active").write_text("windobs@A\nwindobs@B")
    (etc / "turbine.toml").write_text("refuse 5, since it is no configuration")
    status, message = installer(release=5)
    assert status == 2 and "windobs@B did not start" in message
    restarts = (root / "restarts").read_text().splitlines()
    assert restarts == ["windobs@A 5", "windobs@B 5", "windobs@A windobs@B 1"]

    (units / "multi-user.target.wants").mkdir()
    (units / "multi-user.target.wants/windobs@C.service").symlink_to(units / "windobs@.service")
    (etc / "C.toml").write_text("refuse 2")
    status, message = installer(release=2)
    assert status == 2 and f"cannot start with {etc}/C.toml" in message


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["rollback"], "no release before"),
        (["--wheels", INSTALLER.parent], "holds no windobs wheel"),
        (["--wheels"], "needs a folder"),
        (["pack", INSTALLER.parent], "is not empty"),
        (["add", "WTG07"], "install this release first"),
        (["add", "../WTG07"], "letters, digits"),
        (["add", "recordings"], "letters, digits"),
        (["add"], "needs the turbine's name"),
        (["--force"], "unknown argument"),
    ],
)
def test_a_wrong_call_changes_nothing(installer, root, words, message):
    status, error = installer(*words)
    assert status == 2 and message in error
    assert not root.exists()
