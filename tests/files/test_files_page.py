import argparse
import re
from pathlib import Path

from windobs.common.units import UNITS
from windobs.signals import SIGNALS
from windobs_files.commands import estimate

PAGE = (Path(__file__).parents[2] / "docs/files.md").read_text("utf-8")


def row(first_cell):
    return next(line for line in PAGE.splitlines() if line.startswith(f"| {first_cell} |"))


def test_the_page_lists_each_signal_and_unit_as_declared():
    for signal in SIGNALS.values():
        if signal.name != "counter":
            line = row(f"`{signal.name}` | {signal.default_unit}")
            assert all(f"`{name}`" in line for name in signal.fast_channels + signal.aliases)
    for quantity in UNITS.keys() - {"count"}:
        assert all(f"`{unit}`" in row(quantity.replace("_", " ")) for unit in UNITS[quantity])


def test_the_page_names_the_options_that_exist():
    parser = argparse.ArgumentParser()
    estimate.add_arguments(parser)
    offered, named = (set(re.findall(r"--[a-z][a-z-]+", t)) for t in (parser.format_usage(), PAGE))
    assert offered == named
