"""Small traces, written in each format."""

import os
import struct
from functools import cache

import numpy as np

from windobs.common.units import DEG, RPM
from windobs.errors import InputError
from windobs.signals import SIGNALS, SPEEDS
from windobs_files.readers import ReadOptions, TraceStream, read_trace
from windobs_files.trace import DATA

GUST = DATA / "nrel5mw_gust18.outb"
TURBULENCE = DATA / "nrel5mw_turb18.outb"
LOGGED = (*SPEEDS, "generator_torque", "pitch", "torsion", "anemometer", "tower_acceleration")

CHANNELS = [("RotSpeed", "rpm"), ("GenTq", "kN-m"), ("BldPitch1", "deg")]
ROWS = np.array([[12.0 + i / 100, 43.0 - i / 10, 14.0 + i / 4] for i in range(10)])


def outb(file_id=2, channels=CHANNELS, rows=ROWS, start=5.0, step=0.05, steps=None, scales=None):
    """The bytes of a binary output file. `steps` is what its header claims."""
    width = 12 if file_id == 4 else 10
    data = struct.pack("<h", file_id) + (struct.pack("<h", width) if file_id == 4 else b"")
    data += struct.pack("<ii", len(channels), len(rows) if steps is None else steps)
    data += struct.pack("<dd", *((1e4, -2e9) if file_id == 1 else (start, step)))
    if file_id != 3:
        data += np.array(scales or [100.0] * len(channels), "<f4").tobytes()
        data += np.full(len(channels), -50, "<f4").tobytes()
    data += struct.pack("<i", 6) + b"a test"
    labelled = [("Time", "s"), *channels]
    for labels in ([name for name, _ in labelled], [f"({unit})" for _, unit in labelled]):
        data += b"".join(label.encode("latin-1").ljust(width)[:width] for label in labels)
    if file_id == 1:
        data += np.rint((start + step * np.arange(len(rows))) * 1e4 - 2e9).astype("<i4").tobytes()
    packed = rows.astype("<f8") if file_id == 3 else np.rint(rows * 100 - 50).astype("<i2")
    return data + packed.tobytes()


def read(folder, content, name="trace.csv", **options):
    """Save and read a file. Return the trace, and the warnings as one text."""
    path = folder / name
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    stream = TraceStream(path, ReadOptions(**options))
    return stream.read(), "\n".join(stream.notes)


@cache
def turbulence():
    """The drivetrain's columns of the shipped turbulent run, in the default units."""
    trace = read_trace(TURBULENCE)
    return {"time": trace.time} | {n: trace.signals[n] / SIGNALS[n].to_si() for n in LOGGED}


def save_turbulence(path, rows=slice(6000), **changed):
    """Write a clean CSV. A keyword replaces a whole column, or with None leaves it out."""
    columns = {k: v[rows] for k, v in (turbulence() | changed).items() if v is not None}
    table = np.column_stack(list(columns.values()))
    np.savetxt(path, table, "%.10g", ",", header=",".join(columns), comments="")
    return path


def die_on_b(job):
    """Work for a batch. It stands here because a new process must be able to import it."""
    if job.trace.name == "b":
        os._exit(1)
    raise InputError(job.trace.name)


def assert_is_rows(trace, count=None, start=5.0):
    """Check that a trace holds ROWS, in SI."""
    rows = ROWS[:count]
    np.testing.assert_allclose(trace.time, start + 0.05 * np.arange(len(rows)), atol=1e-6)
    np.testing.assert_allclose(trace.signals["rotor_speed"], rows[:, 0] * RPM)
    np.testing.assert_allclose(trace.signals["generator_torque"], rows[:, 1] * 1e3)
    np.testing.assert_allclose(trace.signals["pitch"], rows[:, 2] * DEG)
