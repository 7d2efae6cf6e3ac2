"""The loop's side of publishing: hands snapshots over, and keeps the publisher process alive."""

import json
import logging
import os
import select
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path
from typing import Self

from windobs.common.expiry import Expiries
from windobs.errors import InputError
from windobs.estimate import Estimate, Reason
from windobs.publish.config import PublishConfig
from windobs.publish.handover import Sender
from windobs.publish.snapshot import ServiceInfo, Snapshot

BEAT_S = 1.0
HUNG_AFTER_S = 5
START_WITHIN_S = 60
LEAVE_WITHIN_S = 3.0
MAX_RESTART_PAUSE_S = 5.0
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)

# Taken at import, before the loop pins itself.
_CPUS = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else set()

log = logging.getLogger("windobs.publish")


class Publishers:
    """Runs the configured servers in a child process, and restarts it when it dies or hangs.

    Leaving the `with` block publishes STOPPED and ends the child. With `lossless`, which is for
    a lock-step bench, `publish` waits for a child that is thousands of steps behind, and a step
    that the child takes up late is not marked stale for it. `expiries` are those of the loop's
    certificates, for the metrics.
    """

    def __init__(
        self,
        config: PublishConfig,
        info: ServiceInfo,
        base_dir: Path,
        *,
        lossless: bool = False,
        expiries: Expiries | None = None,
    ) -> None:
        self.restarts = 0
        self._config, self._info, self._base_dir = config, info, base_dir
        self._expiries = dict(expiries or {})
        self._wait_s = float(HUNG_AFTER_S) if lossless else 0.0
        self._sender: Sender | None = None
        self._last = Snapshot(Estimate())
        self._child: subprocess.Popen[bytes] | None = None
        self._refusal: str | None = None
        self._served = False
        self._answered, self._closing = threading.Event(), threading.Event()
        self._spawning = threading.Lock()
        self._thread = threading.Thread(target=self._supervise, name="publishers", daemon=True)

    def __enter__(self) -> Self:
        for warning in self._config.warnings():
            log.warning("%s", warning)
        if self._config.servers:
            self._sender = Sender()
            self._thread.start()
        else:
            self._answered.set()
        return self

    def __exit__(self, *_: object) -> None:
        with self._spawning:
            self._closing.set()
            sender, self._sender = self._sender, None
        if sender is None:
            return
        last = self._last
        if not last.estimate.reason & Reason.STOPPED:
            stopped = Snapshot(Estimate(reason=Reason.STOPPED), last.sequence + 1, loop=last.loop)
            sender.send(stopped, wait_s=BEAT_S)
        sender.close()
        self._thread.join(LEAVE_WITHIN_S if self._served else 0)
        if self._child is not None:
            self._child.kill()
        self._thread.join()

    @property
    def pid(self) -> int | None:
        """The publisher process, once there is one."""
        return self._child.pid if self._child else None

    def wait_ready(self, timeout_s: float = START_WITHIN_S) -> None:
        """Return once every server listens. Raise InputError if one cannot."""
        if not self._answered.wait(timeout_s):
            raise InputError(f"[publish]: the servers did not start within {timeout_s:g} s")
        if self._refusal and not self._served:
            raise InputError(self._refusal)

    def publish(self, snapshot: Snapshot) -> None:
        """Hand one step over, without waiting for anyone."""
        if self._sender is not None:
            self._last = snapshot
            self._sender.send(snapshot, self._wait_s)

    def _supervise(self) -> None:
        _shed_real_time()
        # The child inherits this mask, so a Ctrl-C cannot kill it before it has its handlers.
        signal.pthread_sigmask(signal.SIG_BLOCK, STOP_SIGNALS)
        pause_s, reported = 0.0, None
        while not self._closing.wait(pause_s):
            self._refusal = None
            try:
                was_ready, cause = self._run_child()
            except OSError as error:
                was_ready, cause = False, f"could not start: {error.strerror}"
            if self._closing.is_set():
                return
            if not self._served:
                self._refusal = self._refusal or f"[publish]: the publisher process {cause}"
                self._answered.set()
                return
            if was_ready or (self._refusal or cause) != reported:
                reported = self._refusal or cause
                log.error("restarting the publisher process: %s", self._refusal or f"it {cause}")
            self.restarts += 1
            pause_s = 0.1 if was_ready else min(2 * pause_s + 0.2, MAX_RESTART_PAUSE_S)

    def _run_child(self) -> tuple[bool, str]:
        """Run one child to its end. Return whether it got to serve, and how it ended."""
        with self._spawning:
            if self._sender is None:
                return False, "was not needed"
            orders = {
                "config": self._config.model_dump(mode="json"),
                "info": self._info,
                "base_dir": str(self._base_dir),
                "fd": self._sender.read_fd,
                "parent": os.getpid(),
                "restarts": self.restarts,
                "expiries": self._expiries,
                "lossless": bool(self._wait_s),
            }
            self._child = child = subprocess.Popen(
                [sys.executable, "-P", "-m", "windobs.publish.process"],
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[self._sender.read_fd],
                bufsize=0,
            )
        with child:
            assert child.stdin and child.stdout
            with suppress(BrokenPipeError):
                child.stdin.write(json.dumps(orders).encode() + b"\n")
            was_ready, hung = self._listen(child.stdout.fileno())
            with suppress(subprocess.TimeoutExpired):
                child.wait(0 if hung else BEAT_S)
            child.kill()
        status = child.returncode
        ending = f"was killed by signal {-status}" if status < 0 else f"left with status {status}"
        return was_ready, "hung" if hung else ending

    def _listen(self, fd: int) -> tuple[bool, bool]:
        """Take the child's reports until they end. Return whether it got ready, and if it hung."""
        reports = select.poll()
        reports.register(fd, select.POLLIN)
        ready, missed, pending = False, 0, b""
        # Counts missed beats instead of time, so that a pause of the whole machine is no hang.
        while missed * BEAT_S < (HUNG_AFTER_S if ready else START_WITHIN_S):
            if not reports.poll(BEAT_S * 1000):
                missed += 1
                continue
            if not (data := os.read(fd, 4096)):
                return ready, False
            missed = 0
            *lines, pending = (pending + data).split(b"\n")
            for line in lines:
                match json.loads(line) if line.startswith(b'["') else None:
                    case ["ready"]:
                        ready = self._served = True
                        self._answered.set()
                    case ["refused", message]:
                        self._refusal = message
                    case ["log", level, message]:
                        log.log(level, "%s", message)
        return ready, True


def _shed_real_time() -> None:
    """Give the calling thread, and so its children, ordinary scheduling on all of our CPUs."""
    with suppress(OSError, AttributeError):
        if os.sched_getscheduler(0) in (os.SCHED_FIFO, os.SCHED_RR):
            os.sched_setscheduler(0, os.SCHED_OTHER, os.sched_param(0))
    with suppress(OSError, AttributeError):
        os.sched_setaffinity(0, _CPUS)
