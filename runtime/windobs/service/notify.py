"""systemd's notification protocol (sd_notify): one datagram per message, never waiting."""

import logging
import math
import os
import socket
from contextlib import suppress

log = logging.getLogger("windobs.systemd")


class Notifier:
    """Does nothing unless NOTIFY_SOCKET is set, and hides that from child processes."""

    def __init__(self) -> None:
        address = os.environ.pop("NOTIFY_SOCKET", "")
        microseconds = os.environ.pop("WATCHDOG_USEC", "")
        ours = os.environ.pop("WATCHDOG_PID", "") in ("", str(os.getpid()))
        self._address = "\0" + address[1:] if address.startswith("@") else address
        self._socket = socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) if address else None
        if self._socket:
            self._socket.setblocking(False)
        watched = ours and microseconds.isdecimal() and int(microseconds) > 0
        self._interval_s = int(microseconds) * 1e-6 / 4 if watched else math.inf
        self._alive_at = -math.inf if watched else math.inf

    def ready(self) -> None:
        if self._socket is None:
            return
        # The one message that must arrive, so it may wait for room. The loop has not begun.
        self._socket.settimeout(5)
        try:
            self._socket.sendto(b"READY=1", self._address)
        except OSError as error:
            log.warning("cannot tell systemd that we are ready: %s", error)
        self._socket.setblocking(False)

    def alive(self, now: float) -> None:
        """Feed the watchdog, a few times in each of its periods."""
        if now >= self._alive_at:
            self._alive_at = now + self._interval_s
            self._send("WATCHDOG=1")

    def status(self, text: str) -> None:
        self._send(f"STATUS={text.strip()}")

    def close(self) -> None:
        self._send("STOPPING=1")
        if self._socket:
            self._socket.close()

    def _send(self, message: str) -> None:
        if self._socket:
            with suppress(OSError):
                self._socket.sendto(message.encode(), self._address)
