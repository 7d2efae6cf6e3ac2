"""Starts the parts of the service in the order that makes it quick, and stops them in reverse."""

import logging
import subprocess
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

from windobs import __version__
from windobs.bundle import Bundle
from windobs.bundle.certificate import why_unproved
from windobs.bundle.wording import describe_observer
from windobs.common.expiry import ExpiryReminder
from windobs.errors import InputError
from windobs.publish import Publishers
from windobs.publish.snapshot import ServiceInfo
from windobs.service import realtime
from windobs.service.config import ServiceConfig
from windobs.service.log import ServiceLog
from windobs.service.loop import Loop
from windobs.service.notify import Notifier
from windobs.service.outlet import Outlet
from windobs.service.rate import choose_rate
from windobs.service.recorder import Recorder
from windobs.service.timing import Timing
from windobs.sources.inputs import Inputs

if TYPE_CHECKING:
    from windobs.observer import Observer

log = logging.getLogger("windobs.service")


def _load_observer(bundle: Bundle) -> "Observer":
    """Leave a first compilation to a child, since the compiler never returns its 140 MB."""
    from windobs.kernel.jit import OBSERVER_FOLDER, worth_precompiling
    from windobs.observer import Observer

    if worth_precompiling(OBSERVER_FOLDER):
        command = [sys.executable, "-P", "-c", "import windobs; windobs.Observer()"]
        # If it fails, the code is compiled here instead, and any error shows then.
        subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True, check=False)
    # Where scipy is installed, numba would load 17 MB of it only to look for BLAS.
    hidden = sys.modules.setdefault("scipy.linalg", None) is None  # type: ignore[arg-type]
    try:
        return Observer(bundle)
    finally:
        if hidden:
            del sys.modules["scipy.linalg"]


def _suspect_keeper(config: ServiceConfig, observer: "Observer") -> AbstractContextManager[object]:
    from windobs.service.state import state_path  # Both load numba.
    from windobs.service.suspects import SuspectKeeper

    name = f"{config.path.stem}.suspects.json"
    return SuspectKeeper(state_path(config.path).with_name(name), observer)


def serve(
    config: ServiceConfig, on_start: Callable[[Loop], None], timing_file: Path | None
) -> None:
    """Run until the loop is stopped. `on_start` gets the loop before anything connects."""
    bundle = config.load_bundle()
    rate = choose_rate(config, bundle.period_s)
    lock_step = config.loop.pace == "source"
    unproved = why_unproved(bundle)
    info = ServiceInfo(
        turbine=bundle.machine.name,
        observer=bundle.observer,
        bundle_checksum=bundle.checksum,
        rate_hz=1 / rate.period_s,
        turbine_id=config.turbine_id,
        proved_stable=not unproved,
    )
    inputs = Inputs(config, rate.period_s)
    # The publisher watches its own certificate, so that the loop need not load the cryptography.
    expiries = config.expiries(config.sources)
    notifier, timing = Notifier(), Timing() if timing_file else None
    with ExitStack() as stack:
        service_log = stack.enter_context(ServiceLog())
        publishers = stack.enter_context(
            Publishers(config.publish, info, config.base_dir, lossless=lock_step, expiries=expiries)
        )
        observer = _load_observer(bundle)  # numba loads while the publishers start.
        try:
            publishers.wait_ready()
        except InputError as error:
            raise InputError(f"{config.path}: {error}") from None
        from windobs.service.state import StateKeeper, state_path  # It loads numba.

        keeper = StateKeeper(state_path(config.path), observer)
        suspects = _suspect_keeper(config, observer)
        recorder = None
        if config.recorder and (folder := config.recorder_folder):
            max_bytes = int(config.recorder.max_mb * 1e6)
            recorder = Recorder(folder, max_bytes, inputs.signals, observer, config.turbine_id)
        outlet = Outlet(publishers.publish, inputs.offer, notifier, recorder, observer)
        loop = Loop(config, inputs, observer, outlet, notifier, timing)
        on_start(loop)
        log.info(
            "windobs %s: %s, %s, bundle %.12s, %s",
            __version__,
            " ".join(filter(None, (config.turbine_id, bundle.machine.name))),
            describe_observer(bundle),
            bundle.checksum,
            "in lock-step" if lock_step else f"{info.rate_hz:g} Hz",
        )
        if unproved:
            log.warning("the stability of bundle %s is not proved: %s", config.bundle, unproved)
        realtime.settle(config.loop)
        realtime.set_helper_priority(config.loop.priority)
        service_log.start()
        stack.enter_context(ExpiryReminder(expiries))
        if recorder:
            stack.enter_context(recorder)
        stack.enter_context(keeper)
        stack.enter_context(suspects)
        stack.enter_context(inputs)
        realtime.pin(config.loop.cpus)
        realtime.set_priority(config.loop.priority)
        stack.callback(notifier.close)
        notifier.ready()
        loop.run()
        stats = loop.stats
        log.info(
            "stopped after %d samples: %d skipped, %d overruns, %d reconnects",
            stats.samples,
            stats.skipped_samples,
            stats.overruns,
            stats.reconnects,
        )
    if timing and timing_file:
        timing.write(timing_file, stats)
