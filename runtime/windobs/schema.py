"""Validation of users' TOML files, with messages that name the key and the cause."""

import tomllib
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from windobs.errors import InputError, suggest
from windobs.files import read_text

M = TypeVar("M", bound=BaseModel)


class Table(BaseModel):
    """A frozen table of keys. An unknown key is an error that suggests the nearest known one."""

    model_config = ConfigDict(
        frozen=True, extra="forbid", allow_inf_nan=False, hide_input_in_errors=True
    )

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            for key in data:
                if key not in cls.model_fields:
                    raise ValueError(f"unknown key {key!r}: {suggest(key, cls.model_fields)}")
        return data


def validate(model: type[M], data: Any, origin: object) -> M:
    """Build `model` from `data`, or raise an InputError that starts with `origin`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        problems = [
            ": ".join(filter(None, (".".join(map(str, problem["loc"])), _cause(problem["msg"]))))
            for problem in error.errors()[:3]
        ]
        raise InputError(f"{origin}: {'; '.join(problems)}") from None


def _cause(message: str) -> str:
    return "is missing" if message == "Field required" else message.removeprefix("Value error, ")


def read_toml(path: Path) -> dict[str, Any]:
    """Parse a TOML file of at most 1 MiB, however it was saved."""
    try:
        return tomllib.loads(read_text(path, limit=2**20))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: not valid TOML: {error}") from None
