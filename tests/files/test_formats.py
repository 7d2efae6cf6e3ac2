"""One small run, saved by each format's own library or as its program lays it out."""

import gzip
import sys
import zipfile
from datetime import datetime, timedelta

import h5py
import nptdms
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from matio import save_to_mat
from matio.utils.matclass import MatlabOpaque
from pyarrow import parquet
from scipy.io import savemat

from files.writers import ROWS, assert_is_rows, outb
from windobs.common.units import DEG, RPM
from windobs.errors import InputError
from windobs_files.readers import ReadOptions, TraceStream, formats, series

TIME = 0.05 * np.arange(len(ROWS))
START = datetime(2024, 3, 4, 23, 59, 59, 800_000)
DATES = [START + timedelta(seconds=second) for second in TIME]
NAMES, UNITS = ["time", "RotSpeed", "GenTq", "pitch"], ["s", "rpm", "kNm", "deg"]
MATRIX = np.c_[TIME, ROWS]
CHANNELS = list(zip(NAMES, UNITS, MATRIX.T, strict=True))
SUFFIXED = {f"{name}_{unit}": values for name, unit, values in CHANNELS}
SIGNALS = dict(list(SUFFIXED.items())[1:])
WRITERS = {}


def writes(name):
    def register(write):
        WRITERS[write.__name__] = (name, write)
        return write

    return register


def read(path, **options):
    stream = TraceStream(path, ReadOptions(**options))
    return stream.read(), "\n".join(stream.notes)


def saved(folder, writer):
    name, write = WRITERS[writer]
    write(folder / name)
    return folder / name


@writes("run.parquet")
def parquet_with_units_as_metadata(path):
    schema = pa.schema(pa.field(n, pa.float64(), metadata={"unit": u}) for n, u, _ in CHANNELS)
    parquet.write_table(pa.table(list(MATRIX.T), schema=schema), path, row_group_size=3)


@writes("run.pq")
def parquet_with_a_dated_index(path):
    index = pd.DatetimeIndex(DATES, tz="Europe/Berlin")
    pd.DataFrame(SIGNALS | {"remark": "fine"}, index).to_parquet(path)


@writes("run.parquet")
def parquet_of_text(path):
    texts = {name: values.astype(str) for name, values in SIGNALS.items()}
    parquet.write_table(pa.table({"timestamp": list(map(str, DATES)), **texts}), path)


@writes("run.parquet")
def parquet_with_durations(path):
    pd.DataFrame({"time": pd.to_timedelta(TIME, "s"), **SIGNALS}).to_parquet(path)


@writes("run.h5")
def hdf5_datasets_in_groups(path):
    with h5py.File(path, "w") as file:
        for name, unit, values in CHANNELS:
            group = "run" if name == "time" else "run/turbine"
            file.create_dataset(f"{group}/{name}", data=values).attrs["units"] = unit
        file["run/gains"], file["run/loop"] = [1.0, 2.0], file["run"]
        file["elsewhere"] = h5py.ExternalLink("absent.h5", "/")


@writes("run.hdf5")
def hdf5_records(path):
    with h5py.File(path, "w") as file:
        file["log"] = np.rec.fromarrays(MATRIX.T, names=list(SUFFIXED))


@writes("run.h5")
def hdf5_matrix(path):
    with h5py.File(path, "w") as file:
        file.create_dataset("data", data=MATRIX).attrs.update(columns=NAMES, units=UNITS)


@writes("run.h5")
def hdf5_of_pandas(path):
    with h5py.File(path, "w") as file:
        frame = file.create_group("df")
        frame.attrs["pandas_type"] = np.bytes_("frame")
        frame["axis0"] = frame["block0_items"] = np.array(list(SIGNALS), "S")
        frame["axis1"] = np.array(DATES, "M8[ns]").astype(np.int64)
        frame["axis1"].attrs["kind"], frame["block0_values"] = np.bytes_("datetime64"), ROWS


@writes("run.nc")
def netcdf_packed(path):
    with h5py.File(path, "w") as file:
        for name, unit, values in CHANNELS:
            packed = file.create_dataset(name, data=np.rint(100 * (values - 1)).astype("i2"))
            unit = "seconds since 2024-01-01" if name == "time" else unit
            packed.attrs.update(units=unit, scale_factor=[0.01], add_offset=[1.0], _FillValue=-999)


@writes("run.mat")
def matlab_columns(path):
    savemat(path, SUFFIXED | {"remark": "fine", "gain": 2.0}, oned_as="column")


@writes("run.mat")
def matlab_4(path):
    savemat(path, SUFFIXED, format="4")


@writes("run.mat")
def matlab_matrix_in_a_struct(path):
    labels = {"ChanName": np.array(NAMES, object), "ChanUnit": np.array(UNITS, object)}
    savemat(path, {"out": {"Channels": MATRIX, **labels}}, do_compression=True)


@writes("run.mat")
def simulink_structure_with_time(path):
    signals = np.array([(v, n) for n, v in SIGNALS.items()], [("values", "O"), ("label", "O")])
    savemat(path, {"simout": {"time": TIME, "signals": signals}})


@writes("run.mat")
def matlab_7_3(path):
    def add(group, name, values, kind):
        dataset = group.create_dataset(name, data=values)
        dataset.attrs["MATLAB_class"] = np.bytes_(kind)
        return dataset.ref

    with h5py.File(path, "w", userblock_size=512) as file:
        struct, cells = file.create_group("simout"), file.create_group("#refs#")
        signals = struct.create_group("signals")
        struct.attrs["MATLAB_class"] = signals.attrs["MATLAB_class"] = np.bytes_("struct")
        add(struct, "time", TIME[None], "double")
        values = [[add(cells, f"v{n}", v[None], "double")] for n, v in SIGNALS.items()]
        labels = [[add(cells, n, np.array([[ord(c)] for c in n], "u2"), "char")] for n in SIGNALS]
        signals.create_dataset("values", data=values, dtype=h5py.ref_dtype)
        signals.create_dataset("label", data=labels, dtype=h5py.ref_dtype)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")


def save_tdms(path, channels):
    with nptdms.TdmsWriter(path) as writer:
        writer.write_segment([nptdms.ChannelObject(*channel) for channel in channels])


@writes("run.tdms")
def tdms_with_a_time_channel(path):
    save_tdms(path, [("log", n, v.copy(), {"unit_string": u}) for n, u, v in CHANNELS])


@writes("run.tdms")
def tdms_waveforms(path):
    wave = {"wf_increment": 0.05, "wf_start_time": np.datetime64(START)}
    save_tdms(path, [("log", n, v.copy(), wave | {"unit_string": u}) for n, u, v in CHANNELS[1:]])


@writes("run.xlsx")
def workbook_with_titles(path):
    book = openpyxl.Workbook()
    book.active.append(["Notes", "on the run"])
    sheet = book.create_sheet("Log")
    for row in (["Turbine 7"], [], [None, *NAMES], [None, None, *UNITS[1:]]):
        sheet.append(row)
    for date, row in zip(DATES, ROWS.tolist(), strict=True):
        sheet.append([None, date, *row])
    book.save(path)


@writes("run.xlsx")
def workbook_with_durations_and_text(path):
    book = openpyxl.Workbook()
    book.active.append(["time", *SIGNALS])
    for second, row in zip(TIME, ROWS.tolist(), strict=True):
        book.active.append([timedelta(seconds=second), *row[:2], str(row[2]).replace(".", ",")])
    book.save(path)


@writes("run.csv.gz")
def gzipped_text(path):
    pd.DataFrame(SUFFIXED).to_csv(path, index=False)


@writes("run.outb.gz")
def gzipped_openfast(path):
    path.write_bytes(gzip.compress(outb(start=0.0)))


HAWC2 = [
    ("Time", "s", "Time", TIME),
    ("bea1 angle", "deg", "shaft_rot angle", TIME + 1),
    ("bea2 angle", "deg", "pitch1 angle", ROWS[:, 2]),
    ("bea2 angle_speed", "deg/s", "pitch1 angle speed", TIME + 1),
    ("Omega", "rad/s", "Rotor speed", ROWS[:, 0] * RPM),
    ("Ae rot. torque", "kNm", "Aero rotor torque", 97 * ROWS[:, 1]),
    ("DLL inp 2: 1", "-", "DLL :  2 inpvec :   1  mgen lss [nm]", -97e3 * ROWS[:, 1]),
    ("DLL inp 2: 2", "-", "DLL :  2 inpvec :   2  pelec [w]", 1e5 * ROWS[:, 1]),
]


def save_hawc2(path, form):
    table, rule = np.array([channel[3] for channel in HAWC2]), "_" * 120
    lines = [rule, "  Version ID : HAWC2MB 12.8", "", "", rule, "  Result file : run.dat", rule]
    lines += ["   Scans    Channels    Time [sec]      Format"]
    lines += [f"{len(TIME):9}{len(HAWC2):7}{0.05 * len(TIME):15.3f}       {form}", ""]
    lines += ["  Channel   Variable Description", ""]
    lines += [f"{i:6}      {n:31}{u:11}{d}" for i, (n, u, d, _) in enumerate(HAWC2, 1)] + [rule]
    if form == "BINARY":
        scales = np.abs(table).max(axis=1) / 32_000
        lines += ["Scale factors:", *(f"{scale:.5E}" for scale in scales)]
        np.rint(table / scales[:, None]).astype("<i2").tofile(path.with_suffix(".dat"))
    else:
        np.savetxt(path.with_suffix(".dat"), table.T)
    path.with_suffix(".sel").write_text("\n".join(lines) + "\n")


def save_hawc2_hdf5(path, _):
    with h5py.File(path, "w") as file:
        file.attrs["type"] = "General time series data format"
        for index, key in enumerate(("names", "units", "descriptions")):
            file[f"attribute_{key}"] = np.array([channel[index] for channel in HAWC2[1:]], "S")
        table = np.array([channel[3] for channel in HAWC2[1:]]).T
        for number, rows in enumerate((table[:4], table[4:])):
            block = file.create_group(f"block{number:04}")
            block.attrs.update(time_start=0.2 * number, time_step=0.05)
            block["offsets"], block["gains"] = rows.min(0), np.ptp(rows, 0) / 65_534
            block["data"] = np.rint((rows - rows.min(0)) / block["gains"][:]).astype("u2")


@writes("run.$PJ")
def bladed(path):
    path.write_text("<BladedProject/>")
    groups = {
        "05": {"'Rotor speed'": ("A/T", ROWS[:, 0] * RPM), "'LSS Twist'": ("A", TIME / 100)},
        "06": {"'Generator torque'": ("FL", 1e3 * ROWS[:, 1]), "'Reactive power'": ("Q", TIME)},
        "07": {"'Rotor speed'": ("A/T", TIME), "'Hub wind speed magnitude'": ("L/T", TIME)},
        "08": {"'Blade 1 pitch angle'": ("A", ROWS[:, 2] * DEG), "'Pitch rate'": ("A/T", TIME)},
    }
    for number, group in groups.items():
        units, values = zip(*group.values(), strict=True)
        path.with_suffix(f".%{number}").write_text(
            f"FILE\trun.${number}\nFORMAT\tR*8\nNDIMENS\t2\nDIMENS\t2\t{len(TIME)}\n"
            f"GENLAB\t'Group {number}'\nVARIAB\t{' '.join(group)}\nVARUNIT\t{' '.join(units)}\n"
            "AXISLAB\t'Time'\nAXIUNIT\tT\nAXIMETH\t2\nMIN \t0.0E+000\nSTEP\t5.0000001E-002\n"
        )
        save = np.savetxt if number == "06" else lambda file, table: table.tofile(file)
        save(path.with_suffix(f".${number}"), np.column_stack(values))


@pytest.mark.parametrize("writer", WRITERS)
def test_every_format_gives_the_same_trace(tmp_path, monkeypatch, writer):
    monkeypatch.setattr(series, "BLOCK_ROWS", 4)
    trace, notes = read(saved(tmp_path, writer))
    assert_is_rows(trace, start=0.0)
    assert notes == "" or "the sheet 'Log' is read" in notes


@pytest.mark.parametrize("writer", [name for name in WRITERS if name != "bladed"])
def test_a_cut_off_file_gives_one_message_or_its_first_rows(tmp_path, writer):
    path = saved(tmp_path, writer)
    path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
    with pytest.raises(InputError, match=f"^{path}[:,] [^\n]+$"):
        read(path)


@pytest.mark.parametrize(
    ("name", "form", "save"),
    [
        ("run.sel", "ASCII", save_hawc2),
        ("run.dat", "BINARY", save_hawc2),
        ("run.hdf5", None, save_hawc2_hdf5),
    ],
)
def test_hawc2_channels_are_found_by_their_descriptions(tmp_path, name, form, save):
    save(tmp_path / name, form)
    trace, notes = read(tmp_path / name)
    assert (set(trace.signals), notes) == ({"rotor_speed", "pitch", "generator_power"}, "")
    np.testing.assert_allclose(trace.time, TIME, atol=1e-9)
    np.testing.assert_allclose(trace.signals["rotor_speed"], ROWS[:, 0] * RPM, 1e-4)
    np.testing.assert_allclose(trace.signals["pitch"], ROWS[:, 2] * DEG, 1e-4)
    np.testing.assert_allclose(trace.signals["generator_power"], 1e5 * ROWS[:, 1], 1e-4)
    torque = {"generator_torque": ("DLL inp 2: 1",)}
    mapped = read(tmp_path / name, columns=torque, scales={"generator_torque": -1 / 97})[0]
    np.testing.assert_allclose(mapped.signals["generator_torque"], 1e3 * ROWS[:, 1], 1e-4)
    with pytest.raises(InputError, match="no turbine measures"):
        read(tmp_path / name, columns={"shaft_torque": ("Ae rot. torque",)})


def test_any_part_of_a_bladed_run_opens_all_of_it(tmp_path):
    project = saved(tmp_path, "bladed")
    trace = read(project.with_suffix(".$05"))[0]
    assert_is_rows(trace, start=0.0)
    np.testing.assert_allclose(trace.signals["torsion"], TIME / 100)
    assert formats.traces_in(tmp_path) == [project]
    project.with_suffix(".$08").unlink()
    with pytest.raises(InputError, match=r"run\.\$08: No such file"):
        read(project)


def test_a_slower_channel_is_held_until_it_ends(tmp_path):
    fast = [("fast", n, v.copy(), {"wf_increment": 0.05}) for n, v in SIGNALS.items()]
    slow = ("slow", "anemometer", np.array([7.0, 8.0]), {"wf_increment": 0.1})
    save_tdms(tmp_path / "run.tdms", [slow, *fast, ("odd", "torsion", np.zeros(3))])
    trace, notes = read(tmp_path / "run.tdms")
    assert_is_rows(trace, start=0.0)
    np.testing.assert_array_equal(
        trace.signals["anemometer"][[0, 1, 2, 6, 9]], [7, 7, 8, 8, np.nan]
    )
    assert "has 3 samples and no times, beside 10 rows; torsion is left out" in notes


def timeseries(name, values, unit, time=None):
    def opaque(classname, **properties):
        return MatlabOpaque(properties, classname)

    even = {"Start_": np.zeros((1, 1)), "Increment_": np.full((1, 1), 0.05)}
    clock = {"Time_": np.zeros((0, 0)), **even} if time is None else {"Time_": time[:, None]}
    return opaque(
        "timeseries",
        Name=np.array([name]),
        Data_=values[:, None],
        DataInfo=opaque("tsdata.datametadata", Units=np.array([unit])),
        TimeInfo=opaque("tsdata.timemetadata", Units=np.array(["seconds"]), **clock),
    )


@pytest.mark.parametrize("version", ["v7", "v7.3"])
@pytest.mark.parametrize("kind", ["table", "timetable", "timeseries"])
def test_matlabs_objects_are_read(tmp_path, kind, version):
    variables = {"log": pd.DataFrame(SUFFIXED)}
    if kind == "timetable":
        variables["log"] = (
            variables["log"].set_index(pd.DatetimeIndex(DATES)).drop(columns="time_s")
        )
    elif kind == "timeseries":
        variables = {
            f"out{i}": timeseries(name, values, unit, TIME if i else None)
            for i, (name, unit, values) in enumerate(CHANNELS[1:])
        }
    save_to_mat(str(tmp_path / "run.mat"), variables, version)
    assert_is_rows(read(tmp_path / "run.mat")[0], start=0.0)


def test_a_timeseries_that_simulink_saved_is_read(shared):
    options = ReadOptions({"rotor_speed": ("Baseline_omega_r",)})
    path = shared / "public/matlab/Omega_r_Baseline.mat"
    trace = TraceStream(path, options, signals=["rotor_speed"]).read()
    assert (len(trace.time), trace.signals["rotor_speed"][0]) == (10_869, 1.97)


def test_two_turbines_in_one_file_need_a_choice(tmp_path):
    path = tmp_path / "farm.mat"
    savemat(path, {"t1": SUFFIXED | {"pitch_deg": TIME}, "t2": SUFFIXED})
    with pytest.raises(InputError, match=r"both name pitch, and differ.*--group"):
        read(path)
    assert_is_rows(read(path, group="T2")[0], start=0.0)
    assert_is_rows(read(path, columns={"pitch": ("t2/pitch_deg",)})[0], start=0.0)
    with pytest.raises(InputError, match="--group t3: not found"):
        read(path, group="t3")


def test_a_data_frame_is_read_as_its_file_would_be():
    frame = pd.DataFrame(SIGNALS, pd.DatetimeIndex(DATES, tz="Europe/Berlin"))
    assert_is_rows(read(frame)[0], start=0.0)
    with pytest.raises(InputError, match="DataFrame: no time"):
        read(pd.DataFrame(SIGNALS).iloc[[0, 1, 3]])


def test_a_row_without_a_time_is_named(tmp_path):
    path = tmp_path / "run.parquet"
    pd.DataFrame(SUFFIXED | {"time_s": np.r_[TIME[:-1], np.nan]}).to_parquet(path)
    with pytest.raises(InputError, match=r"row 10: column 1 \(time_s\) has no time"):
        read(path)
    assert_is_rows(read(path, skip_bad_rows=True)[0], 9, start=0.0)


def test_a_missing_library_names_its_extra(tmp_path, monkeypatch):
    monkeypatch.delitem(sys.modules, "windobs_files.readers.tdms", raising=False)
    path = saved(tmp_path, "tdms_waveforms")
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match=r"a TDMS file needs the extra 'formats'.*'\.\[formats]'"):
        read(path)


def test_archives_are_refused_by_name_or_past_the_limit(tmp_path, monkeypatch):
    with zipfile.ZipFile(tmp_path / "runs.zip", "w") as archive:
        archive.writestr("run.csv", "time")
    with pytest.raises(InputError, match="ZIP archive"):
        read(tmp_path / "runs.zip")
    monkeypatch.setattr(formats, "MAX_WHOLE_BYTES", 100)
    for writer in ("gzipped_openfast", "workbook_with_titles"):
        with pytest.raises(InputError, match="unpacks to more than"):
            read(saved(tmp_path, writer))
