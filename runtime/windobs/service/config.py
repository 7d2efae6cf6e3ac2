"""The configuration of the service, which docs/configuration.md describes key by key."""

import math
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, PrivateAttr, field_validator, model_validator

from windobs.bundle import BUILT_IN, Bundle, load_bundle
from windobs.common.files import relative_to
from windobs.common.schema import Table, read_toml, validate
from windobs.common.security import Security
from windobs.errors import InputError
from windobs.publish.config import PublishConfig
from windobs.signals import ENCODERS, SLOWEST_PERIOD_S, missing_inputs
from windobs.sources.config import FAST_CYCLE_S, MAY_BE_SLOW, Source
from windobs.sources.points import Number

FORMAT_VERSION = 1
MAX_DEVICES = 8

# Neither a spreadsheet nor a log can take this for anything but a name.
_TURBINE_ID = re.compile(r"[^\W_][\w .:/-]{0,63}(?<! )")
DeviceName = Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]{1,40}$")]


class LoopConfig(Table):
    pace: Literal["clock", "source"] = "clock"
    rate_hz: Number | None = Field(default=None, ge=1 / SLOWEST_PERIOD_S, le=1000)
    priority: int = Field(default=0, ge=0, le=99, strict=True)
    cpus: tuple[Annotated[int, Field(ge=0, le=4095, strict=True)], ...] = ()
    lock_memory: bool = Field(default=False, strict=True)


class RecorderConfig(Table):
    folder: str = Field(min_length=1)
    max_mb: Number = Field(default=1000.0, ge=1, le=1e6)


class ServiceConfig(Table):
    """A whole file. Its paths are relative to `base_dir`."""

    format_version: int = Field(default=FORMAT_VERSION, strict=True)
    bundle: str = Field(default="nrel5mw", min_length=1)
    turbine_id: str = ""
    source: Source
    devices: dict[DeviceName, Source] = Field(default={}, max_length=MAX_DEVICES)
    loop: LoopConfig = LoopConfig()
    recorder: RecorderConfig | None = None
    publish: PublishConfig = PublishConfig()

    _path: Path = PrivateAttr(default=Path("windobs.toml"))

    @property
    def path(self) -> Path:
        return self._path

    @property
    def base_dir(self) -> Path:
        return self._path.absolute().parent

    @property
    def sources(self) -> dict[str, Source]:
        """Every device by its table's name. The first sets the pace."""
        return {"source": self.source} | {f"devices.{n}": d for n, d in self.devices.items()}

    @property
    def lock_step(self) -> bool:
        return self.loop.pace == "source"

    @property
    def recorder_folder(self) -> Path | None:
        return relative_to(self.base_dir, self.recorder.folder) if self.recorder else None

    def expiries(self, tables: Mapping[str, object]) -> dict[str, float]:
        """When our certificates in `tables` expire, by their full keys. This checks their files."""
        found: dict[str, float] = {}
        for name, table in tables.items():
            try:
                own = table.expiries(self.base_dir) if isinstance(table, Security) else {}
            except InputError as error:
                raise InputError(f"{self._path}: {name}: {error}") from None
            found |= {f"{name}.{key}": expires_at for key, expires_at in own.items()}
        return found

    def load_bundle(self) -> Bundle:
        built_in = self.bundle in BUILT_IN
        try:
            return load_bundle(self.bundle if built_in else relative_to(self.base_dir, self.bundle))
        except InputError as error:
            raise InputError(f"{self._path}: bundle: {error}") from None

    @field_validator("turbine_id", mode="before")
    @classmethod
    def _check_turbine_id(cls, name: Any) -> str:
        name = str(name) if type(name) is int else name  # Many farms number their turbines.
        if not isinstance(name, str) or (name and not _TURBINE_ID.fullmatch(name)):
            raise ValueError(
                'give a name such as "WTG07": a letter or digit, and then at most 63 more, '
                "with spaces or . : / - _ among them"
            )
        return name

    @field_validator("devices", mode="before")
    @classmethod
    def _check_named(cls, devices: Any) -> Any:
        if not isinstance(devices, dict) or "protocol" in devices:
            raise ValueError("give each device a table with a name, as [devices.encoders]")
        return devices

    @model_validator(mode="after")
    def _check_signals(self) -> Self:
        homes: dict[str, str] = {}
        for table, source in self.sources.items():
            for name in sorted(source.signals.keys() - {"counter"}):
                if homes.setdefault(name, table) != table:
                    raise ValueError(f"{name} is in both {homes[name]} and {table}")
        if missing := missing_inputs(homes):
            raise ValueError(f"source.signals: the observer needs {' and '.join(missing)}")
        if len(homes.keys() & ENCODERS) == 1:
            raise ValueError(f"source.signals: give both {' and '.join(ENCODERS)}, or neither")
        return self

    @model_validator(mode="after")
    def _check_pace(self) -> Self:
        if (cycle_s := self.source.cycle_s or 0) > SLOWEST_PERIOD_S:
            raise ValueError(
                f"source.cycle_s: {cycle_s:g} s is too slow for the observer, which needs a "
                f"sample every {SLOWEST_PERIOD_S:g} s; the key is in seconds"
            )
        longest_s = max(FAST_CYCLE_S, cycle_s, 1 / (self.loop.rate_hz or math.inf))
        for name, device in self.devices.items():
            fast = sorted(device.points.keys() - MAY_BE_SLOW)
            if fast and (device.cycle_s or 0) > longest_s:
                raise ValueError(
                    f"devices.{name}.cycle_s: {device.cycle_s:g} s is too slow for {fast[0]}, "
                    f"which must come every {longest_s:g} s; the key is in seconds"
                )
        if self.loop.pace == "source" and "counter" not in self.source.signals:
            raise ValueError('loop.pace: "source" needs a counter in source.signals')
        return self

    @model_validator(mode="after")
    def _check_serial_ports(self) -> Self:
        ports = [s.address for s in self.sources.values() if s.protocol.startswith("modbus-rtu")]
        for port in ports:
            if ports.count(port) > 1:
                raise ValueError(
                    f"two devices use {port}: put a bus in one table, and give each signal "
                    "its device_id"
                )
        return self


def load_config(path: str | Path) -> ServiceConfig:
    """Read and check a configuration, or raise an InputError that names the key and the cause."""
    data = read_toml(Path(path))
    version = data.get("format_version", FORMAT_VERSION)
    if isinstance(version, int) and version != FORMAT_VERSION:
        raise InputError(
            f"{path}: format_version {version!r} is unknown to this release, which reads "
            f"format {FORMAT_VERSION}"
        )
    config = validate(ServiceConfig, data, path)
    config._path = Path(path)
    if (folder := config.recorder_folder) and folder.is_file():
        raise InputError(f"{path}: recorder.folder: {folder} is a file, not a folder")
    return config
