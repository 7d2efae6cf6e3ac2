"""What the three servers share: who may connect, how many, and for how long in silence."""

import asyncio
import ipaddress
import logging
import os
import socket
import time
from collections.abc import Callable
from typing import Any

from windobs.errors import InputError
from windobs.publish.config import HttpConfig, ModbusConfig, OpcUaConfig

# A new connection has this long to make its first request, or to open its session.
HANDSHAKE_S = 10.0
# Past this much unread output, we take no more requests from that client.
SEND_BUFFER_BYTES = 2**16

# Shared by all connections. asyncio's own reads allocate 256 KiB each.
_INPUT = memoryview(bytearray(2**14))

log = logging.getLogger(__name__)

# Removes one request from the front of `received` and answers it, or returns False for more bytes.
Take = Callable[[bytearray], bool]


class BadClientError(Exception):
    """A client broke the protocol or a limit, and loses its connection. The text is logged."""


class Connection(asyncio.BufferedProtocol):
    """One client. It is dropped once `deadline`, on the monotonic clock, has passed."""

    def __init__(self, listener: "Listener") -> None:
        self.start_over()
        self.on_lost: Callable[[], None] | None = None
        self._listener = listener
        self._take: Take | None = None
        self._received = bytearray()
        self._unread = False  # The client has not read its answers.

    def start_over(self) -> None:
        """Treat this like a new connection, which has yet to show that it is a real client."""
        self.deadline, self.proven = time.monotonic() + HANDSHAKE_S, False

    def keep_for(self, seconds: float) -> None:
        """Note that this is a real client, which may now be silent for `seconds`."""
        self.deadline, self.proven = time.monotonic() + seconds, True

    def connection_made(self, transport: Any) -> None:
        self.transport: asyncio.Transport = transport
        self.peer: str = (transport.get_extra_info("peername") or ("",))[0]
        transport.set_write_buffer_limits(SEND_BUFFER_BYTES)
        # A fixed kernel buffer, or megabytes of old values could wait in it for a stalled client.
        link = transport.get_extra_info("socket")
        link.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
        try:
            self._take = self._listener.admit(self)
        except BadClientError as error:
            self.refuse(error)

    def connection_lost(self, _: Exception | None) -> None:
        self._listener.connections.discard(self)
        if self.on_lost:
            self.on_lost()
        self._take = self.on_lost = None

    def get_buffer(self, _: int) -> memoryview:
        return _INPUT

    def buffer_updated(self, size: int) -> None:
        self._received += _INPUT[:size]
        self._serve_one()

    def pause_writing(self) -> None:
        self._unread = True
        self.transport.pause_reading()

    def resume_writing(self) -> None:
        self._unread = False
        asyncio.get_running_loop().call_soon(self._serve_one)

    def _serve_one(self) -> None:
        """Answer one request. A further one waits until the other clients have had their turn."""
        transport = self.transport
        if self._unread or self._take is None or transport.is_closing():
            return
        try:
            if self._take(self._received) and self._received:
                transport.pause_reading()
                asyncio.get_running_loop().call_soon(self._serve_one)
            elif not self._unread:
                transport.resume_reading()
        except BadClientError as error:
            self.refuse(error)
        except Exception:  # It costs this client its connection, and no other.
            log.exception("%s: could not answer %s", self._listener.name, self.peer)
            transport.abort()

    def refuse(self, cause: BadClientError) -> None:
        self._listener.refused += 1
        log.warning("%s: closed the connection from %s: %s", self._listener.name, self.peer, cause)
        self.transport.close()  # Unread output keeps the socket, and so its place in the limit.


class Listener:
    """A listening socket. `serve` gives each admitted connection its protocol."""

    def __init__(
        self,
        name: str,
        config: OpcUaConfig | ModbusConfig | HttpConfig,
        serve: Callable[[Connection], Take],
    ) -> None:
        self.name = name
        self.connections: set[Connection] = set()
        self.refused = 0
        self._config, self._serve = config, serve
        self._server: asyncio.Server | None = None

    async def open(self) -> None:
        host, port, loop = self._config.host, self._config.port, asyncio.get_running_loop()
        try:
            self._server = await loop.create_server(
                lambda: Connection(self), host, port, reuse_address=True
            )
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
                connection.transport.abort()

    def admit(self, connection: Connection) -> Take:
        allow, limit = self._config.allow, self._config.max_connections
        if not connection.peer:
            raise BadClientError("it left at once")
        if allow and not any(ipaddress.ip_address(connection.peer) in net for net in allow):
            raise BadClientError("its address is not in `allow`")
        if len(self.connections) >= limit:
            # Sockets that say nothing must not lock the real clients out.
            unproven = [each for each in self.connections if not each.proven]
            if not unproven:
                raise BadClientError(f"max_connections = {limit} is reached")
            oldest = min(unproven, key=lambda each: each.deadline)
            oldest.transport.abort()
            self.connections.remove(oldest)
            self.refused += 1
        self.connections.add(connection)
        return self._serve(connection)
