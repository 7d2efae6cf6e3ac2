import shutil

import numpy as np
import pytest
from scipy.signal import welch

from windobs.errors import InputError
from windobs_design.turbine import load_turbine
from windobs_files.readers import read_truth
from windobs_files.trace import DATA
from windobs_hil.plant import wind
from windobs_hil.plant.wind_file import read_wind

TURBINE = load_turbine("nrel5mw")


def test_the_gust_is_the_one_in_the_openfast_run():
    ours, theirs = wind.gust(TURBINE, 18, 60, "A"), read_truth(DATA / "nrel5mw_gust18.outb")
    assert np.interp(theirs.time, ours.time, ours.rotor) == pytest.approx(theirs.wind, abs=0.01)


def test_turbulence_has_the_standards_deviation_and_spectrum():
    drawn, deviation, length = wind.turbulent(TURBINE, 18, 20_000), 0.14 * 19.1, 340.2
    assert (drawn.hub.mean(), drawn.hub.std()) == pytest.approx((18, deviation))
    frequency, density = welch(drawn.hub, 20, nperseg=8192)
    kaimal = 4 * deviation**2 * length / 18 / (1 + 6 * frequency * length / 18) ** (5 / 3)
    for low in (0.01, 0.1, 1):
        band = (frequency > low) & (frequency < 3 * low)
        assert np.mean(density[band] / kaimal[band]) == pytest.approx(1, abs=0.1)


def test_the_rotor_averages_turbulence_as_it_does_a_turbsim_field():
    # In the OpenFAST run, the hub's wind is 1.846 m/s RMS off the disc average.
    drawn = wind.turbulent(TURBINE, 18, 20_000)
    assert np.std(drawn.hub - drawn.rotor) == pytest.approx(1.846, 0.1)
    assert drawn.rotor.std() < drawn.hub.std()


def test_the_seed_decides_the_turbulence():
    first, again, other = (wind.turbulent(TURBINE, 12, 60, seed).rotor for seed in (1, 1, 2))
    assert (first == again).all()
    assert np.std(first - other) > 0.5


def test_a_uniform_wind_file_adds_the_gust_and_turns_with_direction(tmp_path):
    path = tmp_path / "w.wnd"
    text = "! Böe\n10 8 0 0 0 0 0 0\n\n20.0 8 0 0 0 .2 0 3 ! peak\n30 8 60 0 0 0 0 0\n"
    path.write_text(text, encoding="utf-16", newline="\r\n")
    found = read_wind(path)
    assert found.time.tolist() == [0, 10, 20]
    assert found.rotor == pytest.approx((8, 11, 4))


def test_a_table_and_a_traces_truth_are_winds(tmp_path):
    (tmp_path / "w.csv").write_text("time;reference_wind [km/h]\n0;36\n1;\n2;54,0\n")
    assert read_wind(tmp_path / "w.csv").rotor == pytest.approx((10, 15))
    for name in ("nrel5mw_gust18.truth.csv", "nrel5mw_gust18.outb"):
        assert read_wind(shutil.copy(DATA / name, tmp_path / name)).rotor.max() == 23.741


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("w.wnd", b"0 8 0 0 0 0 0 0\n1 8\n", "line 2: expected the 8 or 9 numbers"),
        ("w.wnd", bytes(range(128, 256)), "full-field files are not read"),
        ("w.wnd", b"1 8 0 0 0 0 0 0\n1 8 0 0 0 0 0 0\n", "line 2: time does not rise"),
        ("w.hh", b"! nothing\n", "no rows"),
        ("w.csv", b"time,rews\n0,8\n1,-999\n", "within 0 to 80"),
    ],
)
def test_a_bad_wind_file_is_named(tmp_path, name, content, message):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=f"{name}.*{message}"):
        read_wind(tmp_path / name)
