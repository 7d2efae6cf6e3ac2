"""A Modbus device, or a bus of them: a block that fails costs only its own signals."""

import math
import time
from collections.abc import Collection, Mapping

from windobs.sources import registers
from windobs.sources.blocks import Block, plan
from windobs.sources.config import ModbusRtuSource, ModbusTcpSource
from windobs.sources.device import DEFAULT_TIMEOUT_S, Device, RefusedError, Values
from windobs.sources.modbus_wire import (
    EXCEPTION,
    WRITE_MANY,
    WRITE_ONE,
    NoReplyError,
    Request,
    RtuWire,
    TcpWire,
    write_request,
)

# On a serial line a lost frame is routine, and must not cost the observer its warm state.
_TIMEOUTS_S = {"modbus-tcp": DEFAULT_TIMEOUT_S, "modbus-rtu": 0.1, "modbus-rtu-over-tcp": 0.2}
# A further serial request takes as long as about this many registers.
_SERIAL_MAX_GAP = 10

# After one optional block has timed out, the others still get this long.
_SPARE_S = 0.015

# A failed block is tried again after a pause that doubles. Failures take at most RETRY_SHARE of
# the line's time, of which they may save up _CREDIT_S, so that a lost frame is repeated at once.
RETRY_SHARE, _CREDIT_S = 0.02, 0.15
_FIRST_PAUSE_S, _LONGEST_PAUSE_S = 0.1, 5.0
# A split block's signals are being read, so joining it again can wait.
_LONGEST_SPLIT_PAUSE_S = 300.0
# A gateway may serve nobody while it waits for a dead device. If that interrupts the samples for
# longer than the observer bridges, each try costs a warm-up, so tries must be rare.
_INTERRUPTION_S, _INTERRUPTION_PAUSES_S = 0.25, (60.0, 600.0)

_ILLEGAL_FUNCTION = 1
_MAY_MEAN_TOO_MUCH = (2, 3, 4)  # What devices answer to a hole or to a long read.
_EXCEPTIONS = {
    _ILLEGAL_FUNCTION: "illegal function; is the table right?",
    2: "illegal address; registers count from 0, so 40001 is register 0",
    3: "illegal value",
    4: "device failure; is the device_id right?",
    6: "device busy",
    10: "the gateway has no path; is the device_id right?",
    11: "the gateway's device does not answer; is the device_id right?",
}


class ModbusDevice(Device):
    """`signals` are those of all devices. Values are of no use after `stale_s`."""

    def __init__(
        self, config: ModbusTcpSource | ModbusRtuSource, signals: Collection[str], stale_s: float
    ) -> None:
        self._config, self._stale_s = config, stale_s
        framed_for_tcp = config.protocol == "modbus-tcp"
        self._wire = (TcpWire if framed_for_tcp else RtuWire)(config, self.begin_wait)
        self.timeout_s = config.timeout_s or _TIMEOUTS_S[config.protocol]
        usual_gap = registers.MAX_BLOCK if framed_for_tcp else _SERIAL_MAX_GAP
        self._blocks = plan(
            config, signals, usual_gap if config.max_gap is None else config.max_gap
        )
        self._write_function = config.write_function or WRITE_MANY
        self._count = len(config.reads)
        self._retry_at = -math.inf  # Of any block.
        self._error: Exception | None = None  # The latest failure in this read.
        self._retried: Block | None = None  # It has failed again, and the line may still be busy.
        self._retry_cost_s = 0.0
        self._arrange()
        counter = config.points.get("counter")
        if counter is not None and "int" in counter.type:
            self.counter_range = 1 << 16 * len(counter.span)

    def connect(self) -> None:
        self._wire.open(self.timeout_s)

    def read(self) -> Values:
        numbers: dict[str, float] = {}
        self._error = None
        if self._retried:
            self._fetch_after_retry(self._retried, numbers)
        else:
            for block in self._required:
                self._fetch(block, numbers, self.timeout_s)
        if self._optional or self._failed:
            self._fetch_optional(numbers)
        if len(numbers) == self._count:
            return numbers, {}
        problems = {
            name: block.problem or "the line had no time left for it"
            for block in self._in_use
            for name in block.points
            if name not in numbers
        }
        return numbers | dict.fromkeys(problems, math.nan), problems

    def write(self, numbers: Mapping[str, float]) -> None:
        """Write neighbouring values in one request, and never a register between two others."""
        config, function = self._config, self._write_function
        points = config.outputs
        words: dict[int, int] = {}
        for name, number in numbers.items():
            point = points[name]
            encoded = registers.encode(number, point.type, point.order)
            words.update(zip(point.span, encoded, strict=True))
        rank = {address: index for index, address in enumerate(words)}
        longest = 1 if function == WRITE_ONE else config.max_registers
        spans = [points[name].span for name in numbers]
        spans = [range(address, address + 1) for address in words] if longest == 1 else spans
        quality = points["quality"].address
        # The block of the quality keeps the quality's own turn, whatever shares it.
        blocks = registers.plan_blocks(spans, 0, longest)
        for block in sorted(blocks, key=lambda b: rank[quality if quality in b else b.start]):
            request = write_request(config.device_id, function, block[0], [words[a] for a in block])
            reply = self._wire.exchange(request, self.timeout_s)
            if not reply[0] & EXCEPTION:
                continue
            # Unless the configuration names a function, each stands in for the other.
            if reply[1] == _ILLEGAL_FUNCTION and not config.write_function and config.fits_singly:
                self._write_function = WRITE_MANY if function == WRITE_ONE else WRITE_ONE
                if function == WRITE_MANY:
                    return self.write(numbers)
            raise RefusedError(self._refusal(request, reply))

    def close(self) -> None:
        self._wire.close()

    def notes(self) -> list[str]:
        split = [block for block in self._blocks if block.split]
        parts = [part for block in split for part in block.in_use()]
        if not parts or any(part.problem or not part.has_answered for part in parts):
            return []
        longest = max(part.request.length for part in parts)
        return [
            f"it answers only to shorter reads: set max_gap = 0 and max_registers = {longest} "
            "to spare it the longer ones"
        ]

    def _arrange(self) -> None:
        """The counter's block goes first, so that no value is older than it."""
        in_use = [block for whole in self._blocks for block in whole.in_use()]
        self._in_use = sorted(in_use, key=lambda block: "counter" not in block.points)
        self._required = [block for block in self._in_use if block.required]
        self._optional = [b for b in self._in_use if not b.required and not b.problem]
        failed = (block for whole in self._blocks for block in whole.to_retry())
        self._failed = [block for block in failed if block not in self._required]

    def _fetch_after_retry(self, retried: Block, numbers: dict[str, float]) -> None:
        """Fetch the required blocks, and count their delay as a cost of the failed retry."""
        began = time.monotonic()
        try:
            for block in self._required:
                self._fetch(block, numbers, self.timeout_s)
        finally:
            self._retry_cost_s += time.monotonic() - began
        self._retried = None
        if not self._required or self._retry_cost_s <= max(_INTERRUPTION_S, self._stale_s):
            self._charge(time.monotonic() - began)
            return
        first_s, longest_s = _INTERRUPTION_PAUSES_S
        pause_s = min(max(2 * retried.pause_s, first_s), longest_s)
        for block in self._failed:
            if block.bank[0] == retried.bank[0]:
                block.pause_s, block.retry_at = pause_s, began + pause_s

    def _fetch_optional(self, numbers: dict[str, float]) -> None:
        """Wait for blocks that the observer can do without only while the others stay fresh."""
        began = time.monotonic()
        alone = len(self._in_use) == 1 and not self._required
        longest_wait_s = self.timeout_s if alone else min(self.timeout_s, self._stale_s / 2)
        for block in self._optional:
            if (left_s := longest_wait_s + _SPARE_S - (time.monotonic() - began)) > 0:
                self._fetch(block, numbers, min(longest_wait_s, left_s))
        if not self._failed:
            return
        block, began = min(self._failed, key=lambda block: block.retry_at), time.monotonic()
        if not numbers:  # The link as a whole is down, and has its own pauses.
            if not self._error:
                self._fetch(block, numbers, self.timeout_s)
            self._retry_at = -math.inf
            if self._error and not numbers:
                raise self._error
        elif not self._error and began >= max(block.retry_at, self._retry_at):
            self._fetch(block, numbers, longest_wait_s)
            if self._error:
                self._retried, self._retry_cost_s = block, time.monotonic() - began

    def _fetch(self, block: Block, numbers: dict[str, float], timeout_s: float) -> None:
        """Add a block's numbers. Only the failure of a required one is raised."""
        began = time.monotonic()
        try:
            reply = self._wire.exchange(block.request, timeout_s)
        except NoReplyError as error:
            # Silence can mean too much only from a device that has never answered this read.
            self._fail(block, error, began, split=not block.has_answered)
            return
        if reply[0] & EXCEPTION:
            refusal = RefusedError(self._refusal(block.request, reply))
            for part in self._fail(block, refusal, began, split=reply[1] in _MAY_MEAN_TOO_MUCH):
                self._fetch(part, numbers, timeout_s)
            return
        numbers.update(block.decode(reply))
        block.has_answered = True
        if block.problem:
            block.problem, block.pause_s, block.split = "", 0.0, False
            self._arrange()

    def _fail(self, block: Block, error: Exception, began: float, split: bool) -> list[Block]:
        """Note a failure, and return the parts to read at once in the block's place."""
        was_split, silent, now = block.split, isinstance(error, NoReplyError), time.monotonic()
        self._error, block.problem = error, str(error)
        block.split = was_split or (split and bool(block.parts))
        longest_s = _LONGEST_SPLIT_PAUSE_S if block.split else _LONGEST_PAUSE_S
        block.pause_s = max(min(2 * block.pause_s, longest_s), block.pause_s, _FIRST_PAUSE_S)
        block.retry_at = now + block.pause_s
        parts = block.parts if block.split and not was_split else []
        for part in parts:  # Each may be as silent, so optional ones wait for the time of retries.
            part.problem, part.split = block.problem if silent and not block.required else "", False
        self._arrange()
        if block.required and not was_split and (silent or not parts):
            raise error
        self._charge(now - began)
        parts = [part for part in parts if part.required == block.required and not silent]
        return sorted(parts, key=lambda part: "counter" not in part.points)

    def _charge(self, lost_s: float) -> None:
        earliest = time.monotonic() - _CREDIT_S / RETRY_SHARE
        self._retry_at = max(self._retry_at, earliest) + lost_s / RETRY_SHARE

    def _refusal(self, request: Request, reply: bytes) -> str:
        first, last, code = request.address, request.address + request.length - 1, reply[1]
        kind = "bit" if request.pdu[0] < 3 else "register"
        text = f"{kind} {first}" if first == last else f"{kind}s {first} to {last}"
        text += f" of device {request.device_id}" * (request.device_id != self._config.device_id)
        meaning = f" ({_EXCEPTIONS[code]})" if code in _EXCEPTIONS else ""
        return f"{text} refused with exception {code}{meaning}"
