"""The service's recordings as a table of inputs."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from windobs.recording import Recording
from windobs.signals import si_unit
from windobs_files.readers.table import Block, Column, Table


class RecordingTable(Table):
    """One recorded file or a recorder's folder. A step without a fresh sample has no values."""

    def __init__(self, path: Path) -> None:
        super().__init__(path)
        self.recording = Recording(path, warn=self.note)
        self.columns = [Column(name, si_unit(name)) for name in ("time", *self.recording.signals)]
        self.columns.append(Column("measured_at", "s"))
        if len(self.recording.turbine_ids) == 1:
            (self.turbine,) = self.recording.turbine_ids
        else:
            self.note("was recorded under several turbine_ids, which run on as one trace")
        self.aligned, self.zoned, self.dates = True, True, len(self.columns) - 1

    def blocks(self, wanted: Sequence[int], time: int | None) -> Iterator[Block]:
        rows = 0
        for chunk in self.recording.chunks():
            fed = chunk.rows["fed"]
            inputs = (chunk.inputs.get(name, np.nan) for name in self.recording.signals)
            values = [chunk.time, *(np.where(fed, signal, np.nan) for signal in inputs)]
            values.append(chunk.rows["measured_at"])
            rows += len(fed)
            self.progress = rows / self.recording.rows
            yield {index: values[index] for index in wanted}
