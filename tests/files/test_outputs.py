"""No command writes over the file that it was given to read."""

import shutil

import pytest

from windobs.cli import main
from windobs_design.turbine import DATA as TURBINES
from windobs_files.trace import DATA as TRACES


@pytest.mark.parametrize(
    ("command", "victim"),
    [
        ("design nrel5mw.toml -o nrel5mw.toml", "the turbine"),
        ("design nrel5mw.toml -o b.json --report nrel5mw_rotor.txt", "the rotor table"),
        ("design nrel5mw.toml -o b.json --save-turbine b.json", "the output of -o"),
        ("calibrate nrel5mw run.outb -o run.outb", "the trace"),
        ("simulate --wind-file run.outb -o run.outb", "the wind file"),
        ("plc run.outb -o run.outb --port 0 --now --end 1", "the trace"),
    ],
)
def test_an_output_that_would_replace_an_input_is_refused(
    tmp_path, monkeypatch, capsys, command, victim
):
    shutil.copytree(TURBINES, tmp_path, dirs_exist_ok=True)
    shutil.copy(TRACES / "nrel5mw_gust18.outb", tmp_path / "run.outb")
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    monkeypatch.chdir(tmp_path)
    assert main(command.split()) == 2
    assert f"would overwrite {victim}" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before
