"""The detectors run as plain Python here, so that each can be tested without compiling it."""

import numpy as np
import pytest

from windobs import load_bundle
from windobs.checks.layout import CHECKS, load_checks
from windobs.kernel import jit
from windobs.kernel.inputs import FEEDBACK, INPUTS_RECORD


class Fields:
    """A numpy record, or an array of them, with its fields as attributes as in compiled code."""

    def __init__(self, memory):
        object.__setattr__(self, "memory", memory)

    def __getitem__(self, key):
        value = self.memory[key]
        return Fields(value) if value.dtype.names else value

    def __setattr__(self, name, value):
        self.memory[name] = value

    def __len__(self):
        return len(self.memory)

    __getattr__ = __getitem__


@pytest.fixture(autouse=True)
def uncompiled(monkeypatch):
    monkeypatch.setattr(jit._Inner, "__call__", lambda self, *args: self.py_func(*args))
    with np.errstate(all="ignore"):
        yield


@pytest.fixture
def new():
    return lambda dtype: Fields(np.zeros(1, dtype)[0])


@pytest.fixture
def checks(new):
    record = new(CHECKS)
    load_checks(record.memory, load_bundle())
    return record


@pytest.fixture
def inputs(new):
    return new(INPUTS_RECORD)


@pytest.fixture
def feedback(new):
    record = new(FEEDBACK)
    record.anemometer_gain, record.anemometer_gain_std = 1.0, 0.1
    return record
