"""The manual's links, flags and TOML examples are real, and its generated pages are current."""

import argparse
import re
import runpy
import tomllib
from functools import cache
from importlib import import_module

import pytest

from manual.pages import DOCS, ROOT, arguments, blocks, each_page, prose, statements
from windobs.cli import COMMANDS
from windobs.service.config import load_config
from windobs_design.turbine import TurbineFile, load_turbine
from windobs_hil.commands.bench import DEFAULT_PARTS, PARTS

FLAG = re.compile(r"(?<![\w-])--[a-z][a-z-]*")
MODULES = {
    name: import_module(f"{home}.commands.{name}") for name, (home, _) in COMMANDS.items()
} | {f"bench {name}": part for name, part in PARTS.items()}


@cache
def parser(command):
    made = argparse.ArgumentParser(command, allow_abbrev=False)
    MODULES[command].add_arguments(made)
    return made


@cache
def flags(command):
    return {flag for action in parser(command)._actions for flag in action.option_strings}


def split_command(words):
    """Return the command, with the benchmark's part, and its arguments."""
    command, *rest = words
    if command != "bench" or not rest:
        return command, rest
    if rest[0] in PARTS:
        return f"bench {rest[0]}", rest[1:]
    return f"bench {DEFAULT_PARTS[0]}", rest


def anchors(page):
    headings = re.findall(r"^#+ (.*)", prose(page), re.M)
    return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}


@each_page
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", prose(page)):
        target = page.parent / path if path else page
        assert target.exists(), path
        assert not anchor or anchor in anchors(target), f"{path}#{anchor}"


@each_page
def test_example_commands_parse(page):
    for words in filter(None, map(arguments, statements(page))):
        command, rest = split_command(words)
        parser(command).parse_args(rest)


@each_page
def test_the_prose_names_real_commands_and_flags(page):
    installer = set(FLAG.findall((ROOT / "deploy/install.sh").read_text()))
    for span in re.findall(r"`([^`]+)`", prose(page)):
        first, *words = span.split()
        if first == "windobs" and words and not words[0].startswith("-"):
            assert set(FLAG.findall(span)) <= flags(split_command(words)[0]), span
        elif first in COMMANDS or first.startswith(("--", "deploy/")):
            assert set(FLAG.findall(span)) <= installer.union(*map(flags, MODULES)), span


@each_page
def test_toml_examples_load(page, tmp_path):
    """A page's examples add up to a configuration, or each adds to a turbine file."""
    examples = blocks(page, "toml")
    if any("[source" in example for example in examples):
        (tmp_path / "all.toml").write_text("\n".join(examples), "utf-8")
        assert load_config(tmp_path / "all.toml").source.signals
    else:
        for example in examples:
            keys = load_turbine("nrel5mw").keys.model_dump() | tomllib.loads(example)
            assert TurbineFile.model_validate(keys) != load_turbine("nrel5mw").keys


@pytest.mark.parametrize("name", ["reference.md", "python.md"])
def test_generated_pages_are_current(name):
    write = runpy.run_path(str(DOCS / "generate.py"))["PAGES"][name]
    assert (DOCS / name).read_text("utf-8") == write(), "run make docs"
