"""An OpenFAST model's files, and an edited copy of them. The user's own files are only read."""

import glob
import hashlib
import os
import re
import shutil
from collections.abc import Iterator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

from windobs.common.files import relative_to
from windobs.errors import InputError
from windobs_design import rosco
from windobs_design.fast_input import InputFile, is_file
from windobs_design.openfast import BY_LIBRARY

MAX_FILES, MAX_BYTES = 2000, 2**28  # Of a model, without its wind.
MAX_SCANNED_BYTES = 2**19  # A larger file is data, and names no further files.

# The files that a run edits, by the name under which the main file lists them.
MAIN, CONTROLLER = "main", "DLL_InFile"
_MODULES = {
    "EDFile": "an ElastoDyn input file",
    "InflowFile": "an InflowWind input file",
    "AeroFile": "an AeroDyn input file",
    "ServoFile": "a ServoDyn input file",
}
_CONTROL_MODES = ("PCMode", "VSContrl", "YCMode", "HSSBrMode")
_LIBRARIES = (".so", ".dll", ".dylib")
_RESULTS = (".out", ".outb", ".log", ".sum", ".ech", ".dbg")  # Of the user's own runs.
_FIRST_VALUE = re.compile(r"""(?m)^[ \t]*@?(?:"([^"\n]+)"|'([^'\n]+)'|([^\s"'!#]*[a-zA-Z]\S*))""")
_OUTPUT_LIST = re.compile(r"(?ims)^([ \t]*OutList\w*\b[^\n]*\n).*?^(?=\W{0,2}END)")

Values = Mapping[str, object]


class Model:
    """The files that a main input file leads to.

    `controller` replaces the library that ServoDyn names. If that one is absent and its input is
    ROSCO's, the library of the installed `rosco` package is taken, with a note. `aside` are
    files that belong to the model only if it names them, such as our own results.
    """

    def __init__(
        self, path: Path, controller: Path | None = None, aside: Sequence[Path] = ()
    ) -> None:
        main = InputFile(path, "an OpenFAST main input file (.fst)")
        for switch, module in (("CompAero", "AeroDyn"), ("CompServo", "ServoDyn")):
            if not main.number(switch):
                raise InputError(f"{path}: {switch} is 0, but a run in turbulence needs {module}")
        self.path, self.notes = path, list[str]()
        self.inputs = {MAIN: main} | {
            name: InputFile(main.file(name), kind) for name, kind in _MODULES.items()
        }
        self.notes += _remarks(self.inputs["EDFile"])
        self.library: Path | None = None
        servo, extra = self.inputs["ServoFile"], list[Path]()
        if any(servo.number(mode, 0) == BY_LIBRARY for mode in _CONTROL_MODES):
            settings = servo.linked(CONTROLLER, "the controller's input file")
            if settings and "WE_Mode" in settings:
                self.inputs[CONTROLLER] = settings
            elif settings:  # Another controller may open files beside its input by fixed names.
                others = set(map(_plain, settings.path.parent.iterdir())) - set(map(_plain, aside))
                extra = [f for f in others if _is_small(f) and f.suffix.lower() not in _RESULTS]
            self.library = self._library(controller)
        elif controller:
            raise InputError(f"{servo.path}: uses no controller library, so none can be given")
        self.files = self._all_files(extra)
        self._root = Path(os.path.commonpath([file.parent for file in self.files]))

    def fingerprint(self) -> str:
        """Changes when the content of any file of the model does."""
        files = [*self.files.values(), *filter(None, [self.library])]
        digests = sorted(hashlib.sha256(file.read_bytes()).digest() for file in files)
        return hashlib.sha256(b"".join(digests)).hexdigest()

    def copy(
        self, folder: Path, values: Mapping[str, Values], outputs: Mapping[str, Sequence[str]]
    ) -> Path:
        """Copy the model with its layout, and return the copy of its main file.

        `values` and `outputs` give new values and output channels for each file in `inputs`. A
        value that a file lacks is skipped, since the releases of OpenFAST differ.
        """

        def copy_of(path: Path) -> Path:
            return folder.absolute() / _plain(path).relative_to(self._root)

        def link(origin: str, target: Path) -> Path:
            return Path(os.path.relpath(copy_of(target), copy_of(self.inputs[origin].path).parent))

        for place, source in self.files.items():
            copy_of(place).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy_of(place))
        links: dict[str, dict[str, object]] = {
            MAIN: {name: link(MAIN, self.inputs[name].path) for name in _MODULES},
            "ServoFile": {"DLL_FileName": self.library} if self.library else {},
        }
        if CONTROLLER in self.inputs:
            links["ServoFile"][CONTROLLER] = link("ServoFile", self.inputs[CONTROLLER].path)
            if table := self._rotor_table():
                links[CONTROLLER] = {"PerfFileName": link(CONTROLLER, table)}
        for name, file in self.inputs.items():
            text = file.edited({**links.get(name, {}), **values.get(name, {})})
            if name in outputs:
                text = _with_outputs(text, outputs[name])
            copy_of(file.path).write_text(text, encoding="utf-8")
        return copy_of(self.path)

    def _library(self, given: Path | None) -> Path:
        servo = self.inputs["ServoFile"]
        named = given or servo.file("DLL_FileName")
        if is_file(named):
            return named.resolve()
        if given:
            raise InputError(f"--controller {given}: there is no such file")
        if CONTROLLER in self.inputs and (installed := installed_rosco()):
            self.notes.append(f"{servo.path}: there is no {named}, so {installed} is used")
            return installed
        advice = ", or run: pip install --no-deps rosco" if CONTROLLER in self.inputs else ""
        raise InputError(
            f"{servo.path}: DLL_FileName: there is no {named}. Name the controller's library with "
            f"--controller{advice}"
        )

    def _rotor_table(self) -> Path | None:
        return rosco.table_of(self.inputs[CONTROLLER], [self.path.parent], [])

    def _all_files(self, extra: list[Path]) -> dict[Path, Path]:
        """Each file's plain absolute path, and the path by which it is read."""
        waiting = [*(file.path for file in self.inputs.values()), *extra]
        if CONTROLLER in self.inputs and (table := self._rotor_table()):
            waiting.append(table)
        found: dict[Path, Path] = {}
        size = 0
        while waiting:
            path = waiting.pop()
            if _plain(path) in found or path.suffix.lower() in _LIBRARIES:
                continue
            found[_plain(path)] = path
            size += path.stat().st_size
            if len(found) > MAX_FILES or size > MAX_BYTES:
                raise InputError(
                    f"{self.path}: the model exceeds the limit of {MAX_FILES} files or "
                    f"{MAX_BYTES >> 20} MB"
                )
            # The model's own wind is replaced, so the files that InflowWind names stay behind.
            if _is_small(path) and _plain(path) != _plain(self.inputs["InflowFile"].path):
                waiting += _named_files(path)
        return found


def installed_rosco() -> Path | None:
    """The controller library of the `rosco` package, which is found without importing it."""
    spec = find_spec("rosco")
    folders = (spec and spec.submodule_search_locations) or []
    found = (Path(folder, "lib", f"libdiscon{end}") for folder in folders for end in _LIBRARIES)
    return next(filter(is_file, found), None)


def _remarks(elastodyn: InputFile) -> Iterator[str]:
    if not elastodyn.flag("TwFADOF1", True):
        yield f"{elastodyn.path}: TwFADOF1 is false, so the fit will take the tower as rigid"


def _plain(path: Path) -> Path:
    return Path(os.path.abspath(path))


def _is_small(path: Path) -> bool:
    return is_file(path) and path.stat().st_size <= MAX_SCANNED_BYTES


def _named_files(path: Path) -> Iterator[Path]:
    """The files that the first value of any line names, whole or as a root such as WAMIT's."""
    text = path.read_bytes().decode(errors="replace").replace("\0", "")
    for double, single, bare in set(_FIRST_VALUE.findall(text)):
        named = relative_to(path.parent, double or single or bare)
        if is_file(named):
            yield named
        elif not bare and named.name:
            yield from filter(is_file, map(Path, glob.glob(f"{glob.escape(str(named))}.*")))


def _with_outputs(text: str, channels: Sequence[str]) -> str:
    """Put the channels into the first list of outputs, and empty the lists of nodal outputs."""
    lists = iter(["".join(f'"{channel}"\n' for channel in channels)])
    return _OUTPUT_LIST.sub(lambda found: found[1] + next(lists, ""), text)
