import pytest

from windobs.bundle import load_bundle
from windobs_files.readers import read_trace
from windobs_files.trace import DATA


@pytest.fixture(scope="session")
def bundle():
    return load_bundle("nrel5mw")


@pytest.fixture(scope="session")
def machine(bundle):
    return bundle.machine


@pytest.fixture(scope="session")
def gust():
    return read_trace(DATA / "nrel5mw_gust18.outb")


@pytest.fixture(scope="session")
def turbulence():
    return read_trace(DATA / "nrel5mw_turb18.outb")
