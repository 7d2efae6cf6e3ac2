"""The reads that fetch a Modbus device's signals, and the smaller ones that can replace each."""

import math
import struct
from collections.abc import Collection, Iterator, Mapping
from operator import itemgetter

from windobs.signals import missing_inputs
from windobs.sources import registers
from windobs.sources.config import ModbusSource, signal_of
from windobs.sources.modbus_wire import READ_FUNCTIONS, read_request
from windobs.sources.points import BIT_TABLES, Register


class Block:
    """One read of neighbouring points, with the record of its failures.

    It is `required` if a sample is of no use without it. While it is `split`, its `parts` are read
    in its place.
    """

    def __init__(
        self, bank: tuple[int, str], points: Mapping[str, Register], signals: Collection[str]
    ) -> None:
        self.bank, self.points = bank, points
        start = min(point.address for point in points.values())
        stop = max(point.span.stop for point in points.values())
        self.request = read_request(bank[0], READ_FUNCTIONS[bank[1]], start, stop - start)
        own = {signal_of(name) for name in points}
        self.required = "counter" in own or (
            missing_inputs(set(signals) - own) != missing_inputs(signals)
        )
        self.parts = [Block(bank, part, signals) for part in _divide(points)]
        self.split = self.has_answered = False
        self.problem = ""  # Why the latest try failed.
        self.pause_s, self.retry_at = 0.0, -math.inf
        self._holds_bits = bank[1] in BIT_TABLES
        # One lookup puts the reply's bytes into big-endian order, and one format reads them all.
        places = [
            2 + 2 * (point.address - start) + place
            for point in points.values()
            for place in registers.byte_places(point.type, point.order)
        ]
        self._reorder = itemgetter(*places)
        codes = "".join(registers.CODES[point.type] for point in points.values())
        self._unpack = struct.Struct(f">{codes}").unpack

    def decode(self, reply: bytes) -> Iterator[tuple[str, float]]:
        """Return each point's name and raw number."""
        if self._holds_bits:
            bits, start = int.from_bytes(reply[2:], "little"), self.request.address
            return ((name, bits >> p.address - start & 1) for name, p in self.points.items())
        return zip(self.points, self._unpack(bytes(self._reorder(reply))))  # noqa: B905 (slower)

    def in_use(self) -> list["Block"]:
        """This block, or what is read in its place."""
        return [b for part in self.parts for b in part.in_use()] if self.split else [self]

    def to_retry(self) -> list["Block"]:
        """The failed reads worth trying again. A split one is, once all of its parts answer."""
        if self.split and (failed := [b for part in self.parts for b in part.to_retry()]):
            return failed
        return [self] if self.problem else []


def plan(config: ModbusSource, signals: Collection[str], max_gap: int) -> list[Block]:
    """Group a device's points into few blocks. `signals` are those of all devices."""
    banks: dict[tuple[int, str], dict[str, Register]] = {}
    for name, point in config.reads.items():
        banks.setdefault(config.bank(name), {})[name] = point
    return [
        Block(bank, group, signals)
        for bank, points in sorted(banks.items())
        for group in _group(points, max_gap, config.max_registers)
    ]


def _group(
    points: Mapping[str, Register], max_gap: int, max_size: int = registers.MAX_BLOCK
) -> list[dict[str, Register]]:
    spans = registers.plan_blocks((point.span for point in points.values()), max_gap, max_size)
    return [
        {name: p for name, p in points.items() if p.address in span and p.span[-1] in span}
        for span in spans
    ]


def _divide(points: Mapping[str, Register]) -> list[dict[str, Register]]:
    """Leave out the holes. Without any, halve. Points at one address stay together."""
    if len(runs := _group(points, max_gap=0)) > 1:
        return runs
    addresses = sorted({point.address for point in points.values()})
    middle = addresses[len(addresses) // 2]
    low = {name: point for name, point in points.items() if point.address < middle}
    return [low, {name: p for name, p in points.items() if name not in low}] if low else []
