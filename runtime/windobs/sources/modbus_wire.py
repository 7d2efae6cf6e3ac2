"""One Modbus request and its reply, as bytes over TCP or a serial line.

pymodbus frames RTU. Its clients are not used: they take short replies and replies of another
function code, time out by the wall clock, and cannot tell a late serial reply from a new one.
"""

import logging
import os
import select
import socket
import struct
import termios
import time
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

from windobs.sources.config import ModbusRtuSource, ModbusTcpSource
from windobs.sources.device import NAME_LOOKUP_S, NO_ANSWER, LinkError

READ_FUNCTIONS = {"coil": 1, "discrete": 2, "holding": 3, "input": 4}
WRITE_ONE, WRITE_MANY = 6, 16
EXCEPTION = 0x80  # Added to the function code in a refusal.

_MAX_FRAME = 260
_FIELDS = struct.Struct(">BHH")  # Function, address, and a count or a value.
_HEADER = struct.Struct(">HHHB")  # Transaction, protocol, length and device id.
_GARBLED = "a reply is incomplete or garbled"
SILENT_OR_GARBLED = (NO_ANSWER, _GARBLED)
# A device that has answered neither a request nor a marker for this long never will.
_LATEST_REPLY_S = 3.0


class NoReplyError(LinkError):
    """This request got no usable reply. The wire can still carry others."""


class Request(NamedTuple):
    device_id: int
    address: int
    length: int  # In registers or bits.
    pdu: bytes  # The protocol data unit: a frame without its addressing and checksum.
    reply_head: bytes  # How the answer begins.
    reply_size: int


def read_request(device_id: int, function: int, address: int, count: int) -> Request:
    size = 2 * count if function >= READ_FUNCTIONS["holding"] else (count + 7) // 8
    pdu = _FIELDS.pack(function, address, count)
    return Request(device_id, address, count, pdu, bytes([function, size]), 2 + size)


def write_request(device_id: int, function: int, address: int, words: list[int]) -> Request:
    count = len(words)
    pdu = head = _FIELDS.pack(function, address, words[0] if function == WRITE_ONE else count)
    if function == WRITE_MANY:
        pdu += struct.pack(f">B{count}H", 2 * count, *words)
    return Request(device_id, address, count, pdu, head, len(head))


class _Wire:
    """A stream of bytes: a socket, or a serial port. `begin_wait` is the Device's."""

    def __init__(
        self, config: ModbusTcpSource | ModbusRtuSource, begin_wait: Callable[[float], float]
    ) -> None:
        self._config, self._begin_wait = config, begin_wait
        self._close: Callable[[], None] = lambda: None

    def open(self, timeout_s: float) -> None:
        config = self._config
        if isinstance(config, ModbusRtuSource):
            self._open_port(config)
        else:
            self._connect(config, timeout_s)
        self._poller = select.poll()
        self._poller.register(self._fd, select.POLLIN)

    def close(self) -> None:
        self._close()

    def _connect(self, config: ModbusTcpSource, timeout_s: float) -> None:
        self._begin_wait(NAME_LOOKUP_S + timeout_s)
        stream = socket.create_connection((config.host, config.port), timeout_s)
        self._fd, self._close = stream.fileno(), stream.close
        stream.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        stream.setblocking(False)

    def _open_port(self, config: ModbusRtuSource) -> None:
        import serial

        settings = (config.baudrate, config.bytesize, config.parity, config.stopbits)
        try:
            port = serial.Serial(config.serial_port, *settings, timeout=0, exclusive=True)
        except (ValueError, termios.error) as error:
            raise LinkError(f"the port refuses these line settings: {error}") from None
        self._fd, self._close = port.fileno(), port.close

    def _send(self, frame: bytes) -> None:
        if os.write(self._fd, frame) < len(frame):
            raise LinkError("the device takes no more requests")

    def _receive(self, deadline: float) -> bytes:
        """Return what has arrived, or nothing once the time is up."""
        left_s = deadline - time.monotonic()
        # If it is we who are late, the reply may be waiting. A flood must still end, though.
        if left_s < -_LATEST_REPLY_S or not self._poller.poll(left_s * 1000 if left_s > 0 else 0):
            return b""
        if not (chunk := os.read(self._fd, _MAX_FRAME)):
            raise LinkError("the device closed the connection")
        return chunk


class TcpWire(_Wire):
    """Modbus TCP. A late reply is known by its id; any other surprise ends the connection."""

    _transaction = 0

    def open(self, timeout_s: float) -> None:
        super().open(timeout_s)
        self._data = b""
        self._abandoned: deque[int] = deque(maxlen=32)

    def exchange(self, request: Request, timeout_s: float) -> bytes:
        """Return the answer's protocol data unit, which may be an exception."""
        device_id, _, _, pdu, head, size = request
        self._transaction = transaction = self._transaction % 0xFFFF + 1
        self._send(_HEADER.pack(transaction, 0, len(pdu) + 1, device_id) + pdu)
        deadline = self._begin_wait(timeout_s)
        expected = _HEADER.pack(transaction, 0, size + 1, device_id) + head
        while chunk := self._receive(deadline):
            if len(chunk) == 7 + size and chunk[: len(expected)] == expected and not self._data:
                return chunk[7:]  # The usual case, at a fraction of the cost.
            self._data += chunk
            while len(data := self._data) > _HEADER.size:
                answers, protocol, length, sender = _HEADER.unpack_from(data)
                if protocol or not 2 < length < _MAX_FRAME:
                    raise LinkError(_GARBLED)
                if len(data) < 6 + length:
                    break
                reply, self._data = data[_HEADER.size : 6 + length], data[6 + length :]
                if answers == transaction:
                    if problem := _mismatch(request, sender, reply):
                        raise LinkError(problem)
                    return reply
                if answers not in self._abandoned:
                    which = "another" if answers else "zero as its"
                    raise LinkError(f"a reply has {which} transaction id")
        if self._data:
            raise LinkError(_GARBLED)
        self._abandoned.append(transaction)
        raise NoReplyError(NO_ANSWER)


@dataclass
class _Backlog:
    """Of one device on a line: the replies that may still come, by how they begin."""

    heads: set[bytes] = field(default_factory=set)
    since: float = 0.0
    marker: Request | None = None
    answered: dict[bytes, Request] = field(default_factory=dict)  # Reads that have worked.


class RtuWire(_Wire):
    """Modbus RTU, on a serial line or through a TCP socket.

    Its frames carry no transaction id, so a late reply looks like the answer to the next request
    of the same length. A device does answer in order, though. So before such a request we read a
    marker, a block of another length, and drop all that arrives before the marker's reply.
    """

    def __init__(
        self, config: ModbusTcpSource | ModbusRtuSource, begin_wait: Callable[[float], float]
    ) -> None:
        from pymodbus.framer import FramerRTU
        from pymodbus.pdu import DecodePDU

        # Every failure reaches the log once, through the link; pymodbus would add each frame.
        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
        super().__init__(config, begin_wait)
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._character_s, self._echoes = 0.0, False
        if isinstance(config, ModbusRtuSource):
            self._character_s = (9 + config.stopbits + (config.parity != "N")) / config.baudrate
            self._echoes = config.local_echo
        self._quiet_until = 0.0
        self._backlogs: dict[int, _Backlog] = defaultdict(_Backlog)

    def exchange(self, request: Request, timeout_s: float) -> bytes:
        """Return the answer's protocol data unit, which may be an exception."""
        backlog, head = self._backlogs[request.device_id], request.reply_head
        is_read = head[0] in READ_FUNCTIONS.values()
        if is_read and head in backlog.heads:
            self._drain(backlog, request, timeout_s)
        ambiguous, behind = head in backlog.heads, bool(backlog.heads)
        if is_read:  # A late confirmation of a write is never taken for a value.
            backlog.heads.add(head)
            backlog.since = time.monotonic()
        reply = self._transact(request, timeout_s)
        # An exception has no length, so it may be the late answer to any request.
        if not (behind if reply[0] & EXCEPTION else ambiguous or not is_read):
            backlog.heads, backlog.marker = set(), None
        if is_read and not reply[0] & EXCEPTION:
            backlog.answered[head] = request
        return reply

    def _drain(self, backlog: _Backlog, request: Request, timeout_s: float) -> None:
        backlog.marker = marker = backlog.marker or _choose_marker(backlog, request)
        backlog.heads.add(marker.reply_head)
        try:
            self._transact(marker, timeout_s)
        except NoReplyError as error:
            # Some devices ignore a marker that reaches beyond their registers.
            waited_s = time.monotonic() - backlog.since
            if str(error) == NO_ANSWER and waited_s > max(_LATEST_REPLY_S, 3 * timeout_s):
                backlog.heads, backlog.marker = set(), None
            raise
        backlog.heads, backlog.marker = {marker.reply_head}, None
        if marker.reply_head == request.reply_head:  # It was chosen for another request.
            self._drain(backlog, request, timeout_s)

    def _transact(self, request: Request, timeout_s: float) -> bytes:
        frame = self._framer.encode(request.pdu, request.device_id, 0)
        if (pause_s := self._quiet_until - time.monotonic()) > 0:
            time.sleep(pause_s)
        if self._poller.poll(0):
            os.read(self._fd, 4096)  # Whatever came before the request is not its answer.
        self._send(frame)
        on_wire_s = (len(frame) + request.reply_size + 3) * self._character_s
        try:
            return self._await(request, self._begin_wait(timeout_s + on_wire_s), len(frame))
        finally:
            if self._character_s:
                self._quiet_until = time.monotonic() + max(3.5 * self._character_s, 0.00175)

    def _await(self, request: Request, deadline: float, sent: int) -> bytes:
        data, problem, skip = b"", "", sent if self._echoes else 0
        while chunk := self._receive(deadline):
            data, skip = data + chunk[skip:], max(skip - len(chunk), 0)
            while data:
                used, sender, _, reply = self._framer.decode(data)
                problem = _mismatch(request, sender, reply) if reply else _GARBLED
                if not problem:
                    return reply
                data = data[used:][-2 * _MAX_FRAME :]
                if not used:
                    break
        raise NoReplyError(problem or NO_ANSWER)


def _choose_marker(backlog: _Backlog, request: Request) -> Request:
    """Take a read that has worked, or else a shorter or a longer form of `request`."""
    function = request.pdu[0]
    # An even length does not cut a 32-bit value, which some devices refuse.
    counts = sorted(range(1, 126), key=lambda n: (n > request.length, n % 2, n))
    forms = [read_request(request.device_id, function, request.address, n) for n in counts]
    return next(
        r for r in (*backlog.answered.values(), *forms) if r.reply_head not in backlog.heads
    )


def _mismatch(request: Request, sender: int, reply: bytes) -> str:
    """Say why `reply` cannot be the answer to `request`; empty if it can."""
    device_id, _, length, _, head, size = request
    if device_id and sender != device_id:
        return f"a reply comes from device id {sender}, not {device_id}"
    if (len(reply) == size and reply.startswith(head)) or reply[0] == head[0] | EXCEPTION:
        return ""
    if reply[0] & ~EXCEPTION != head[0]:
        return f"a reply has function code {reply[0]}, not {head[0]}"
    if head[0] not in READ_FUNCTIONS.values():
        return "a reply confirms another write"
    if reply[1] == len(reply) - 2 and head[0] >= READ_FUNCTIONS["holding"]:
        return f"a reply has {reply[1] // 2} registers, not {length}"
    return "a reply is cut short or malformed"
