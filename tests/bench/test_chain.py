"""PLC, service and subscriber as processes, against the offline observer."""

from dataclasses import replace

import numpy as np
import pytest

from windobs import Observer, Quality
from windobs.signals import ENCODERS, INPUTS
from windobs_files.faults import inject, parse_fault
from windobs_hil.plc import Setup, build_program
from windobs_hil.rig.chain import Chain, Wiring
from windobs_hil.rig.timeline import build_timeline
from windobs_hil.sensors import with_encoders

WINDOW = Setup(start=40.0, end=50.0)


def missing(signal):
    return (parse_fault(f"{signal}:missing@49+0.5"),)


def with_every_signal(trace):
    """Add what the shipped run lacks, in agreement with what it has."""
    known, zero = trace.signals, 0 * trace.time
    more = {"torque_demand": known["generator_torque"], "air_density": zero + 1.225}
    more |= {"generating": zero + 1, "yaw_error": zero, "nacelle_pitch_rate": zero}
    more |= dict.fromkeys(("fault_reset", "curtailed", "brake"), zero)
    for blade in "123":
        moment, pitch = known[f"root_moment_{blade}"], known["pitch"]
        more[f"pitch_{blade}"] = pitch
        more[f"flap_moment_{blade}"] = moment * np.cos(pitch)
        more[f"edge_moment_{blade}"] = -moment * np.sin(pitch)
    assert {*known, *more, *ENCODERS} == set(INPUTS)
    return replace(trace, signals={k: v for k, v in (known | more).items() if k != "pitch"})


def unquantised(trace, machine, setup):
    rows = (trace.time > setup.start - 1e-6) & (trace.time < setup.end + 1e-6)
    signals = {name: v[rows] for name, v in trace.inputs.items()}
    trace = replace(trace, time=trace.time[rows], signals=signals)
    return inject(with_encoders(trace, machine) if setup.encoders else trace, setup.faults, machine)


@pytest.mark.parametrize(
    ("protocol", "subscriber", "changes"),
    [
        ("modbus-tcp", "opcua", {"encoders": True, "faults": missing("pitch")}),
        ("modbus-rtu", "opcua", {"faults": missing("generator_torque")}),
        ("opcua", "opcua", {"faults": missing("pitch")}),
        ("modbus-tcp", "modbus", {"layout": "int16"}),
    ],
)
def test_the_subscriber_gets_the_offline_estimate(
    turbulence, bundle, protocol, subscriber, changes
):
    if protocol == "modbus-rtu":
        signals = {name: v for name, v in turbulence.signals.items() if name != "torsion"}
        turbulence = replace(turbulence, signals=signals)
    if protocol == "opcua" or subscriber == "modbus":
        turbulence = with_every_signal(turbulence)
    setup = replace(WINDOW, **changes)
    program = build_program(turbulence, bundle.machine, setup)
    wiring = Wiring(protocol=protocol, subscriber=subscriber, lock_step=True, write_back=True)
    with Chain(program, wiring) as chain:
        capture = chain.replay()
    timeline = build_timeline(program, capture.updates, capture.served, lock_step=True)
    live, rows = timeline.steps, timeline.rows
    # A poller loses the estimate that it was stalled on for longer than an estimate stays fresh.
    assert len(rows) >= (1000 if subscriber == "opcua" else 980)
    assert capture.timing["loop"]["samples"] == 1001
    assert capture.writes > 0 and capture.written["heartbeat"] > 0

    served = Observer(bundle).run(np.arange(1001) * 0.01, **program.trace.inputs)[rows]
    for field in ("wind_speed", "wind_speed_std", "quality", "reason"):
        np.testing.assert_allclose(live[field], served[field], rtol=1e-6, err_msg=field)

    trace = unquantised(turbulence, bundle.machine, setup)
    exact = Observer(bundle).run(trace.time, **trace.inputs)[rows]
    good = (live["quality"] == Quality.GOOD) & (exact["quality"] == Quality.GOOD)
    assert good.sum() > 200 and (live["quality"] == exact["quality"]).mean() > 0.99
    tolerance = 0.3 if setup.layout == "int16" else 0.05
    np.testing.assert_allclose(live["wind_speed"][good], exact["wind_speed"][good], atol=tolerance)
