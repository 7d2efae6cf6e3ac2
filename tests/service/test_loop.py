"""The real loop, observer and links against the simulated PLC, in one process."""

import math
import socket
import threading
import time
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from service.rig import SIGNALS, RawPlc, program, running, wait_for
from windobs.estimate import Quality, Reason
from windobs.observer import MAX_GAP_S, Observer
from windobs.service.notify import Notifier
from windobs.signals import INPUTS
from windobs.sources.registers import encode
from windobs_hil.plc import PROTOCOLS, Plc, Wire


def column(seen, name):
    return np.array(seen.samples)[:, INPUTS.index(name)]


def latest(seen, name):
    return seen.samples[-1][INPUTS.index(name)]


@pytest.fixture(scope="module", params=PROTOCOLS)
def plc(request):
    with Plc(program(), Wire(request.param), loop=True) as plc:
        plc.play()
        yield plc


@pytest.fixture(scope="module")
def tcp_plc():
    with Plc(program(), loop=True) as plc:
        plc.play()
        yield plc


def test_lock_step_feeds_every_sample_once_in_si(tmp_path):
    served = program(end=45, encoders=True)
    with Plc(served, lock_step=True) as plc:
        plc.play()
        with running(tmp_path, plc.service_config()) as seen:
            wait_for(
                lambda: len(seen.samples) == len(served.raw) and seen.loop.stats.repeated_samples
            )
    for name, values in served.trace.signals.items():
        assert column(seen, name) == pytest.approx(values, rel=1e-12)
    first, *steps, last = (snapshot.estimate for snapshot in seen.snapshots)
    offline = Observer().run(served.time - served.first_time, **served.trace.signals)
    winds = [estimate.wind_speed for estimate in steps]
    assert winds == pytest.approx(offline["wind_speed"], abs=1e-6, nan_ok=True)
    assert (first.reason, steps[-1].quality, last.reason) == (Reason.STALE, 0, Reason.STOPPED)
    assert [snapshot.sequence for snapshot in seen.snapshots] == list(range(1, len(steps) + 3))


@pytest.mark.parametrize("kind", ["silent", "refuse", "restart", "slow", "freeze"])
def test_an_outage_is_stale_and_the_service_comes_back(tmp_path, plc, kind):
    tables, writes = plc.service_config(), plc.writes
    tables["source"]["timeout_s"] = 0.35
    with running(tmp_path, tables) as seen:
        seen.next_fed(3)
        with plc.link_fault(kind):
            for _ in range(6):  # Long enough that the observer must start anew.
                stale = seen.next_reason(Reason.STALE)
        seen.next_fed(3)
    assert stale.estimate.quality == Quality.BAD and math.isnan(stale.estimate.wind_speed)
    assert all(earlier < later for earlier, later in pairwise(seen.times))
    assert np.diff(seen.times).max() > MAX_GAP_S
    assert plc.writes == writes


def test_write_back_follows_the_estimate_to_the_stop(tmp_path, plc):
    warming = Reason.WARM_UP | Reason.ANEMOMETER_FALLBACK
    with running(tmp_path, plc.service_config(write_back=True)) as seen:
        wait_for(lambda: plc.written["reason"] == warming and plc.written["heartbeat"] > 3)
        with plc.link_fault("freeze"):
            wait_for(lambda: plc.written["reason"] == Reason.STALE)
        seen.next_fed()
    wait_for(lambda: plc.written["reason"] == Reason.STOPPED)
    assert plc.written["quality"] == Quality.BAD and math.isnan(plc.written["wind_speed"])


def test_stale_is_published_while_the_library_blocks_and_a_hang_starves_the_watchdog(
    tmp_path, tcp_plc, monkeypatch
):
    release, beats = threading.Event(), []
    monkeypatch.setattr(Notifier, "alive", lambda _, now: beats.append(now))
    with running(tmp_path, tcp_plc.service_config()) as seen:
        seen.next_fed(3)
        device = seen.inputs.source.device
        device.read = lambda: (device.begin_wait(600), release.wait())
        seen.next_reason(Reason.STALE)
        fed_for = len(beats)
        wait_for(lambda: len(beats) > fed_for + 8)  # Twice as long as a hang is borne.
        device.waiting_until = 0.0  # The call outlasts the wait that it announced.
        seen.next_reason(Reason.STALE), seen.next_reason(Reason.STALE)
        count = len(beats)
        seen.next_reason(Reason.STALE), seen.next_reason(Reason.STALE)
        assert len(beats) == count
    release.set()
    assert seen.snapshots[-1].estimate.reason == Reason.STOPPED


@pytest.mark.filterwarnings("ignore::pytest.PytestUnhandledThreadExceptionWarning")
def test_a_crash_of_the_loop_ends_the_service_as_stopped(tmp_path, tcp_plc):
    with running(tmp_path, tcp_plc.service_config()) as seen:
        seen.inputs.sample = None
        wait_for(lambda: seen.snapshots and seen.snapshots[-1].estimate.reason == Reason.STOPPED)


def test_the_service_starts_before_its_plc(tmp_path, caplog):
    with Plc(program()) as plc:
        tables, port = plc.service_config(), plc.port
    with running(tmp_path, tables) as seen:
        wait_for(lambda: seen.inputs.source.retry_pause_s > 0.1)
        with Plc(program(), Wire(port=port)) as plc:
            plc.play()
            seen.next_fed(3)
            assert caplog.text.count("Connection refused") == 1
            assert seen.loop.stats.connected


@pytest.mark.parametrize("kind", ["skip", "repeat"])
def test_each_sample_is_fed_once_at_the_plcs_own_time(tmp_path, tcp_plc, kind):
    with tcp_plc.link_fault(kind, 3), running(tmp_path, tcp_plc.service_config()) as seen:
        seen.next_fed(15)
    steps = np.diff(seen.times) / 0.01
    assert steps == pytest.approx(np.round(steps)) and steps.min() > 0.99
    if kind == "skip":
        assert steps.min() > 2.99 and seen.loop.stats.skipped_samples >= 20


def test_a_step_of_the_wall_clock_moves_only_the_timestamps(tmp_path, tcp_plc, monkeypatch):
    wall_time = time.time
    with running(tmp_path, tcp_plc.service_config()) as seen:
        for step_s in (3600, -3600):
            seen.next_fed(3)
            monkeypatch.setattr(time, "time", lambda step_s=step_s: wall_time() + step_s)
            seen.next(lambda s, step_s=step_s: abs(s.measured_at - wall_time() - step_s) < 100)
        seen.next_fed(3)
    assert 0 < min(np.diff(seen.times)) <= max(np.diff(seen.times)) < 100


def test_without_a_counter_the_clock_gives_the_time(tmp_path, tcp_plc):
    tables = tcp_plc.service_config()
    del tables["source"]["signals"]["counter"]
    started = time.monotonic()
    with running(tmp_path, tables) as seen:
        seen.next_fed(30)
    assert 0.289 < seen.times[-1] < time.monotonic() - started
    assert min(np.diff(seen.times)) > 0.0099


@pytest.mark.parametrize(("rate_hz", "cycles"), [(20, 1), (1000, 10)])
def test_a_plc_with_another_cycle_than_the_bundle(tmp_path, rate_hz, cycles):
    with Plc(program(rate_hz=rate_hz, end=100)) as plc:
        plc.play()
        with running(tmp_path, plc.service_config()) as seen:
            seen.next_fed(10)
    counts = [round(s.sample_time * rate_hz) for s in seen.snapshots if s.sample_time >= 0]
    assert len({count // cycles for count in counts}) == len(counts)


@pytest.mark.parametrize("cycle_s", [0.002, 0.1])
def test_a_wrong_cycle_is_never_good(tmp_path, tcp_plc, cycle_s):
    tables = tcp_plc.service_config()
    tables["source"]["cycle_s"] = cycle_s
    with running(tmp_path, tables) as seen:
        seen.next_reason(Reason.CYCLE_MISMATCH)
    assert not any(snapshot.estimate.good for snapshot in seen.snapshots)


def test_blades_offsets_and_signed_encoders(tmp_path):
    signals = {name: point for name, point in SIGNALS.items() if name not in ("pitch", "counter")}
    signals |= {f"pitch_{n}": {"register": 5 + n, "type": "int16"} for n in (1, 2, 3)}
    signals["anemometer"] = {"register": 9, "type": "uint16", "offset": -4, "unit": "km/h"}
    signals["rotor_angle"] = {"register": 10, "type": "int16", "counts_per_turn": 1000}
    signals["generator_angle"] = {"register": 11, "type": "int16", "unit": "deg", "scale": -1}
    words = [0, 0, *encode(30, "float32"), 0, 5000, 4, 5, 9, 40, *encode(-250, "int16"), 90]
    with (
        RawPlc(registers=dict(enumerate(words))) as plc,
        running(tmp_path, {"source": plc.source(signals)}) as seen,
    ):
        seen.next_fed()
    expected = {"rotor_speed": math.pi, "generator_torque": 5000, "pitch_1": math.radians(4)}
    expected |= {"pitch_2": math.radians(5), "pitch_3": math.radians(9)}
    expected |= {"anemometer": 10, "rotor_angle": 1.5 * math.pi, "generator_angle": 1.5 * math.pi}
    assert seen.samples[0] == pytest.approx(
        [expected.get(n, math.nan) for n in INPUTS[: INPUTS.index("pitch_3") + 1]], nan_ok=True
    )


def test_constants_and_power_in_place_of_torque(tmp_path):
    signals = {"rotor_speed": SIGNALS["rotor_speed"], "pitch": {"constant": -0.75}}
    signals["generator_power"] = {"register": 7, "type": "int16", "unit": "kW"}
    signals["air_density"] = {"constant": 1.1, "unit": "kg/m3"}
    with (
        RawPlc(registers=dict.fromkeys(range(8), 3)) as plc,
        running(tmp_path, {"source": plc.source(signals)}) as seen,
    ):
        seen.next_fed()
    taken = [latest(seen, name) for name in ("pitch", "air_density", "generator_power")]
    assert taken == pytest.approx([math.radians(-0.75), 1.1, 3000])


def test_a_slow_plc_is_stale_only_when_a_sample_is_half_a_cycle_late(tmp_path):
    with Plc(replace(program(end=40), cycle_s=0.4)) as plc:
        plc.play()
        with running(tmp_path, plc.service_config()) as seen:
            seen.next_fed(3)
            with plc.link_fault("freeze"):
                stale = seen.next_reason(Reason.STALE)
    before = seen.snapshots[: seen.snapshots.index(stale)]
    last = next(snapshot for snapshot in reversed(before) if snapshot.sample_time >= 0)
    assert stale.received_at - last.received_at > 0.45
    assert np.diff(seen.times).min() == pytest.approx(0.4)


def split(source, further, *names):
    """Take the named signals from the PLC `further`, and the rest from `source`."""
    tables, device = source.service_config(), further.service_config()["source"]
    device["signals"] = {name: device["signals"][name] for name in ("counter", *names)}
    for name in names:
        tables["source"]["signals"].pop(name, None)
    return tables | {"devices": {"box": device | {"timeout_s": 0.3}}}


@pytest.mark.parametrize("kind", ["silent", "refuse", "freeze"])
def test_a_lost_optional_device_takes_only_its_own_signals(tmp_path, tcp_plc, kind):
    with Plc(program(encoders=True, end=100), Wire("modbus-rtu")) as box:
        box.play()
        tables = split(tcp_plc, box, "rotor_angle", "generator_angle", "anemometer")
        with running(tmp_path, tables) as seen:
            wait_for(lambda: seen.samples and latest(seen, "rotor_angle") >= 0)
            with box.link_fault(kind):
                wait_for(lambda: math.isnan(latest(seen, "anemometer")))
                seen.next_fed(5)
                assert math.isnan(latest(seen, "rotor_angle")) and latest(seen, "pitch") > 0
            wait_for(lambda: latest(seen, "rotor_angle") >= 0 and latest(seen, "anemometer") > 0)


def test_the_loop_does_not_wait_for_a_device_that_never_answers(tmp_path, tcp_plc):
    with socket.create_server(("127.0.0.1", 0)) as mute:
        mast = {"protocol": "modbus-tcp", "port": mute.getsockname()[1], "timeout_s": 10}
        mast["signals"] = {"air_density": {"register": 0, "type": "float32"}}
        with running(tmp_path, tcp_plc.service_config() | {"devices": {"mast": mast}}) as seen:
            seen.next_fed(20)
            mute.close()
    assert np.isnan(column(seen, "air_density")).all()


def test_a_lost_device_with_a_needed_signal_is_stale(tmp_path, tcp_plc):
    with Plc(program(end=100)) as box:
        box.play()
        with running(tmp_path, split(tcp_plc, box, "pitch")) as seen:
            seen.next_fed(3)
            with box.link_fault("silent"):
                seen.next_reason(Reason.STALE)
            seen.next_fed(3)
    assert np.isfinite(column(seen, "pitch")).all()


def test_in_lock_step_all_devices_give_the_same_cycle(tmp_path):
    served = program(end=32, encoders=True)
    with Plc(served, lock_step=True) as plc, Plc(served, lock_step=True) as box:
        plc.play(), box.play()
        with running(tmp_path, split(plc, box, "rotor_angle", "generator_angle")) as seen:
            wait_for(lambda: len(seen.samples) == len(served.raw))
    assert column(seen, "rotor_angle") == pytest.approx(served.trace.signals["rotor_angle"])
