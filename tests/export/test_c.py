"""`windobs export --format c`, compiled and run. `windobs bench export` has the slow checks."""

import math
import re
import shutil
import subprocess

import numpy as np
import pytest

from manual.pages import DOCS, blocks, prose
from turbines import DIRECT_DRIVE, write_turbine
from windobs import Observer, __version__
from windobs.bundle import load_bundle
from windobs.cli import main
from windobs.estimate import Quality, SensorStatus, status_numbers
from windobs_design.export import export_c, vectors
from windobs_design.freeze import design
from windobs_files.trace import DATA
from windobs_hil.exported.footprint import footprint
from windobs_hil.exported.replay import SANITIZERS, STRICT, Agreement, build_driver, replayed
from windobs_hil.histories import Histories
from windobs_hil.records import read_record

MATHEMATICS = "sqrt exp expm1 log log1p pow sin cos sincos tan tanh atan atan2 asin acos hypot"
MATHEMATICS += " floor ceil rint fmod erf erfc memcpy memset memcmp memmove __stack_chk_fail"


@pytest.fixture(scope="module")
def folder(tmp_path_factory, named_bundle):
    made = tmp_path_factory.mktemp("export") / "new" / "observer"
    assert main(["export", str(named_bundle), "--format", "c", "-o", str(made)]) == 0
    return made


@pytest.fixture(scope="module")
def sizes(folder, gcc):
    """It leaves kernel.o, which the tests link."""
    return footprint(folder, [gcc, "-std=c99", "-O2", *STRICT])


@pytest.fixture
def run(folder, gcc, sizes, tmp_path):
    def link_and_run(source, *more):
        if isinstance(source, str):
            (path := tmp_path / "main.c").write_text(source)
            source = path
        words = [gcc, "-std=c99", *STRICT, f"-I{folder}", source, folder / "kernel.o", *more, "-lm"]
        subprocess.run(words, cwd=tmp_path, check=True)
        return subprocess.run([tmp_path / "a.out"], capture_output=True, text=True)

    return link_and_run


def test_it_has_no_mutable_global_and_needs_only_mathematics(sizes):
    assert sizes.globals == 0
    assert sizes.needs - {"_GLOBAL_OFFSET_TABLE_"} <= set(MATHEMATICS.split())
    assert sizes.constants > 10 * sizes.stack > 0


def test_every_file_names_the_version_and_the_bundle(folder, named_bundle):
    files = [path for kind in ("*.c", "*.h", "*.md") for path in folder.rglob(kind)]
    assert [path.name for path in folder.glob("*.c")] == ["windobs.c"]
    for text in (path.read_text("utf-8") for path in files):
        assert f"windobs {__version__}" in text
        assert load_bundle(named_bundle).checksum in text


def test_the_self_test_passes_and_notices_a_wrong_port(folder, run, tmp_path):
    assert run(folder / "selftest/selftest.c").stdout.startswith("passed: 2400 samples")
    wrong = "double pow(double x, double y);\ndouble pow(double x, double y) { return x + y; }\n"
    (tmp_path / "wrong.c").write_text(wrong)
    done = run(folder / "selftest/selftest.c", "wrong.c")
    assert (done.returncode, done.stdout[:7]) == (1, "FAILED:")


def test_the_self_tests_run_is_good_for_long_and_has_faults():
    bundle, time = load_bundle(), np.arange(0, vectors.DURATION_S, vectors.PERIOD_S)
    estimates = Observer(bundle).run(time, **vectors.made_up_run(bundle, time))
    assert set(estimates["quality"]) >= {Quality.GOOD, Quality.UNCERTAIN}
    assert np.mean(estimates["quality"] == Quality.GOOD) > 0.5
    for name in ("generator_speed", "generator_torque", "pitch"):
        assert set(status_numbers(estimates, name)) > {SensorStatus.OK}


def test_the_examples_find_the_wind(folder, run):
    last = run(folder / "example/example.c").stdout.splitlines()[-1]
    assert float(re.match(r"20 s: (\S+) \+- ", last)[1]) == pytest.approx(18, abs=0.5)
    printed = run(blocks(DOCS / "export.md", "c")[0]).stdout.strip()
    assert f"`{printed}`" in prose(DOCS / "export.md")


def test_the_turbines_name_stays_text(run, named_bundle):
    source = '#include <stdio.h>\n#include "windobs.h"\nint main(void) { puts(WINDOBS_TURBINE); }\n'
    assert run(source).stdout == load_bundle(named_bundle).machine.name + "\n"


def test_states_are_independent_and_what_was_learned_is_restored(run):
    done = run("""
        #include <stdio.h>
        #include <string.h>
        #include "windobs.h"
        #define EXPECT(what) if (!(what)) puts(#what)
        static windobs_state taught, fresh, other;
        int main(void) {
            windobs_inputs in;
            windobs_estimate out, ignored;
            windobs_saved saved, blank = {{0}};
            windobs_init(&taught), windobs_init(&fresh), windobs_init(&other);
            windobs_clear_inputs(&in);
            for (int k = 0; k < 60000; k++) {
                in.generator_speed = 122.9 + k % 7 * 1e-3, in.generator_torque = 43093.0 + k % 5;
                in.pitch = 0.26, in.anemometer = 20 + k % 3 * 0.1;
                windobs_feed(&taught, k * 0.02, &in, &out);
                in.pitch = 100.0;
                windobs_feed(&other, k * 0.02, &in, &ignored);
            }
            EXPECT(out.quality == WINDOBS_QUALITY_GOOD && ignored.quality != WINDOBS_QUALITY_GOOD);
            EXPECT(windobs_status(&out, WINDOBS_SIGNAL_PITCH) == WINDOBS_STATUS_OK);
            EXPECT(windobs_status(&ignored, WINDOBS_SIGNAL_PITCH) == WINDOBS_STATUS_OUT_OF_RANGE);
            EXPECT(windobs_status(&out, WINDOBS_SIGNAL_BRAKE) == WINDOBS_STATUS_ABSENT);
            #define SAME (memcmp(&fresh.learned, &taught.learned, sizeof fresh.learned) == 0)
            windobs_save_learned(&taught, &saved);
            EXPECT(!windobs_restore_learned(&fresh, &blank, 0.0) && !SAME);
            saved.bytes[9] ^= 1;
            EXPECT(!windobs_restore_learned(&fresh, &saved, 0.0) && !SAME);
            saved.bytes[9] ^= 1;
            EXPECT(windobs_restore_learned(&fresh, &saved, 0.0) && SAME);
            EXPECT(windobs_restore_learned(&fresh, &saved, 1e7) && !SAME);
            puts("done");
        }
    """)
    assert done.stdout == "done\n"


def hostile_run(gust):
    """Times that repeat, step back and leap, and values that no sensor gives."""
    random, time = np.random.default_rng(1), gust.time.copy()
    odd = [math.nan, math.inf, -math.inf, 1e308, -1e308, 5e-324, 0.0, -1.0]
    signals = {name: values.copy() for name, values in gust.inputs.items()}
    for values in (time, *signals.values()):
        values[random.integers(len(time), size=len(odd))] = odd
    time[3000:3005], time[5000:] = time[3000], time[5000:] - 20
    return time, signals


def assert_agrees(bundle, driver, runs):
    observer, agreement = Observer(bundle), Agreement()
    for each, found in zip(runs, replayed(driver, runs), strict=True):
        agreement.add(observer, each, found)
    assert agreement.samples == sum(len(time) for time, _ in runs)
    assert agreement.other_decisions == 0
    assert max(agreement.wind_gap, agreement.other_gap) <= 1e-6


def test_it_decides_as_python_does_and_is_clean_under_the_sanitizers(folder, gcc, gust):
    records = [read_record(DATA / f"nrel5mw_{name}.outb") for name in ("turb18", "stop16")]
    histories = Histories(records)
    traces = [gust, records[1].trace, *(histories[number].spoiled for number in range(12))]
    runs = [(trace.time, trace.inputs) for trace in traces] + [hostile_run(gust)]
    assert_agrees(load_bundle(), build_driver(folder, [gcc, *SANITIZERS]), runs)


def test_a_difference_from_python_would_be_seen(gust):
    observer, agreement = Observer(), Agreement()
    found = observer.run(gust.time, **gust.inputs)
    found["sensors_3"][-1] += 1
    found["wind_speed"][-1] += 1e-5
    found["thrust"][-1] = math.nan
    agreement.add(observer, (gust.time, gust.inputs), found)
    assert agreement == Agreement(len(found), 1, pytest.approx(1e-5), math.inf)


def test_another_design_passes_beside_the_first_under_a_prefix(run, tmp_path):
    bundle = design(write_turbine(tmp_path, **DIRECT_DRIVE, floating=True), rate_hz=25)
    other = export_c(bundle, tmp_path / "other", prefix="big")
    source = '#include "windobs.h"\n#include "other/selftest/selftest.c"\n'
    assert run(source, other / "big.c").stdout.startswith("passed")


def test_fast_math_is_refused(folder, gcc):
    done = subprocess.run([gcc, "-ffast-math", "-E", folder / "windobs.c"], capture_output=True)
    assert done.returncode
    assert b"IEEE 754" in done.stderr


def test_an_export_replaces_an_earlier_one_but_no_file_of_the_users(folder, tmp_path, capsys):
    shutil.copy(folder / "windobs.h", tmp_path)
    (tmp_path / "README.md").write_text("Mine")
    words = ["export", "nrel5mw", "-o", str(tmp_path)]
    assert main(words) == 2
    assert "README.md, which is no earlier export" in capsys.readouterr().err
    assert sorted(path.name for path in tmp_path.iterdir()) == ["README.md", "windobs.h"]
    (tmp_path / "README.md").rename(tmp_path / "mine.md")
    assert main(words) == 0
    assert '"NREL 5 MW"' in (tmp_path / "windobs.h").read_text("utf-8")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("absent.json -o out", "absent.json: no such file"),
        ("nrel5mw -o file/out", "file: is not a folder"),
        ("nrel5mw -o out --prefix 7up", "--prefix '7up': needs a letter"),
        ("nrel5mw -o out --format fmu --prefix a", "--prefix is for --format c"),
        ("nrel5mw -o out --controller file", "are for --format discon"),
        ("nrel5mw -o out --format discon", "needs --controller"),
        ("nrel5mw -o out --format discon --controller absent.so", "there is no such file"),
        ("nrel5mw -o out --format discon --controller file", "not a shared library"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(options, message, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "file").write_text("text")
    assert main(["export", *options.split()]) == 2
    assert message in capsys.readouterr().err
    assert [path.name for path in tmp_path.iterdir()] == ["file"]
