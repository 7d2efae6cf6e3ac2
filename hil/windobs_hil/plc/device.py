"""The simulated PLC: one server, in a thread of its own."""

import asyncio
import math
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, Self

from windobs.errors import InputError
from windobs_files.faults import LINK_KINDS, Fault
from windobs_hil.plc.program import Program
from windobs_hil.plc.replay import Replay
from windobs_hil.plc.tags import COUNTER, Tag
from windobs_hil.plc.wire import Server, Wire

_LINK_CHECK_S = 0.01


class Plc:
    """Serves a program from `start` to `stop`, or within a `with` block.

    It shows the first sample until `play`, and the last one, frozen, once the program has ended:

        with Plc(build_program(trace, machine), Wire("opcua")) as plc:
            path.write_text(to_toml(plc.service_config()))
            plc.play()
    """

    def __init__(
        self,
        program: Program,
        wire: Wire | None = None,
        *,
        lock_step: bool = False,
        loop: bool = False,
    ) -> None:
        self.program, self.wire = program, wire or Wire()
        self.replay = Replay(
            len(program.raw),
            program.first_time,
            program.cycle_s,
            program.faults,
            lock_step=lock_step,
            loop=loop,
        )
        if lock_step and self.replay.faults:
            raise InputError(
                f"--fault {self.replay.faults[0].label}: link faults happen in real time, "
                "which --lock-step does not follow"
            )
        self._server = _server_type(self.wire.protocol)(program, self.replay, self.wire)
        self._thread: threading.Thread | None = None
        self._error: Exception | None = None

    def __enter__(self) -> Self:
        self.start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop()

    def start(self) -> None:
        """Return once clients can connect, or raise an InputError that says why they cannot."""
        ready: Future[None] = Future()
        thread = threading.Thread(target=lambda: asyncio.run(self._serve(ready)), daemon=True)
        thread.start()
        ready.result()
        self._thread = thread

    def stop(self) -> None:
        if self._thread is not None:
            self._call(self._stopping.set)
            self._thread.join()
            self._thread = None

    def play(self) -> None:
        """Start the replay. In lock-step, each read of the signals then takes the next sample."""
        self.replay.play()
        self.release(math.inf)

    def release(self, cycle: float) -> None:
        """In lock-step and in place of `play`, let reads advance no further than `cycle`."""
        self._call(self.replay.release, cycle)

    def drop_clients(self) -> None:
        """Close every connection, and accept new ones at once."""

        async def reopen() -> None:
            await self._server.close_link()
            await self._server.open_link()

        asyncio.run_coroutine_threadsafe(reopen(), self._loop).result()

    def check(self) -> None:
        """Raise the error that has ended the server, if one has."""
        if self._error is not None:
            raise self._error

    @contextmanager
    def link_fault(self, kind: str, value: float | None = None) -> Iterator[None]:
        """Act out a link fault for as long as the block lasts."""
        value = value or LINK_KINDS[kind] or math.nan
        fault, others = Fault("link", kind, self.replay.trace_time, value=value), self.replay.faults
        self.replay.faults = (*others, fault)
        try:
            yield
        finally:
            ended = replace(fault, duration=self.replay.trace_time - fault.start)
            self.replay.faults = (*others, ended)

    @property
    def port(self) -> int:
        return self._server.port

    @property
    def written(self) -> dict[str, float]:
        """The latest value of each write-back tag."""
        return dict(self._server.written)

    @property
    def writes(self) -> int:
        """The number of write requests so far."""
        return self._server.writes

    def service_config(self, write_back: bool = False) -> dict[str, Any]:
        """Return the tables with which a service reads this PLC. `to_toml` writes them out."""
        source = {"protocol": self.wire.protocol, **self._server.address_keys()}
        source["cycle_s"] = self.program.cycle_s
        source["signals"] = {tag.name: self._keys(tag) for tag in (COUNTER, *self.program.tags)}
        if write_back:
            source["write_back"] = {tag.name: self._keys(tag) for tag in self.program.outputs}
        return {"source": source} | ({"loop": {"pace": "source"}} if self.replay.lock_step else {})

    def _keys(self, tag: Tag) -> dict[str, Any]:
        meaning = {"scale": tag.scale, "unit": tag.unit, "counts_per_turn": tag.counts_per_turn}
        return self._server.tag_keys(tag) | {key: v for key, v in meaning.items() if v is not None}

    def _call(self, function: Callable[..., None], *arguments: Any) -> None:
        with suppress(RuntimeError):  # The loop has ended: `check` says why.
            self._loop.call_soon_threadsafe(function, *arguments)

    async def _serve(self, ready: Future[None]) -> None:
        self._loop, self._stopping = asyncio.get_running_loop(), asyncio.Event()
        try:
            await self._server.start()
        except Exception as error:
            ready.set_exception(error)
            return
        ready.set_result(None)
        making = asyncio.create_task(self._make_rows())
        try:
            await self._follow_outages(making)
        except Exception as error:
            self._error = error
        finally:
            making.cancel()
            await self._server.stop()

    async def _make_rows(self) -> None:
        """A replay has all of its rows. A closed loop makes them here, while they are served."""

    async def _follow_outages(self, making: asyncio.Task[None]) -> None:
        is_open = True
        while not self._stopping.is_set():
            if making.done():
                making.result()  # Raises its error.
            if self.replay.refusing == is_open:
                await (self._server.close_link() if is_open else self._server.open_link())
                is_open = not is_open
            await asyncio.sleep(_LINK_CHECK_S)


def _server_type(protocol: str) -> type[Server]:
    """Import only the protocol in use: the OPC UA library takes a second."""
    if protocol == "opcua":
        from windobs_hil.plc.opcua import OpcUaServer

        return OpcUaServer
    from windobs_hil.plc.modbus import RtuServer, TcpServer

    return RtuServer if protocol == "modbus-rtu" else TcpServer
