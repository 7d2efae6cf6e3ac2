"""The manual's pages, taken apart into prose, code blocks and commands."""

import re
import shlex
from pathlib import Path
from textwrap import dedent

import pytest

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
PAGES = [ROOT / "README.md", *sorted(DOCS.glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)

_BLOCK = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.S | re.M)
_STATEMENT = re.compile(r"^.*<<'END'\n(?s:.*?)^END$|^(?:.*\\\n)*.+", re.M)


def prose(page):
    return _BLOCK.sub("", page.read_text("utf-8"))


def blocks(page, language):
    found = _BLOCK.findall(page.read_text("utf-8"))
    return [dedent(text) for kind, text in found if kind == language]


def statements(page):
    """Each line of the shell examples. A here-document counts as one."""
    return [text for block in blocks(page, "sh") for text in _STATEMENT.findall(block)]


def arguments(statement):
    """What a statement passes to the windobs command, or None if it runs something else."""
    call = re.match(r"(?:sudo (?:-u \w+ )?)?windobs (.*)", statement.replace("\\\n", " "))
    return call and shlex.split(call[1].partition(" > ")[0], comments=True)
