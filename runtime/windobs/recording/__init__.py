"""The service's recordings: reading them in chunks, and replaying them.

for chunk, estimates in Recording(folder_or_file).replay(Observer(bundle)):
    ...  # chunk.rows["wind_speed"] was published; estimates["wind_speed"] is computed now.
"""

import base64
import logging
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from windobs.errors import InputError
from windobs.estimate import Estimate
from windobs.recording.format import SUFFIX, difference, is_recording, list_files, release
from windobs.recording.reading import CHUNK_ROWS, File, Warn, open_files, read_rows
from windobs.signals import INPUTS

if TYPE_CHECKING:
    from windobs.observer import Observer

__all__ = ["SUFFIX", "Chunk", "Recording", "is_recording", "list_files"]

# On a recording's time axis, one run of the service follows the other after this pause.
_PAUSE_S = 1.0

log = logging.getLogger("windobs.recording")


class Chunk(NamedTuple):
    """Consecutive published steps. Only the rows that are `fed` went through the observer.

    `time` never falls, not even across restarts of the service, whereas `rows["time"]` is exactly
    what the observer was given. `rows["measured_at"]` is the date, in seconds since 1970 (UTC).
    """

    time: NDArray[np.float64]
    rows: NDArray[Any]
    turbine_id: str = ""

    @property
    def inputs(self) -> dict[str, NDArray[np.float64]]:
        return {name: self.rows[name] for name in INPUTS if name in (self.rows.dtype.names or ())}


class Recording:
    """The service's recorded rows, from the `Path` of one file or of the recorder's folder.

    Damaged rows are left out. `warn` is called with a sentence about them, or else that is logged.
    """

    def __init__(self, path: Path, warn: Warn | None = None) -> None:
        self._warn = warn or log.warning
        self._files = open_files(path, self._warn)
        if not self._files:
            raise InputError(f"{path}: holds no recorded rows")
        self.rows = sum(file.rows for file in self._files)
        self.bundle_checksums = {file.head.bundle_checksum for file in self._files}
        self.turbine_ids = {file.head.turbine_id for file in self._files}
        recorded = {name for file in self._files for name in file.head.signals}
        self.signals = tuple(name for name in INPUTS if name in recorded)

    def chunks(self, size: int = CHUNK_ROWS) -> Iterator[Chunk]:
        """Yield the rows in pieces, each with the arrays `rows` and, by signal, `inputs`."""
        return (chunk for chunk, _ in self._walk(size))

    def replay(
        self, observer: "Observer", size: int = CHUNK_ROWS
    ) -> Iterator[tuple[Chunk, NDArray[Any]]]:
        """Yield each chunk with an estimate per row, as `Observer.run` returns them.

        With the bundle and the release that made the recording, these equal what was published,
        from the first row on. With others, the observer warms up where rows are missing.
        """
        for chunk, fresh_start in self._walk(size):
            if fresh_start:
                self._restore(observer, fresh_start)
            fed = chunk.rows["fed"]
            inputs = {name: values[fed] for name, values in chunk.inputs.items()}
            computed = observer.run(chunk.rows["time"][fed], **inputs)
            estimates = np.full(len(fed), np.array(tuple(Estimate()), computed.dtype))
            estimates["reason"] = chunk.rows["reason"]
            estimates[fed] = computed
            yield chunk, estimates

    def _walk(self, size: int) -> Iterator[tuple[Chunk, File | None]]:
        """Yield each chunk, and with it its file if it does not follow on the chunk before."""
        run, sequence, shift, latest = None, 0, 0.0, -np.inf
        for file in self._files:
            for index, rows in enumerate(read_rows(file, size, self._warn)):
                follows = file.head.run == run and rows["sequence"][0] == sequence + 1
                if run not in (None, file.head.run):
                    shift = latest + _PAUSE_S - rows["time"][0]
                time = np.fmax.accumulate(np.fmax(rows["time"] + shift, latest))
                run, sequence, latest = file.head.run, rows["sequence"][-1], time[-1]
                yield Chunk(time, rows, file.head.turbine_id), None if follows or index else file

    def _restore(self, observer: "Observer", file: File) -> None:
        observer.reset()
        head = file.head
        fits = (head.bundle_checksum, head.release) == (observer.bundle.checksum, release())
        if not (fits and head.state):
            return
        fresh = observer.save_state()
        unpacker = zlib.decompressobj()
        try:
            state = unpacker.decompress(base64.b64decode(head.state), len(fresh) + 1)
        except (ValueError, zlib.error):
            state = b""
        if len(state) == len(fresh) and unpacker.eof:
            observer.restore_state(difference(state, fresh))
        else:
            self._warn(f"{file.path}: line 2: the observer's state is damaged, so it warms up")
