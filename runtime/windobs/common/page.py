"""Self-contained HTML pages: their shell, their style and their figures.

The reports of both extras build on this. jinja2 and matplotlib come with either extra, and are
imported on first use.
"""

import base64
import io
import platform
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import TYPE_CHECKING, Any

from windobs import __version__
from windobs.common.files import atomic_path, write_atomically
from windobs.errors import InputError, printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Told apart by colour-blind readers too (Okabe and Ito).
INK, GREY = "#1b2430", "#8a94a0"
BLUE, GREEN, AMBER, RED, PURPLE = "#0072b2", "#009e73", "#e69f00", "#d55e00", "#a4508b"
FIGURE_WIDTH_IN = 10.0
PICTURE_FORMATS = ("png", "svg", "pdf")

_TEMPLATES = Path(__file__).parent / "templates"
_STYLE: Any = {
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": f"cycler(color={[BLUE, RED, GREEN, AMBER, PURPLE, GREY]})",
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
    "font.size": 9,
    "grid.color": "#e6e9ed",
    "legend.frameon": False,
    "lines.linewidth": 1.1,
    "svg.hashsalt": "windobs",
    "text.color": INK,
}


@contextmanager
def figure(height_in: float) -> Iterator["Figure"]:
    """Yield a page-wide figure. Draw on it, and call `embed`, inside the block."""
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]):
        yield Figure(figsize=(FIGURE_WIDTH_IN, height_in), layout="constrained")


def embed(drawing: "Figure") -> str:
    """Return a figure as the `src` of an image."""
    svg = io.BytesIO()
    drawing.savefig(svg, format="svg", metadata={"Date": None, "Creator": None})
    return "data:image/svg+xml;base64," + base64.b64encode(svg.getvalue()).decode()


def picture_format(path: Path) -> str:
    """The format that a file's name asks for."""
    if (suffix := path.suffix.lower().removeprefix(".")) not in PICTURE_FORMATS:
        raise InputError(f"{path}: a picture's name ends in one of .{', .'.join(PICTURE_FORMATS)}")
    return suffix


def save_picture(drawing: "Figure", path: Path) -> None:
    """Write a figure atomically, in the format that the name asks for."""
    with atomic_path(path) as temporary:
        drawing.savefig(temporary, format=picture_format(path), dpi=110)


def versions(*libraries: str) -> dict[str, str]:
    """The versions of windobs, Python and the named libraries."""
    found = {name: metadata.version(name) for name in libraries}
    return {"windobs": __version__, "Python": platform.python_version(), **found}


def write_page(path: Path, template: Path, *folders: Path, **context: Any) -> None:
    """Render `template` with every value escaped, and write it atomically.

    The template extends "page.html", fills its block `body`, and may import the macros of
    "parts.html" or of a file in `folders`. The shell shows `title` and `subtitle`.
    """
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader([template.parent, *folders, _TEMPLATES]),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        finalize=lambda value: printable(value) if type(value) is str else value,
    )
    written = datetime.now(UTC).strftime("%Y-%m-%d %H:%M UTC")
    page = environment.get_template(template.name)
    write_atomically(path, page.render(written=written, version=__version__, **context))
