"""Finding and starting OpenFAST and TurbSim."""

import os
import re
import shutil
import subprocess
import threading
from collections.abc import Callable
from pathlib import Path

from windobs.errors import InputError

INSTALL = "conda install -c conda-forge openfast"
MESSAGE_LINES, MESSAGE_CHARACTERS = 12, 1500  # Of a failed program's output.

# The runs share the cores, so threads within one would only compete.
_ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
_UNBUFFERED = {"GFORTRAN_UNBUFFERED_PRECONNECTED": "y"}
_PROGRESS = re.compile(r"\s*Time: +(\d+) of")
_BACKTRACE = re.compile(r"\s*(#\d+ +0x|at \S+:\d+$|Backtrace for)")


class Programs:
    """The `openfast` on the path, and the `turbsim` beside it or on the path."""

    def __init__(self) -> None:
        self.openfast = _find("openfast", None)
        self.turbsim = _find("turbsim", self.openfast.resolve().parent)
        self._running: set[subprocess.Popen[str]] = set()
        self._lock, self._stopped = threading.Lock(), False

    def version(self) -> str:
        """OpenFAST's words on its release and build."""
        lines = self._start(self.openfast, "-v", Path.cwd()).communicate()[0].splitlines()
        return " ".join(line.strip() for line in lines if re.search("OpenFAST-|Precision", line))

    def run(
        self, program: Path, file: Path, reached: Callable[[float], None] | None = None
    ) -> None:
        """Run a program on its input file, and log it beside that. A failure quotes the program.

        `reached` is given the simulated time whenever the program reports it.
        """
        log, lines = file.with_suffix(".log"), list[str]()
        with self._start(program, file.name, file.parent) as process, log.open("w") as out:
            for line in process.stdout or ():
                out.write(line)
                if progress := _PROGRESS.match(line):
                    lines.clear()
                    if reached:
                        reached(float(progress[1]))
                elif line.strip() and not _BACKTRACE.match(line):
                    lines.append(" ".join(line.split()))
        if code := process.returncode:
            ending = f"was ended by signal {-code}" if code < 0 else "failed"
            said = " ".join(lines[-MESSAGE_LINES:])[-MESSAGE_CHARACTERS:]
            raise InputError(f"{program.name} {ending}. The end of {log}: {said}")

    def stop(self) -> None:
        """End the programs that run, and start no more."""
        with self._lock:
            self._stopped = True
            for process in self._running:
                process.kill()

    def _start(self, program: Path, argument: str, folder: Path) -> subprocess.Popen[str]:
        with self._lock:
            if self._stopped:
                raise InputError(f"{program.name} was not started, since the runs were stopped")
            try:
                process = subprocess.Popen(
                    [program, argument],
                    cwd=folder,
                    env=os.environ | _ONE_THREAD | _UNBUFFERED,
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    text=True,
                    errors="replace",
                )
            except OSError as error:
                raise InputError(f"{program}: cannot be started: {error.strerror}") from error
            self._running.add(process)
            return process


def _find(name: str, folder: Path | None) -> Path:
    found = (folder and shutil.which(name, path=folder)) or shutil.which(name)
    if not found:
        raise InputError(
            f"{name} is not on the path. Install the release that the model was written for, "
            f"with TurbSim: {INSTALL}"
        )
    return Path(found).absolute()
