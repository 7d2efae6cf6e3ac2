"""The supervisory system's end: a client that notes every update and when it arrived."""

import asyncio
import logging
import math
import struct
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Coroutine
from contextlib import closing, suppress
from functools import partial
from queue import Empty, SimpleQueue
from typing import Any, Self

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from windobs.publish.values import IN_REGISTERS, REGISTER_BLOCK
from windobs_hil.rig.update import NAMES, STATE_NAME, TIMEOUT_S, Deliver, Update, status_words

SUBSCRIBERS = ("opcua", "modbus")
_RETRY_S, _CANCEL_EVERY_S = 0.02, 1.0

_REGISTERS = [value.name for value in IN_REGISTERS]


# Takes host, port, interval in seconds and a Deliver. Runs until the connection is lost.
Follow = Callable[[str, int, float, Deliver], Coroutine[Any, Any, None]]


class Background(ABC):
    """Runs `work` in a thread of its own, within a `with` block."""

    def __enter__(self) -> Self:
        self._loop = asyncio.new_event_loop()
        self._task = self._loop.create_task(self.work())
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        while self._thread.is_alive():  # A library may swallow a cancellation, so it is repeated.
            with suppress(RuntimeError):  # It has ended by itself.
                self._loop.call_soon_threadsafe(self._task.cancel)
            self._thread.join(_CANCEL_EVERY_S)

    @abstractmethod
    async def work(self) -> None: ...

    def _run(self) -> None:
        with closing(self._loop), suppress(asyncio.CancelledError):
            self._loop.run_until_complete(self._task)


class Subscriber(Background):
    """Follows a service, and connects again whenever it must."""

    def __init__(
        self, protocol: str, host: str, port: int, interval_s: float, health: bool = False
    ) -> None:
        self._follow, self._address = follower(protocol, health), (host, port, interval_s)
        self._updates: SimpleQueue[Update] = SimpleQueue()
        self._connected = False
        self.problem = ""  # Why the latest connection failed.

    def take(self, wait_s: float = 0.0) -> list[Update]:
        """Return the updates since the last call. If there is none yet, wait that long for one."""
        updates = []
        with suppress(Empty):
            updates.append(self._updates.get(wait_s > 0, wait_s))
            while True:
                updates.append(self._updates.get_nowait())
        return updates

    async def work(self) -> None:
        while True:
            try:
                await self._follow(*self._address, self._deliver)
            except Exception as error:  # Whatever a lost server provokes in a library.
                self.problem = str(error) or type(error).__name__
            if self._connected:  # Whoever has lost the service has no estimate.
                self._updates.put(Update(time.monotonic()))
                self._connected = False
            await asyncio.sleep(_RETRY_S)

    def _deliver(self, update: Update) -> None:
        self._connected = True
        self._updates.put(update)


def follower(protocol: str, health: bool = False) -> Follow:
    """Return the client of a protocol. Only that protocol's library is loaded.

    Modbus always brings the sensors' statuses, and OPC UA with `health`.
    """
    if protocol == "modbus":
        return poll
    from windobs_hil.rig.opcua_subscriber import subscribe

    return partial(subscribe, health=health)


async def poll(host: str, port: int, interval_s: float, deliver: Deliver) -> None:
    """Read the whole Modbus block once an interval, and deliver each change."""
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # We expect refused connections.
    client = AsyncModbusTcpClient(host, port=port, timeout=TIMEOUT_S, retries=0, reconnect_delay=0)
    last = None
    try:
        if not await client.connect():
            raise ConnectionRefusedError
        while True:
            asked_at = time.monotonic()
            reply = await client.read_input_registers(0, count=REGISTER_BLOCK.size // 2)
            _leave_if_cancelled()
            if reply.isError():
                raise ConnectionError(str(reply))
            if reply.registers != last:
                last = reply.registers
                numbers = REGISTER_BLOCK.unpack(struct.pack(f">{len(last)}H", *last))
                values = dict(zip(_REGISTERS, numbers, strict=True))
                fields = (*(values[name] for name in NAMES), math.nan, *status_words(values))
                deliver(Update._make((time.monotonic(), *fields, values[STATE_NAME])))
            await asyncio.sleep(asked_at + interval_s - time.monotonic())
    except ModbusException as error:
        _leave_if_cancelled()
        raise ConnectionError(str(error)) from None
    finally:
        client.close()


def _leave_if_cancelled() -> None:
    """pymodbus reports a cancellation as an error of its own, or loses it to a reply."""
    if (task := asyncio.current_task()) and task.cancelling():
        raise asyncio.CancelledError from None
