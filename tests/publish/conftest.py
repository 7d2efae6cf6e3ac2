import pytest

from publish.opcua_clients import BareClient
from publish.rig import GOOD, connect, eventually, read_estimate, running, tables

OPTIONS = {
    "opcua": {"sampling": "as-requested"},
    "modbus": {
        "holding_registers": True,
        "order": "CDAB",
        "scaled_integers": True,
        "scales": {"Thrust": 1000},
    },
}


@pytest.fixture(scope="session")
def _all_servers():
    with running(tables("opcua", "modbus", "http")) as loop:
        loop.estimate = None
        yield loop


@pytest.fixture(scope="session")
def _with_options():
    with running(tables("opcua", "modbus", **OPTIONS)) as loop:
        loop.estimate = None
        yield loop


def _publishing(loop):
    loop.estimate = GOOD
    first = loop.step(GOOD).sequence
    with connect(loop.config.modbus) as link:  # Until the last test's steps are gone.
        eventually(lambda: read_estimate(link, loop.config.modbus.order)[-1] >= first)
    yield loop
    loop.estimate = None
    assert loop.publishers.restarts == 0


@pytest.fixture
def loop(_all_servers):
    """The three servers, unsecured, under a loop that publishes GOOD until told otherwise."""
    yield from _publishing(_all_servers)


@pytest.fixture
def optioned(_with_options):
    """Like `loop`, with the OPTIONS."""
    yield from _publishing(_with_options)


@pytest.fixture
def bare(loop):
    with BareClient(loop.config.opcua) as client:
        yield client.log_in()
