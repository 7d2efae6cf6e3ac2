"""One Modbus request and its reply, over TCP or a serial line.

pymodbus frames and decodes. Its clients are not used: they take short replies and replies of
another function code, time out by the wall clock, and cannot tell a late serial reply from a new
one.
"""

import logging
import select
import socket
import termios
import time
from collections.abc import Callable, Iterator, Sequence
from itertools import cycle

import serial
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerBase, FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU
from pymodbus.pdu.register_message import WriteMultipleRegistersRequest

from windobs.sources.config import ModbusRtuSource, ModbusTcpSource
from windobs.sources.device import LinkError
from windobs.sources.registers import MAX_BLOCK

# Every failure reaches the log as a LinkError, once; pymodbus would add a line for each frame.
logging.getLogger("pymodbus").setLevel(logging.CRITICAL)

_MAX_FRAME = 260


class TcpWire:
    """Modbus TCP. Any surprise ends the connection, and with it whatever was still to come."""

    def __init__(self, config: ModbusTcpSource) -> None:
        self._address = (config.host, config.port)
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self._socket = socket.socket()
        self._socket.close()
        self._transaction = 0

    def open(self, timeout_s: float) -> None:
        self._socket = socket.create_connection(self._address, timeout_s)
        self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._socket.setblocking(False)

    def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        self._transaction = self._framer.next_transaction_id(self._transaction)
        request.transaction_id = self._transaction
        self._socket.sendall(self._framer.buildFrame(request))
        reply = next(_replies(self._framer, self._socket.fileno(), self._socket.recv, timeout_s))
        if problem := _mismatch(request, reply):
            raise LinkError(problem)
        return reply

    def close(self) -> None:
        self._socket.close()


class SerialWire:
    """Modbus RTU.

    Its frames carry no transaction id, so a late reply looks like the answer to the next request.
    A device does answer in order, though. So after a failure we read a marker, a block of a length
    that we never otherwise ask for, and drop all that arrives before the marker's reply. Two
    lengths take turns, so that a marker left from one failure cannot end the next.
    """

    def __init__(self, config: ModbusRtuSource) -> None:
        self._config = config
        self._framer = FramerRTU(DecodePDU(is_server=False))
        self._port = serial.Serial()
        self._character_s = (9 + config.stopbits + (config.parity != "N")) / config.baudrate
        self._quiet_until = 0.0
        self._markers: dict[int, Iterator[ModbusPDU]] = {}
        self._pending_marker: dict[int, ModbusPDU] = {}

    def plan_markers(self, reads: Sequence[ModbusPDU]) -> None:
        """Choose each device's markers, given every read that we make."""
        lengths = [n for n in range(1, MAX_BLOCK) if all(read.count != n for read in reads)]
        for read in sorted(reads, key=lambda read: read.count):  # The longest block prevails.
            # An even length does not cut a 32-bit value, which some devices refuse.
            best = sorted(lengths, key=lambda n: (n > read.count, n % 2, n))[:2]
            self._markers[read.dev_id] = cycle(
                [type(read)(dev_id=read.dev_id, address=read.address, count=n) for n in best]
            )

    def open(self, timeout_s: float) -> None:
        config = self._config
        try:
            self._port = serial.Serial(
                config.serial_port,
                config.baudrate,
                parity=config.parity,
                stopbits=config.stopbits,
                timeout=0,
                write_timeout=timeout_s,
                exclusive=True,
            )
        except (ValueError, termios.error) as error:
            raise LinkError(f"the port refuses these line settings: {error}") from None

    def exchange(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        device = request.dev_id
        if device in self._pending_marker:
            self._transact(self._pending_marker[device], timeout_s)
            del self._pending_marker[device]
        try:
            return self._transact(request, timeout_s)
        except (LinkError, OSError):
            if device in self._markers:
                self._pending_marker[device] = next(self._markers[device])
            raise

    def close(self) -> None:
        self._port.close()

    def _transact(self, request: ModbusPDU, timeout_s: float) -> ModbusPDU:
        frame = self._framer.buildFrame(request)
        if (pause_s := self._quiet_until - time.monotonic()) > 0:
            time.sleep(pause_s)
        self._port.read(4096)  # Whatever came before the request is not its answer.
        self._port.write(frame)
        timeout_s += (len(frame) + 5 + 2 * request.count) * self._character_s
        echo = len(frame) if self._config.local_echo else 0
        replies = _replies(self._framer, self._port.fileno(), self._port.read, timeout_s, echo)
        problem = ""
        try:
            while problem := _mismatch(request, reply := next(replies)):
                pass
            return reply
        except TimeoutError:
            if problem:
                raise LinkError(problem) from None
            raise
        finally:
            self._quiet_until = time.monotonic() + max(3.5 * self._character_s, 0.00175)


def _replies(
    framer: FramerBase, fd: int, receive: Callable[[int], bytes], timeout_s: float, skip: int = 0
) -> Iterator[ModbusPDU]:
    """Yield each frame that arrives after the first `skip` bytes, until the time is up."""
    deadline = time.monotonic() + timeout_s
    poller = select.poll()
    poller.register(fd, select.POLLIN)
    data, heard = b"", False
    while (left_s := deadline - time.monotonic()) > 0 and poller.poll(left_s * 1000):
        if not (chunk := receive(2 * _MAX_FRAME)):
            raise LinkError("the device closed the connection")
        data, skip = data + chunk[skip:], max(skip - len(chunk), 0)
        while data:
            try:
                used, reply = framer.handleFrame(data, 0, 0)
            except (ModbusException, IndexError):
                raise LinkError("a reply is cut short or malformed") from None
            data, heard = data[used:][-2 * _MAX_FRAME :], reply is None
            if reply is not None:
                yield reply
            elif not used:
                break
    raise LinkError("a reply is incomplete or garbled") if heard else TimeoutError()


def _mismatch(request: ModbusPDU, reply: ModbusPDU) -> str:
    """Say why `reply` cannot be the answer to `request`; empty if it can."""
    if reply.transaction_id != request.transaction_id:
        return f"a reply has {'another' if reply.transaction_id else 'zero as its'} transaction id"
    if request.dev_id and reply.dev_id != request.dev_id:
        return f"a reply comes from device id {reply.dev_id}, not {request.dev_id}"
    if reply.function_code & 0x7F != request.function_code:
        return f"a reply has function code {reply.function_code}, not {request.function_code}"
    if reply.isError():
        return ""
    if isinstance(request, WriteMultipleRegistersRequest):
        same = (reply.address, reply.count) == (request.address, request.count)
        return "" if same else "a reply confirms another write"
    if len(reply.registers) != request.count:
        return f"a reply has {len(reply.registers)} registers, not {request.count}"
    return ""
