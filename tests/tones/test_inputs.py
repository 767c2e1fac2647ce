"""Every call takes a path, a Series, a DataFrame or a DataArray, with its clock and its names."""

import copy
import pickle

import numpy as np
import pandas as pd
import pytest
import soundfile

import primetone

T = np.arange(2000) / 1000
X = np.cos(2 * np.pi * 50.3 * T)
DATES = pd.date_range("2024-03-31 00:59:59", periods=len(T), freq="ms")
INDICES = {
    "dates": DATES,
    "dates in seconds": DATES.as_unit("ms"),
    "dates with a zone, as the clocks change": DATES.tz_localize("UTC").tz_convert("Europe/Paris"),
    "durations": pd.to_timedelta(T, "s"),
    "periods": DATES.to_period("ms"),
    "seconds": pd.Index(T),
    "whole milliseconds": pd.Index(np.arange(len(T)), name="Time (ms)"),
}


def codes(found):
    return [warning.code for warning in found.warnings]


def test_every_call_takes_a_path_with_the_options_for_files(phases):
    for path in (phases, str(phases)):
        found = primetone.find_tones(path, 1, channel="Vb", span=(0.5, None))
        assert (found.channel, found.unit, found.start_time) == ("Vb (V)", "V", 0.5)
        assert found.amplitudes == pytest.approx([0.5], rel=1e-3)
    assert primetone.find_tones(phases, 1, time_unit="ms").frequencies == pytest.approx(
        [50_300], 1e-5
    )
    assert primetone.track_tones(phases, 1, frame="1s", channel=2)[1].amplitudes == pytest.approx(
        [0.5], 1e-3
    )
    assert primetone.find_tracks(phases, 1, frame=500, channel="Va").frequencies == pytest.approx(
        50.3, 1e-4
    )
    assert primetone.measure_distortion(phases, channel="Vb").thd_db == pytest.approx(-40, abs=1e-3)
    assert primetone.TonePlan(2000, 1).run_many([phases])[0].frequencies == pytest.approx(
        [50.3], 1e-5
    )
    every = primetone.find_channel_tones(phases, 1)
    assert [each.channel for each in every] == ["idle (V)", "Va (V)", "Vb (V)", "ring (g)"]
    _, second = primetone.find_channel_tones(phases, 1, channels=["Va", "Vb"])
    assert second.gains == pytest.approx([0.5], rel=1e-3)


def test_a_bank_takes_paths(tmp_path):
    paths = []
    for rate in map(round, primetone.propose_rates((0, 1e6), k=1, max_rate=50e3)):
        paths.append(tmp_path / f"{rate}.wav")
        soundfile.write(
            paths[-1], np.cos(2 * np.pi * 777e3 * np.arange(4096) / rate), rate, "FLOAT"
        )
    assert primetone.find_bank_tones(paths, 1, band=(0, 1e6)).frequencies == pytest.approx([777e3])


def test_options_that_do_not_apply_are_refused():
    with pytest.raises(TypeError, match="sample_rat"):
        primetone.find_tones(X, sample_rat=5)
    for x, option in ((X, "channel"), (pd.Series(X), "dtype")):
        with pytest.raises(primetone.InputError, match=option):
            primetone.find_tones(x, **{option: "f32"})


@pytest.mark.parametrize("index", INDICES)
def test_a_series_gives_its_clock_and_its_name(index):
    found = primetone.find_tones(pd.Series(X, INDICES[index], name="x"), 1)
    assert found.frequencies == pytest.approx([50.3], rel=1e-9)
    assert (found.sample_rate, found.channel, found.warnings) == (pytest.approx(1000), "x", ())


def test_gaps_and_missing_values_are_fitted_at_their_instants():
    series = pd.Series(X, DATES, dtype="Float64")
    series.iloc[300:420] = pd.NA
    for x in (series, series.dropna()):
        found = primetone.find_tones(x, 1)
        assert found.coefficients == pytest.approx([1], abs=1e-6)
        assert found.frequencies == pytest.approx([50.3], rel=1e-8)
        assert found.warnings


def test_what_the_caller_says_overrides_the_index_and_an_index_that_is_no_clock_is_told_of():
    series = pd.Series(X, DATES)
    assert primetone.find_tones(series, 1, sample_rate=100).frequencies == pytest.approx([5.03])
    assert primetone.find_tones(series, 1, times=2 * T).frequencies == pytest.approx([25.15])
    assert primetone.find_tones(pd.Series(X), 1).to_dict() == primetone.find_tones(X, 1).to_dict()
    for index in (pd.Index(T, name="depth"), 3 * np.arange(len(T)), list(map(str, T))):
        found = primetone.find_tones(pd.Series(X, index), 1)
        assert (found.sample_rate, codes(found)) == (1, ["index_ignored"])


def test_a_data_frame_is_timed_by_its_index_or_by_a_column():
    table = pd.DataFrame({"note": "a", "u": X, 7: 2 * np.sin(2 * np.pi * 50.3 * T)})
    for x in (table.set_index(DATES), table.assign(time=T), table.assign(when=DATES)):
        first, second = primetone.find_channel_tones(x, 1)
        assert (first.channel, second.channel) == ("u", "7")
        assert second.frequencies == pytest.approx([50.3])
        assert second.gains * np.exp(1j * second.phase_differences) == pytest.approx([-2j])
        assert primetone.find_tones(x, 1, channel="7").amplitudes == pytest.approx([2])
    assert primetone.find_tones(table, 1).frequencies == pytest.approx([0.0503])
    with pytest.raises(primetone.InputError, match="the DataFrame has no channel"):
        primetone.find_tones(table, channel="v")


def test_a_data_array_gives_its_coordinate_its_names_and_its_unit():
    xr = pytest.importorskip("xarray")
    clock = ("time", 1000 * T, {"units": "ms"})
    found = primetone.find_tones(xr.DataArray(X, [clock], name="p", attrs={"units": "Pa"}), 1)
    assert (found.frequencies, found.channel, found.unit) == (pytest.approx([50.3]), "p", "Pa")
    matrix = xr.DataArray([X, X / 2], [("probe", ["a", "b"]), ("time", DATES)])
    _, second = primetone.find_channel_tones(matrix, 1)
    assert (second.channel, second.gains) == ("b", pytest.approx([0.5]))
    assert second.frequencies == pytest.approx([50.3])
    assert primetone.find_tones(xr.DataArray(X, dims="time"), 1).frequencies == pytest.approx(
        [0.0503]
    )


@pytest.mark.parametrize("subtype", ["PCM_16", "PCM_24", "FLOAT"])
def test_a_capture_can_be_pickled_and_outlives_its_file(tmp_path, subtype):
    soundfile.write(path := tmp_path / "x.wav", np.c_[X, X / 2] / 2, 1000, subtype)
    capture = primetone.read_capture(path, channel=1)
    assert copy.copy(capture).samples is capture.samples
    wanted, saved = primetone.find_tones(capture).to_dict(), pickle.dumps(capture)
    del capture
    path.unlink()
    again = pickle.loads(saved)
    assert (again.channel, again.channels, again.unit) == ("1", ("0", "1"), "FS")
    assert primetone.find_tones(again).to_dict() == wanted
