import shutil

import pytest

from windobs.bundle import load_bundle, save_bundle
from windobs_design.export import compiler, sources
from windobs_files.readers import read_trace
from windobs_files.trace import locate

HOSTILE_NAME = 'Süd "7" \\ */ ??/ <b>&amp; %s\n#error windobs_x {{ 1 }} \x01'
_TRANSLATIONS = {}


@pytest.fixture(scope="session")
def gcc():
    return shutil.which("gcc") or pytest.skip("needs gcc")


@pytest.fixture(scope="module", autouse=True)
def quick():
    """Translate once for each design, and build libraries without optimisation."""
    translate = sources.translate_kernel

    def remembered(bundle):
        design = bundle.observer, bundle.rate_hz
        if design not in _TRANSLATIONS:
            _TRANSLATIONS[design] = translate(bundle)
        return _TRANSLATIONS[design]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sources, "translate_kernel", remembered)
        patch.setattr(compiler, "FLAGS", ("-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror"))
        yield


@pytest.fixture(scope="session")
def gust():
    return read_trace(locate("nrel5mw_gust18"))


@pytest.fixture(scope="session")
def named_bundle(tmp_path_factory):
    """The file of the shipped bundle, under a name that is hard to keep as text."""
    bundle, path = load_bundle(), tmp_path_factory.mktemp("bundle") / "bundle.json"
    machine = bundle.machine.model_copy(update={"name": HOSTILE_NAME})
    save_bundle(bundle.model_copy(update={"machine": machine}), path)
    return path
