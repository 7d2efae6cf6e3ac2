"""The choice of the uncalibrated defaults, and the public models that it rests on."""

from dataclasses import replace

import numpy as np
import pytest

from core.runs import BUNDLE, rows_of, shipped
from models import from_wheel
from windobs import Observer
from windobs_design.turbine import load_turbine
from windobs_files.calibration import pair_with_truth
from windobs_hil.bench.defaults import Subject, choose_defaults
from windobs_hil.bench.public_models import MODELS


def test_a_turbine_that_is_left_out_has_no_say_and_its_error_sets_the_deviation():
    trace, truth = shipped("turb18")
    run = pair_with_truth(Observer(), rows_of(trace, np.s_[:10_000:10]), truth)
    runs = [replace(run, wind=gain * run.wind) for gain in (1.0, 1.04)]
    subjects = [Subject(load_turbine("nrel5mw"), BUNDLE, [each], [0.1]) for each in runs]
    chosen, without = choose_defaults(subjects)
    shares = [
        run.errors(subjects[0].observer(each)).sum() / run.wind.sum() for each in (chosen, *without)
    ]
    assert shares == pytest.approx([0.02, 0.04, 0.0], abs=0.004)
    pitch = run.trace.pitch[run.rows].mean()
    std = np.hypot(chosen.table_std, chosen.table_std_per_pitch_rad * pitch)
    assert std == pytest.approx(0.04, abs=0.005)


def test_a_public_model_is_changed_in_its_copy_and_is_the_same_in_any_folder(tmp_path):
    original = from_wheel("rosco", "Examples/Test_Cases/BAR_10/BAR_10.fst")
    before = original.read_bytes()
    first, second = (MODELS[-1].unpack(tmp_path / name) for name in "ab")
    assert first.inputs["main"].number("CompElast") == 1
    assert first.fingerprint() == second.fingerprint()
    assert original.read_bytes() == before
