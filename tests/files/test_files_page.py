import argparse
import re
from pathlib import Path

from windobs.common.units import UNITS
from windobs_files.commands import estimate

PAGE = (Path(__file__).parents[2] / "docs/files.md").read_text("utf-8")


def test_the_page_lists_each_unit_as_declared():
    for quantity in UNITS.keys() - {"count", "flag"}:
        listed = re.search(rf"[-;] {quantity.replace('_', ' ')}: ([^;\n]*)", PAGE)[1]
        assert all(f"`{unit}`" in listed for unit in UNITS[quantity])


def test_the_page_names_the_options_that_exist():
    parser = argparse.ArgumentParser()
    estimate.add_arguments(parser)
    offered, named = (set(re.findall(r"--[a-z][a-z-]+", t)) for t in (parser.format_help(), PAGE))
    assert offered - {"--help", "--output"} == named
