"""The service under test: the real `windobs run`, from a configuration file."""

import json
import socket
import subprocess
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from windobs_hil.plc import to_toml
from windobs_hil.rig.processes import RigError, end, ending, spawn

LOOPBACK = "127.0.0.1"


@contextmanager
def reserved_port() -> Iterator[int]:
    """Yield a free port that a server may listen on, but that the system gives to nobody else."""
    with socket.socket() as holder:
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind((LOOPBACK, 0))
        yield holder.getsockname()[1]


def publish_table(ports: Mapping[str, int]) -> dict[str, Any]:
    """The `[publish]` table for servers on loopback, from their ports by name."""
    return {
        name: {"endpoint": f"opc.tcp://{LOOPBACK}:{port}"}
        if name == "opcua"
        else {"host": LOOPBACK, "port": port}
        for name, port in ports.items()
    }


class Service:
    """Runs within a `with` block, and keeps its files in `folder`."""

    def __init__(self, config: Mapping[str, Any], folder: Path) -> None:
        self.config_text = to_toml(config)
        self._config, self._log = folder / "windobs.toml", folder / "service.log"
        self._timing = folder / "timing.json"

    def __enter__(self) -> Self:
        self.start()
        return self

    def start(self) -> None:
        """Start the service, also again after `stop`."""
        self._config.write_text(self.config_text, encoding="utf-8")
        self._timing.unlink(missing_ok=True)
        run = ["run", str(self._config), "--timing", str(self._timing)]
        with self._log.open("wb") as log:
            words = [sys.executable, "-P", "-m", "windobs", *run]
            self.process = spawn("exec", words, stdout=log, stderr=subprocess.STDOUT)
        self._ended = False

    def __exit__(self, *_: object) -> None:
        if not self._ended:
            end(self.process)
            self._ended = True

    @property
    def log(self) -> list[str]:
        return self._log.read_text(encoding="utf-8", errors="replace").splitlines()

    def check(self) -> None:
        """Raise a RigError if the service has ended."""
        if self.process.poll() is not None:
            raise self.failure(ending(self.process.returncode))

    def stop(self) -> dict[str, Any]:
        """End the service as its supervisor would, and return the timing that it then writes."""
        self.check()
        self.__exit__()
        if self.process.returncode != 0 or not self._timing.exists():
            raise self.failure(f"{ending(self.process.returncode)} when asked to stop")
        return dict(json.loads(self._timing.read_text()))

    def failure(self, what: str) -> RigError:
        said = "".join(f"; its last words: {line}" for line in self.log[-1:])
        return RigError(f"the service {what}{said}")
