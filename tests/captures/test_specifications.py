"""What binary formats state of their clocks, their marks and their scales."""

import decimal
import struct

import h5py
import numpy as np
import pyarrow.parquet
import pytest
import scipy.io
import soundfile
from nptdms import ChannelObject, TdmsWriter

from primetone import InputError, read_capture

from .specimens import CODES, COUNT, HZ, RATE, STEP, TIMES, VOLTS, comtrade, lines, save

ROWS = np.arange(COUNT)
LOST = (ROWS > 300) & (ROWS < 320)
START = np.datetime64("2022-02-03T04:05:06", "us")


def codes(found):
    return [warning.code for warning in found.warnings]


def hdf5(path, **datasets):
    with h5py.File(path, "w") as file:
        for name, (values, notes) in datasets.items():
            file.create_dataset(name, data=values).attrs.update(notes)


def classic(path, **datasets):
    with scipy.io.netcdf_file(path, "w") as file:
        file.createDimension("time", COUNT)
        for name, (values, notes) in datasets.items():
            variable = file.createVariable(name, values.dtype, ("time",))
            variable[:] = values
            for key, value in notes.items():
                setattr(variable, key, value)


@pytest.mark.parametrize("write", [hdf5, classic])
@pytest.mark.parametrize("mark", [{"_FillValue": np.int16(-9000)}, {"valid_min": np.int16(-8500)}])
def test_the_cf_conventions(write, mark, tmp_path):
    level = np.where(LOST, -9000, CODES).astype("i2"), {"scale_factor": np.float64(STEP)} | mark
    write(path := tmp_path / "a.nc", level=level, time=(ROWS * 1.0, {"units": "days since 1950"}))
    capture = read_capture(path, uneven=True)
    np.testing.assert_allclose(capture.samples, VOLTS[~LOST])
    np.testing.assert_allclose(capture.times, 86400 * ROWS[~LOST])


def test_a_datasets_own_step_comes_before_anothers_rate(tmp_path):
    hdf5(path := tmp_path / "a.h5", a=(VOLTS, {"fs": 7}), b=(VOLTS, {"dt": 0.002}))
    assert [read_capture(path, name).sample_rate for name in "ab"] == [7, RATE]


def test_parquets_decimals_and_a_date_that_stands_still(tmp_path):
    cells = [decimal.Decimal(f"{v:.4f}") for v in VOLTS]
    table = pyarrow.table({"saved": np.full(COUNT, START), "t": TIMES, "id": ROWS, "u": cells})
    pyarrow.parquet.write_table(table, path := tmp_path / "a.parquet")
    np.testing.assert_allclose((capture := read_capture(path)).samples, VOLTS)
    assert (capture.sample_rate, capture.time_column) == (pytest.approx(RATE), "t")


def tdms(folder, *segments):
    with TdmsWriter(path := folder / "a.tdms") as file:
        for segment in segments:
            file.write_segment([ChannelObject("rig", *channel) for channel in segment])
    return path


def test_the_unit_of_a_tdms_increment(tmp_path):
    def read(unit, **options):
        notes = {"wf_increment": 2.0, "wf_xunit_string": unit}
        return read_capture(tdms(tmp_path, [("u", VOLTS, notes)]), **options)

    assert read("ms").sample_rate == read("rev", time_unit="ms").sample_rate == RATE
    for unit, cause in (("Hz", "spectrum"), ("rev", "--time-unit")):
        with pytest.raises(InputError, match=cause):
            read(unit)


def test_a_tdms_channel_of_time(tmp_path):
    for stamps in (START + 2000 * ROWS, TIMES):
        capture = read_capture(tdms(tmp_path, [("Time", stamps), ("u", VOLTS)]))
        assert (capture.channel, capture.sample_rate) == ("rig/u", pytest.approx(RATE))


@pytest.mark.parametrize(("start", "is_apart"), [(600_000, False), (0, False), (9_000_000, True)])
def test_separate_acquisitions_in_a_tdms_channel(start, is_apart, tmp_path):
    def segment(values, microseconds):
        began = START + np.timedelta64(microseconds, "us")
        return [("u", values, {"wf_increment": 0.002, "wf_start_time": began})]

    path = tdms(tmp_path, segment(VOLTS[:300], 0), segment(VOLTS[300:], start))
    assert codes(read_capture(path)) == ["segments_joined"] * is_apart
    np.testing.assert_allclose(read_capture(path, partial=True).samples, VOLTS[300 * is_apart :])


def relay(folder, cells, *changes):
    files = comtrade("ASCII", lines("", "{},{:.0f},{}", ROWS + 1, TIMES * 1e6, cells))
    for old, new in changes:
        files[".cfg"] = files[".cfg"].replace(old, new)
    return read_capture(save(folder / "a.cfg", files), uneven=True)


@pytest.mark.parametrize(("year", "mark"), [("", "999999"), (",1999", " 99999"), (",2013", "")])
def test_comtrades_missing_values(year, mark, tmp_path):
    capture = relay(tmp_path, np.where(LOST, mark, CODES.astype(str)), (",1999", year))
    np.testing.assert_allclose(capture.samples, VOLTS[~LOST])


def test_comtrades_skew_and_ratio(tmp_path):
    late = np.round(8000 * np.cos(2 * np.pi * HZ * (TIMES + 400e-6) + 1)).astype(int)
    capture = relay(tmp_path, late, (",0,0,-32767,32767,1,1,", ",0,400,-32767,32767,600,5,"))
    np.testing.assert_allclose(capture.samples[1:], VOLTS[1:], atol=1e-3)
    assert codes(capture) == ["secondary", "skew"]
    assert "by 120" in capture.warnings[0]


def test_a_silent_channel_and_a_mark_in_a_mapped_file(tmp_path):
    frames = np.c_[0 * CODES, np.where(LOST, -32768, CODES)].astype("i2")
    soundfile.write(path := tmp_path / "a.wav", frames, RATE)
    capture = read_capture(path, missing=-32768, uneven=True)
    np.testing.assert_allclose(capture.samples, CODES[~LOST] / 32768)


def matlab_table():
    def element(kind, body):
        return struct.pack("<II", kind, len(body)) + body.ljust(-(-len(body) // 8) * 8, b"\0")

    parts = (6, struct.pack("<II", 17, 0)), (1, b"run"), (1, b"MCOS"), (1, b"table"), (14, b"")
    body = b"".join(element(*part) for part in parts)
    return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + element(14, body)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.mat", matlab_table(), "MATLAB object of the class 'table'"),
        ("a.bin", (b"\xff\xf1\x50\x80\x02\x1f\xfc" + bytes(9)) * 50, "AAC.*WAV"),
        ("a.psdata", CODES.tobytes(), "PicoScope"),
        ("a.bin", b"\1\0Logger 9\0\0\0\0" + CODES.tobytes(), "header of no known format"),
    ],
    ids=range(4),
)
def test_what_is_not_read_is_named(name, content, cause, tmp_path):
    with pytest.raises(InputError, match=cause) as refusal:
        read_capture(save(tmp_path / name, content))
    assert "dtype" not in str(refusal.value)
