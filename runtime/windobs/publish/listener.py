"""What the three servers share: who may connect, how many, and for how long in silence."""

import asyncio
import ipaddress
import logging
import os
import socket
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from windobs.errors import InputError
from windobs.publish.config import HttpConfig, ModbusConfig, OpcUaConfig

# A new connection has this long to make its first request, or to open its session.
HANDSHAKE_S = 10.0
# Past this much unread output, we take no more requests from that client.
SEND_BUFFER_BYTES = 2**16

log = logging.getLogger(__name__)


class BadClientError(Exception):
    """A client broke the protocol or a limit, and loses its connection. The text is logged."""


class Connection:
    """One client. It is dropped once `deadline`, on the monotonic clock, has passed."""

    def __init__(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self.reader, self.writer = reader, writer
        self.peer: str = (writer.get_extra_info("peername") or ("",))[0]
        self.deadline = time.monotonic() + HANDSHAKE_S
        self.proven = False

    def keep_for(self, seconds: float) -> None:
        """Note that this is a real client, which may now be silent for `seconds`."""
        self.deadline, self.proven = time.monotonic() + seconds, True

    async def take_turn(self) -> None:
        """Wait until the client reads its answers, and let the others go first."""
        await self.writer.drain()
        await asyncio.sleep(0)


class Listener:
    """A listening socket that runs `serve` for each admitted connection."""

    def __init__(
        self,
        name: str,
        config: OpcUaConfig | ModbusConfig | HttpConfig,
        serve: Callable[[Connection], Awaitable[None]],
    ) -> None:
        self.name = name
        self.connections: set[Connection] = set()
        self.refused = 0
        self._config, self._serve = config, serve
        self._server: asyncio.Server | None = None

    async def open(self) -> None:
        host, port = self._config.host, self._config.port
        try:
            self._server = await asyncio.start_server(self._run, host, port, reuse_address=True)
        except (OSError, ValueError) as error:
            number = getattr(error, "errno", None) or 0
            cause = os.strerror(number) if number > 0 else "not an address of this computer"
            raise InputError(
                f"[publish.{self.name}]: cannot listen on {host} port {port}: {cause}"
            ) from None

    def close(self) -> None:
        """Give up the port. Open connections go on."""
        if self._server is not None:
            self._server.close()

    def drop_overdue(self) -> None:
        now = time.monotonic()
        for connection in self.connections:
            if connection.deadline < now:
                connection.writer.transport.abort()

    async def _run(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = Connection(reader, writer)
        try:
            self._admit(connection)
            await self._serve(connection)
        except BadClientError as error:
            self.refused += 1
            log.warning("%s: closed the connection from %s: %s", self.name, connection.peer, error)
        except (OSError, EOFError):
            pass
        finally:
            # Unread output keeps the socket, and so its place among the limited connections.
            writer.close()
            if writer.transport.get_write_buffer_size():
                with suppress(OSError):
                    await writer.wait_closed()
            self.connections.discard(connection)

    def _admit(self, connection: Connection) -> None:
        allow, limit = self._config.allow, self._config.max_connections
        if not connection.peer:
            raise ConnectionResetError
        if allow and not any(ipaddress.ip_address(connection.peer) in net for net in allow):
            raise BadClientError("its address is not in `allow`")
        if len(self.connections) >= limit:
            # Sockets that say nothing must not lock the real clients out.
            unproven = [each for each in self.connections if not each.proven]
            if not unproven:
                raise BadClientError(f"max_connections = {limit} is reached")
            oldest = min(unproven, key=lambda each: each.deadline)
            oldest.writer.transport.abort()
            self.connections.remove(oldest)
            self.refused += 1
        self.connections.add(connection)
        connection.writer.transport.set_write_buffer_limits(SEND_BUFFER_BYTES)
        # A fixed kernel buffer, or megabytes of old values could wait in it for a stalled client.
        connection.writer.get_extra_info("socket").setsockopt(
            socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES
        )
