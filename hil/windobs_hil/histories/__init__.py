"""Seeded random histories of faults: overlaps, dropouts, partial repairs and common causes.

    histories = Histories(own_records(), seed=0)
    observer = Observer("nrel5mw")
    for outcome in histories.failures(observer, range(1000)):
        print(outcome)  # With `history.spoiled` and `estimates` to look into.

`drawing.py` makes a history, `visibility.py` says what its signals show, and `outcome.py` measures
what the observer made of it.
"""

from collections.abc import Iterable, Iterator, Sequence

from windobs.bundle import load_bundle
from windobs.bundle.machine import Machine
from windobs.observer import Observer
from windobs_hil.histories.drawing import History, Stage, draw, stages_of
from windobs_hil.histories.outcome import Outcome, Tally, follow
from windobs_hil.records import Record, own_records

__all__ = ["Histories", "History", "Outcome", "Tally", "follow", "own_records"]


class Histories:
    """An endless list: the same records, seed and number always give the same history."""

    def __init__(
        self, records: Sequence[Record], machine: Machine | None = None, seed: int = 0
    ) -> None:
        self.machine, self.seed = machine or load_bundle().machine, seed
        self.stages: list[list[Stage]] = [stages_of(r, self.machine, seed) for r in records]

    def __getitem__(self, number: int) -> History:
        return draw(self.stages, self.machine, self.seed, number)

    def outcomes(self, observer: Observer, numbers: Iterable[int]) -> Iterator[Outcome]:
        """Run those histories."""
        return (follow(observer, self[number]) for number in numbers)

    def failures(self, observer: Observer, numbers: Iterable[int]) -> Iterator[Outcome]:
        """Run those histories, and yield the ones that were wrong or came back late."""
        return (o for o in self.outcomes(observer, numbers) if o.wrong or o.late)

    def tally(self, observer: Observer, numbers: Iterable[int]) -> Tally:
        """Run those histories, and each record without a fault."""
        tally = Tally()
        for outcome in self.outcomes(observer, numbers):
            tally.add(outcome)
        for stages in self.stages:
            for stage in stages:
                tally.add_healthy(observer, stage)
        return tally
