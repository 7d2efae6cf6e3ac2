"""The CSV file that `windobs estimate` writes."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from windobs.estimate import RESULTS, STATUS_WORDS, Estimate, Quality, SensorStatus, reason_text
from windobs.signals import MONITORED
from windobs_files.trace import Array

# The observer's state, with its decimal places.
_STATE = {
    "state_torsion": 8,
    "state_rotor_speed": 6,
    "state_generator_speed": 6,
    "state_wind_speed": 4,
}
_PLACES = _STATE | {field: result.places for field, result in RESULTS.items()}
_DIAGNOSTIC = {*_STATE, *(field for field, result in RESULTS.items() if result.diagnostic)}
_COLUMNS = [field for field in Estimate._fields if field not in STATUS_WORDS[1:]]


def csv_blocks(
    chunks: Iterable[tuple[Array, NDArray[Any]]], diagnostics: bool = False
) -> Iterator[pa.Buffer]:
    """Turn times and estimates into a header and rows. A value that is not known is left empty.

    Spelling the numbers is slow, so a thread does it while the next chunk is made.
    """
    fields = [f for f in _COLUMNS if diagnostics or f not in _DIAGNOSTIC]
    with ThreadPoolExecutor(1) as pool:
        spelling = None
        for time, estimates in chunks:
            before = spelling
            spelling = pool.submit(_spell, time, estimates, fields, header=before is None)
            if before:
                yield before.result()
        if spelling:
            yield spelling.result()


def _spell(time: Array, estimates: NDArray[Any], fields: list[str], header: bool) -> pa.Buffer:
    names = ["time", *("sensor_faults" if field == "sensors" else field for field in fields)]
    columns = [pa.array(np.round(time, 9) if abs(time[0]) < 1e6 else time)]
    columns += [
        _faults(estimates) if field == "sensors" else _column(field, estimates[field])
        for field in fields
    ]
    text = pa.BufferOutputStream()
    if header:
        text.write(f"{','.join(names)}\n".encode())
    options = csv.WriteOptions(include_header=False, quoting_style="none", batch_size=4096)
    csv.write_csv(pa.table(columns, names=names), text, options)
    return text.getvalue()


def sensor_faults(estimate: Estimate) -> str:
    """Spell the signals that are wired but not sound, as `pitch:stuck|torsion:missing`."""
    statuses = ((name, estimate.status(name)) for name in MONITORED)
    sound = (SensorStatus.ABSENT, SensorStatus.OK)
    return "|".join(f"{name}:{s.name.lower()}" for name, s in statuses if s not in sound)


def _faults(estimates: NDArray[Any]) -> pa.Array:
    """Spell each stretch of equal statuses once."""
    changes = np.arange(len(estimates)) == 0
    for word in STATUS_WORDS:
        changes[1:] |= estimates[word][1:] != estimates[word][:-1]
    texts = [sensor_faults(Estimate(*row)) for row in estimates[changes].tolist()]
    return pa.array(texts).take(np.cumsum(changes) - 1)


_SPELLERS: dict[str, Callable[[int], str]] = {
    "quality": lambda quality: Quality(quality).name.lower(),
    "reason": reason_text,
}


def _column(field: str, values: NDArray[Any]) -> pa.Array:
    if field in _SPELLERS:
        codes = pa.array(values).dictionary_encode()
        return pa.array(map(_SPELLERS[field], codes.dictionary.to_pylist())).take(codes.indices)
    if values.dtype.kind != "f":
        return pa.array(values)
    with np.errstate(over="ignore"):
        rounded = np.round(values, _PLACES[field]) + 0.0  # The sum turns -0 into 0.
    return pa.array(rounded, mask=~np.isfinite(rounded))
