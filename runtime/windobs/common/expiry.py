"""Warnings before one of our own certificates expires, after which the service cannot start."""

import logging
import threading
import time
from collections.abc import Mapping
from typing import Self

DAY_S = 86_400
WARN_DAYS = 90  # Every peer must be given the new certificate, which may need a visit to the site.

# When each certificate in use expires, in seconds since 1970, by its key in the configuration.
Expiries = Mapping[str, float]

log = logging.getLogger("windobs.certificates")


def expiry_warnings(expiries: Expiries) -> list[str]:
    """Return a sentence for each certificate that has expired, or soon will."""
    warnings = []
    for key, expires_at in expiries.items():
        if (days := (expires_at - time.time()) / DAY_S) < WARN_DAYS:
            date = time.strftime("%Y-%m-%d", time.gmtime(expires_at))
            event = f"expired on {date}" if days < 0 else f"expires on {date}, in {days:.1f} days"
            warnings.append(
                f"{key}: {event}: renew it, have the peers trust the new one, and restart"
            )
    return warnings


def log_expiries(expiries: Expiries) -> None:
    for warning in expiry_warnings(expiries):
        log.warning("%s", warning)


class ExpiryReminder:
    """Logs the warnings at the start of its `with` block, and then once a day."""

    def __init__(self, expiries: Expiries) -> None:
        self._expiries = expiries
        self._closing = threading.Event()

    def __enter__(self) -> Self:
        if self._expiries:
            threading.Thread(target=self._run, name="expiry", daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing.set()

    def _run(self) -> None:
        log_expiries(self._expiries)
        while not self._closing.wait(DAY_S):
            log_expiries(self._expiries)
