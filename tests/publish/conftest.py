import pytest

from publish.opcua_clients import BareClient
from publish.rig import GOOD, connect, eventually, read_estimate, running, tables


@pytest.fixture(scope="session")
def _all_servers():
    with running(tables("opcua", "modbus", "http")) as loop:
        loop.estimate = None
        yield loop


@pytest.fixture
def loop(_all_servers):
    """The three servers, unsecured, under a loop that publishes GOOD until told otherwise."""
    _all_servers.estimate = GOOD
    first = _all_servers.step(GOOD).sequence
    with connect(_all_servers.config.modbus) as link:  # Until the last test's steps are gone.
        eventually(lambda: read_estimate(link)[-1] >= first)
    yield _all_servers
    _all_servers.estimate = None
    assert _all_servers.publishers.restarts == 0


@pytest.fixture
def bare(loop):
    with BareClient(loop.config.opcua) as client:
        yield client.log_in()
