import errno
import os
import threading
from pathlib import Path

import numpy as np
import pytest

from service.rig import program, wait_for
from windobs.errors import InputError
from windobs.estimate import Estimate, Reason
from windobs.observer import Observer
from windobs.recording import Recording, is_recording, list_files
from windobs.service import recorder as recorder_module
from windobs.service.recorder import Recorder
from windobs.signals import INPUTS

SAMPLE = Path(__file__).parents[1] / "samples" / "recording-v1.wrec"


class Session:
    """Feeds an observer and a recorder as the loop does, with a stale spell every 20 s."""

    def __init__(self, folder, max_bytes=10**8, turbine_id=""):
        signals = program().trace.signals
        self.samples = np.column_stack(
            np.broadcast_arrays(*(signals.get(n, np.nan) for n in INPUTS))
        )
        self.observer, self.steps = Observer(), 0
        self.recorder = Recorder(folder, max_bytes, tuple(signals), self.observer, turbine_id)

    def play(self, count):
        for step in range(self.steps, self.steps + count):
            time, sample = step * 0.01, tuple(self.samples[step % len(self.samples)].tolist())
            fed = step % 2000 < 1950
            estimate = self.observer.feed(time, sample) if fed else Estimate(reason=Reason.STALE)
            self.recorder.add(step + 1, 1.7e9 + time, time, fed, sample, estimate)
        self.steps += count


def record(folder, count, **keys):
    session = Session(folder, **keys)
    with session.recorder:
        session.play(count)
    session.recorder._thread.join()
    return list_files(folder)


def replayed_exactly(path, size=1000):
    """Assert that a replay gives what was recorded, bit for bit, and return the rows."""
    chunks, estimates = zip(*Recording(path).replay(Observer(), size), strict=True)
    rows, estimates = np.concatenate([chunk.rows for chunk in chunks]), np.concatenate(estimates)
    for name in ("wind_speed", "wind_speed_std", "quality", "reason", "sensors"):
        np.testing.assert_array_equal(estimates[name], rows[name])
    assert (np.diff(np.concatenate([chunk.time for chunk in chunks])) >= 0).all()
    return rows


def test_format_1_opens():
    recording = Recording(SAMPLE)
    assert recording.signals == ("generator_speed", "generator_torque", "pitch")
    ((chunk, estimates),) = recording.replay(Observer())
    assert chunk.rows["fed"].tolist() == [False, True, True, True, False]
    assert chunk.inputs["generator_torque"][1:4].tolist() == [43_000, 43_001, 43_002]
    assert chunk.rows["wind_speed"][2] == 18.5
    assert estimates["reason"][[0, 4]].tolist() == [Reason.STALE, Reason.STOPPED]


def test_the_folder_keeps_its_limit_and_what_is_left_replays_exactly(tmp_path):
    (tmp_path / "notes.txt").write_text("not ours")
    files = record(tmp_path, 20_000, max_bytes=10**6)
    assert 0.6e6 < sum(file.stat().st_size for file in files) <= 1e6
    rows = replayed_exactly(tmp_path)
    assert rows["sequence"][0] > 1 and rows["sequence"][-1] == 20_000
    assert replayed_exactly(files[-2])["quality"].min() == 0
    assert (tmp_path / "notes.txt").exists() and not is_recording(tmp_path / "notes.txt")


def test_a_restart_of_the_service_continues_the_recording(tmp_path):
    record(tmp_path, 800)
    record(tmp_path, 900)
    assert len(replayed_exactly(tmp_path)) == 1700


@pytest.mark.parametrize(("cut", "zeros", "rows"), [(5, 0, 99), (5, 4096, 99), (0, 4096, 99)])
def test_a_kill_or_a_power_cut_costs_only_the_end(tmp_path, cut, zeros, rows):
    (file,) = record(tmp_path, 100)
    data = file.read_bytes()
    file.write_bytes(data[: len(data) - cut] + bytes(zeros))
    file.with_name("windobs-00000002.wrec").write_bytes(data[:30])
    assert len(replayed_exactly(tmp_path)) == rows


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: data.replace(b"recording 3", b"recording 4"), "format '4' is unknown"),
        (lambda data: data.replace(b"\n", b"\r\n"), "copied as text"),
        (lambda data: data[:100], "line 2: the header is damaged"),
        (lambda data: data.replace(b'"pitch"', b'"time"'), "line 2: signals"),
        (lambda data: b"time,pitch\n", "not a windobs recording"),
    ],
)
def test_a_file_without_a_usable_header_is_refused(tmp_path, spoil, message):
    (file,) = record(tmp_path, 100)
    file.write_bytes(spoil(file.read_bytes()))
    with pytest.raises(InputError, match=message):
        replayed_exactly(file)


def read(path, size=1000):
    warnings = []
    chunks = Recording(path, warnings.append).chunks(size)
    return np.concatenate([chunk.rows for chunk in chunks]), warnings


@pytest.mark.parametrize("filling", [b"\0", b"\xff"])
@pytest.mark.parametrize("sector", [512, 4096])
def test_a_lost_sector_anywhere_costs_only_its_own_rows(tmp_path, sector, filling):
    """Each sector in turn of the middle file, with those of its header."""
    files = record(tmp_path, 450, max_bytes=160_000)
    whole, warnings = read(tmp_path)
    assert len(files) >= 3 and len(whole) == 450 and not warnings
    data = files[1].read_bytes()
    for start in range(0, len(data) - sector, sector):
        files[1].write_bytes(data[:start] + filling * sector + data[start + sector :])
        rows, warnings = read(tmp_path, size=7)
        assert rows.tobytes() == whole[rows["sequence"] - 1].tobytes()
        assert 450 - len(rows) <= sector // whole.itemsize + 3
        assert warnings and all(files[1].name in warning for warning in warnings)


def test_the_replay_goes_on_after_damage_and_the_log_counts_the_rows(tmp_path, caplog):
    (file,) = record(tmp_path, 1900)
    data = file.read_bytes()
    file.write_bytes(data[:40960] + bytes(4096) + data[45056:])
    ((chunk, estimates),) = Recording(file).replay(Observer())
    assert f"so {1900 - len(estimates)} of its 1,900 rows are left out" in caplog.text
    assert estimates["quality"][-1] == 0
    assert estimates["wind_speed"][-1] == pytest.approx(chunk.rows["wind_speed"][-1], abs=0.3)


def test_a_file_without_header_is_not_read_by_that_of_another_run(tmp_path):
    record(tmp_path, 100)
    _, second = record(tmp_path, 200)
    second.write_bytes(bytes(512) + second.read_bytes()[512:])
    rows, [warning] = read(tmp_path)
    assert len(rows) == 100 and "the whole file is left out" in warning


def test_a_damaged_state_costs_a_warm_up(tmp_path, caplog):
    (file,) = record(tmp_path, 100)
    file.write_bytes(file.read_bytes().replace(b'"state":"', b'"state":"AAAA'))
    assert len(replayed_exactly(file)) == 100 and "state is damaged" in caplog.text


def test_dates_and_the_turbine_are_kept(tmp_path):
    record(tmp_path, 10, turbine_id="WTG07")
    record(tmp_path, 10)
    recording = Recording(tmp_path)
    first, second = recording.chunks()
    assert (first.turbine_id, second.turbine_id) == ("WTG07", "")
    assert recording.turbine_ids == {"WTG07", ""}
    assert first.rows["measured_at"] == pytest.approx(1.7e9 + np.arange(10) / 100, abs=1e-6, rel=0)


def test_a_full_disk_loses_rows_and_recording_resumes(tmp_path, monkeypatch, caplog):
    full, refusals, append = threading.Event(), [], Recorder._append

    def append_unless_full(recorder, data):
        append(recorder, data[:10] if full.is_set() else data)
        if full.is_set():
            refusals.append(data)
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    monkeypatch.setattr(Recorder, "_append", append_unless_full)
    monkeypatch.setattr(recorder_module, "_RETRY_S", 0.0)
    session = Session(tmp_path)
    with session.recorder:
        session.play(1000)
        wait_for(lambda: sum(file.stat().st_size for file in tmp_path.iterdir()) > 50_000)
        full.set()
        wait_for(lambda: session.play(1) or len(refusals) >= 3)
        full.clear()
        wait_for(lambda: session.play(1) or not session.recorder._problem)
        session.play(100)
    session.recorder._thread.join()
    rows = replayed_exactly(tmp_path)
    assert len(rows) < session.steps == rows["sequence"][-1]
    assert len(list_files(tmp_path)) == 2
    assert caplog.text.count("No space left") == 1


def test_a_disk_that_hangs_holds_up_nothing_and_costs_bounded_memory(tmp_path, monkeypatch):
    release, append = threading.Event(), Recorder._append
    monkeypatch.setattr(Recorder, "_append", lambda *args: release.wait() and append(*args))
    monkeypatch.setattr(recorder_module, "_MAX_WAITING_ROWS", 500)
    session = Session(tmp_path)
    with session.recorder:
        session.play(3000)
        assert len(session.recorder._queue) <= 501
        release.set()
        wait_for(lambda: not session.recorder._queue)
        session.play(100)
    session.recorder._thread.join()
    rows = replayed_exactly(tmp_path)
    assert len(rows) < 2000 and rows["sequence"][-1] == 3100
