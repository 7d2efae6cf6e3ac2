"""Copies of parts of an observer's state, for display and for fitting."""

from typing import Any

import numpy as np

from windobs.observer import Observer
from windobs.observer.step import CORE


def core_of(observer: Observer) -> Any:
    """A read-only copy of the kernel's record."""
    return np.frombuffer(observer.save_state(), CORE)[0]


def transfer_bins(observer: Observer) -> bytes:
    """The bins of the anemometer's transfer function, as `Snapshot.transfer` holds them."""
    return bytes(core_of(observer)["learned"]["transfer"]["bins"].tobytes())
