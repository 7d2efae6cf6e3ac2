"""The manual's examples run as written, in a scratch folder."""

import json
import re
import shutil
import subprocess
import sys
from contextlib import ExitStack, suppress
from pathlib import Path
from urllib.request import ProxyHandler, build_opener

import pytest

from manual.pages import DOCS, PAGES, ROOT, arguments, blocks, prose, statements
from models import write_model
from service.rig import wait_for
from windobs import Observer
from windobs.cli import main
from windobs_files.readers import read_trace, read_truth
from windobs_files.trace import locate
from windobs_hil.rig.processes import end, spawn
from windobs_hil.rig.service import reserved_port

# These take minutes or need a PLC, except for the integrator's example below.
NOT_RUN = {"bench", "campaign", "demo", "plc", "run", "check", "browse"}
# The tests of these commands run the manual's example.
NOT_RUN |= {"hil", "experiments", "export"}


def is_run(statement):
    if statement.startswith("cat >"):
        return True
    words = statement.startswith("windobs") and arguments(statement)
    return words and words[0] not in NOT_RUN and "--openfast" not in words


def write_log(name):
    trace = read_trace(path := locate("nrel5mw_gust18"))
    wind = read_truth(path).at(trace.time)
    columns = {"time": trace.time, "pitch [rad]": trace.pitch}
    columns |= {key: trace.signals[key] for key in ("generator_speed", "generator_torque")}
    columns |= {"u_hub": wind, "v_hub": 0 * wind, "cup_80m": wind}
    rows = (",".join(map(str, row)) for row in zip(*columns.values(), strict=True))
    Path(name).write_text("\n".join([",".join(columns), *rows]) + "\n")


def write_turbine(_):
    subprocess.run(statements(DOCS / "your-turbine.md")[0], shell=True, check=True)


# The files that a reader brings.
GIVEN = {
    "LOG.csv": write_log,
    "MAST.csv": write_log,
    "MODEL.fst": lambda name: write_model(Path()).rename(name),
    "BUNDLE.json": lambda name: shutil.copy(ROOT / "runtime/windobs/data/nrel5mw.json", name),
    "FOLDER": lambda name: shutil.copy(ROOT / "tests/samples/recording-v2.wrec", name),
    "turbine.toml": write_turbine,
}


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "page", [page for page in PAGES if any(map(is_run, statements(page)))], ids=lambda p: p.name
)
def test_commands_succeed_and_write_their_files(page):
    for statement in filter(is_run, statements(page)):
        if not (words := arguments(statement)):
            subprocess.run(statement, shell=True, check=True)
            continue
        outputs = re.findall(r" (?:-o|--report|--plot|--summary|--save-turbine) (\S+)", statement)
        for name in (GIVEN.keys() & words) - {*outputs}:
            if not Path(name).exists():
                GIVEN[name](name)
        assert main(words) == 0, statement
        assert all(Path(name).exists() for name in outputs), statement


@pytest.mark.parametrize(
    "page",  # The subscriber's example needs a server: see publish/test_manual.py.
    [page for page in PAGES if blocks(page, "python") and page.name != "subscribing.md"],
    ids=lambda page: page.name,
)
def test_python_examples_run(page, capsys):
    names = {}
    for example in blocks(page, "python"):
        exec(example, names)
    if page.name == "README.md":
        wind, is_good = capsys.readouterr().out.split()[:2]
        assert (float(wind), is_good) == (pytest.approx(18, abs=0.5), "True")


def test_the_integrator_gets_a_good_estimate(capsys):
    """Only the ports differ from the page's, since those may be taken."""
    page, config = DOCS / "commissioning.md", Path("plant.toml")
    plc, check, run = map(arguments, statements(page)[:3])
    Observer()  # A first compilation would outlast the waits below.
    with ExitStack() as stack, Path("log").open("wb") as log:

        def start(words):
            command = [sys.executable, "-m", "windobs", *words]
            stack.callback(end, process := spawn("exec", command, stderr=log))
            return process

        def status():
            with suppress(OSError), build_opener(ProxyHandler({})).open(url, timeout=5) as reply:
                return json.load(reply)
            return {}

        plc_process = start([*plc, "--port", "0"])
        wait_for(config.exists)
        ports = {old: stack.enter_context(reserved_port()) for old in ("4840", "5021", "8080")}
        old_ports = rf"\b({'|'.join(ports)})\b"
        config.write_text(re.sub(old_ports, lambda old: str(ports[old[0]]), config.read_text()))
        url = f"http://127.0.0.1:{ports['8080']}/status.json"

        assert main(check) == 0
        assert f"`{capsys.readouterr().out.splitlines()[-1]}`" in prose(page)
        start(run)
        wait_for(lambda: "estimate: good" in Path("log").read_text())
        assert wait_for(lambda: status().get("wind_speed")) == pytest.approx(18, abs=8)
        plc_process.terminate()
        wait_for(lambda: status().get("quality") == "bad")
