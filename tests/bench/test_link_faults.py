"""Link faults in real time. The three protocols go through each fault side by side."""

import math
import time
from contextlib import ExitStack

import pytest

from windobs import Quality, Reason
from windobs.errors import InputError
from windobs_files.trace import DATA
from windobs_hil.link_campaign import link_case
from windobs_hil.plc import PROTOCOLS, Plc, Setup, Wire, build_program
from windobs_hil.records import read_record
from windobs_hil.rig.service import LOOPBACK, Service, publish_table, reserved_port
from windobs_hil.rig.subscriber import Subscriber
from windobs_hil.suite.runner import run_cases


class Line:
    def __init__(self, protocol, program, folder, enter):
        self.plc, port = enter(Plc(program, Wire(protocol), loop=True)), enter(reserved_port())
        config = self.plc.service_config() | {"publish": publish_table({"modbus": port})}
        self.service = enter(Service(config, folder))
        self.subscriber = enter(Subscriber("modbus", LOOPBACK, port, 0.05))
        self.plc.play()

    def wait_for(self, condition):
        """Wait for an update, from now on, that meets the condition."""
        since = time.monotonic()
        while not any(u.received_at > since and condition(u) for u in self.subscriber.take(0.1)):
            self.service.check()
            assert time.monotonic() < since + 180, self.service.log


def is_good(update):
    return update.quality == Quality.GOOD and 5 < update.wind_speed < 30


def is_stale(update):
    flagged = update.quality == Quality.BAD and update.reason & Reason.STALE
    return flagged and math.isnan(update.wind_speed)


def test_each_link_fault_is_flagged_and_the_estimate_comes_back(
    turbulence, machine, tmp_path_factory
):
    program = build_program(turbulence, machine, Setup(start=30))
    faults = {"silent": None, "refuse": None, "restart": None, "slow": 0.3, "freeze": None}
    with ExitStack() as stack:
        enter = stack.enter_context
        lines = [Line(name, program, tmp_path_factory.mktemp(name), enter) for name in PROTOCOLS]
        for line in lines:
            line.wait_for(is_good)
        for kind, value in (faults | {"skip": 40}).items():
            with ExitStack() as during:
                for line in lines:
                    during.enter_context(line.plc.link_fault(kind, value))
                for line in lines:
                    line.wait_for(is_stale)
            for line in lines:
                line.wait_for(is_good)
        for line in lines:
            assert line.service.stop()["loop"]["samples"] > 0


def test_the_campaign_reports_a_fault_from_the_real_processes():
    case = link_case("nrel5mw", read_record(DATA / "nrel5mw_turb18.outb"), ["restart"], 1.0)
    (result,) = run_cases([case])
    (fault,) = result.more["faults"]
    assert (fault["target"], fault["kind"], fault["start"]) == ("link", "restart", 31.0)
    assert fault["detect_s"] < math.inf and fault["reason"]
    assert "Stale data flagged" in [check.name for check in result.verdict.checks]


def test_the_campaign_refuses_a_trace_that_is_too_short():
    with pytest.raises(InputError, match="at least"):
        link_case("nrel5mw", read_record(DATA / "nrel5mw_gust18.outb"), pause_s=30)
