"""What a wheel holds, and what each install can do."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from matplotlib.image import imread

ROOT = Path(__file__).parents[2]
PACKAGES = ("runtime/windobs", "design/windobs_design", "files/windobs_files", "hil/windobs_hil")
DESIGN_ONLY = ("cvxpy", "clarabel", "openfast_io", "pandas", "tomlkit")
HIL = ("jinja2", "matplotlib", "psutil", "pyarrow", "scipy", "tqdm")


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """A freshly built wheel, unpacked."""
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", folder]
    subprocess.run(build, cwd=ROOT, check=True, capture_output=True)
    with zipfile.ZipFile(next(folder.glob("*.whl"))) as wheel:
        wheel.extractall(folder / "site")
    return folder / "site"


def run_without(libraries, folder, command, site=""):
    """Run a command outside the checkout, as if the libraries were not installed."""
    (folder / "sitecustomize.py").write_text(
        "import sys\n"
        "class Hide:\n"
        "    def find_spec(name, *_):\n"
        f"        if name in {libraries!r}:\n"
        "            raise ModuleNotFoundError(name, name=name)\n"
        "sys.meta_path.insert(0, Hide)\n"
    )
    environment = os.environ | {"PYTHONPATH": f"{folder}{os.pathsep}{site}"}
    words = [sys.executable, "-m", "windobs", *command.split()]
    return subprocess.run(words, cwd=folder, env=environment, capture_output=True, text=True)


def test_the_wheel_holds_every_file_of_the_packages(installed):
    sources = {
        path.relative_to((ROOT / package).parent): path
        for package in PACKAGES
        for path in (ROOT / package).rglob("*")
        if path.is_file() and "__pycache__" not in path.parts
    }
    assert Path("windobs_files/data/nrel5mw_gust18.outb") in sources
    assert [name for name in sources if not (installed / name).is_file()] == []


@pytest.mark.parametrize(
    ("command", "extra"), [("demo", "hil"), ("hil", "hil"), ("estimate", "files"), ("bench", "all")]
)
def test_the_base_install_names_the_missing_extra(installed, tmp_path, command, extra):
    done = run_without(DESIGN_ONLY + HIL, tmp_path, command, installed)
    assert done.returncode == 2
    assert f"needs the extra '{extra}'" in done.stderr and "Traceback" not in done.stderr


@pytest.mark.parametrize(
    "command", ["simulate -o run.csv --duration 5", "campaign --help", "bench loop --help"]
)
def test_the_plant_and_the_live_benchmarks_need_no_solver(tmp_path, command):
    done = run_without(DESIGN_ONLY, tmp_path, command)
    assert done.returncode == 0, done.stderr


def test_the_demo_runs_with_the_hil_extra_alone(tmp_path):
    done = run_without(DESIGN_ONLY, tmp_path, "demo --lock-step")
    assert done.returncode == 0, done.stderr
    assert "error    RMS" in done.stdout and "lag      0." in done.stdout
    assert imread(tmp_path / "windobs-demo.png").std() > 0.05
