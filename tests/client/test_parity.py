"""The SDK gives what the library gives, for every kind of input and in every field."""

import dataclasses
import inspect
import pydoc
import threading
import time
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import primetone
import primetone_client as sdk

T = np.arange(1200) / 1000
X = np.cos(2 * np.pi * 50.3 * T) + 0.01 * np.cos(2 * np.pi * 150.9 * T)
X += np.random.default_rng(0).normal(0, 1e-3, len(T))
DATES = pd.date_range("2024-01-01", periods=len(T), freq="ms")
KEPT = np.delete(np.arange(len(T)), [7, 300, 301, 900])
TABLE = pd.DataFrame({"u": X, "i": np.roll(X, 3) / 2}, DATES)
RATE = {"sample_rate": 1000}


def data_array():
    xr = pytest.importorskip("xarray")
    return xr.DataArray(X, [("time", 1000 * T, {"units": "ms"})], name="p", attrs={"units": "Pa"})


# Each gives the input and its options. All hold a tone at 50.3 Hz.
INPUTS = {
    "array": lambda: (X, RATE),
    "list": lambda: (X.tolist(), RATE),
    "float32": lambda: (X.astype("f4"), RATE | {"span": (0.2, 9)}),
    "integers": lambda: ((1000 * X).astype(">i2"), RATE | {"band": (10, 400)}),
    "iq": lambda: (np.exp(2j * np.pi * 50.3 * T) + X / 9 + 1j, RATE | {"center_frequency": 1e6}),
    "capture": lambda: (primetone.Capture(X, 1000, None, "a", unit="V", warnings=["Mine."]), {}),
    "seconds": lambda: (X[KEPT], {"times": T[KEPT]}),
    "datetime64": lambda: (X[KEPT], {"times": DATES[KEPT].as_unit("ns").to_numpy()}),
    "dates with a zone": lambda: (X[KEPT], {"times": DATES[KEPT].tz_localize("Asia/Tokyo")}),
    "durations": lambda: (X[KEPT], {"times": pd.Series(DATES[KEPT] - DATES[0])}),
    "datetime": lambda: (
        X[KEPT],
        {"times": [datetime(2024, 1, 1, tzinfo=UTC) + timedelta(seconds=t) for t in T[KEPT]]},
    ),
    "series": lambda: (TABLE["u"], {}),
    "series with holes": lambda: (TABLE["u"].iloc[KEPT].reindex(DATES), {}),
    "series with holes and a rate": lambda: (pd.Series(X[KEPT], KEPT).reindex(range(1200)), RATE),
    "series in milliseconds": lambda: (pd.Series(X, pd.Index(range(1200), name="t (ms)")), {}),
    "series with a rate": lambda: (pd.Series(X, name="v"), RATE),
    "data frame": lambda: (TABLE, {"channel": "i"}),
    "data frame with a clock": lambda: (TABLE.reset_index(drop=True).assign(time=T), {}),
    "data array": lambda: (data_array(), {}),
}
CALLS = {
    "find_tones": {"k": 2},
    "track_tones": {"k": 2, "frame": "500ms"},
    "find_tracks": {"k": 2, "frame": 500, "hop": "250ms"},
    "measure_distortion": {"harmonics": 3},
}


@pytest.fixture(scope="module")
def remote(server):
    with sdk.Client(server.url) as client:
        yield client


def assert_alike(theirs, ours, skipped=()):
    if isinstance(ours, list):
        assert len(theirs) == len(ours)
        for pair in zip(theirs, ours, strict=True):
            assert_alike(*pair, skipped)
        return
    names = [field.name for field in dataclasses.fields(ours)]
    names += [name for name, _ in inspect.getmembers(type(ours), lambda m: isinstance(m, property))]
    for name in (name for name in names if name[0] != "_" and name not in skipped):
        got, wanted = getattr(theirs, name), getattr(ours, name)
        if name == "spectrum":
            assert_alike(got, wanted, [*skipped, "to_frame"])
        elif name == "warnings":
            assert [(each.code, each) for each in got] == [(each.code, each) for each in wanted]
        elif name == "lines":
            assert [line[::5] for line in got] == [line[::5] for line in wanted]
            np.testing.assert_allclose(*([line[1:5] for line in each] for each in (got, wanted)))
        elif isinstance(wanted, np.ndarray):
            np.testing.assert_allclose(got, wanted, 1e-9, 1e-12, err_msg=name, strict=True)
        elif isinstance(wanted, float | complex):
            assert got == pytest.approx(wanted, rel=1e-9, nan_ok=True), name
        else:
            assert got == wanted, name
    if (
        "to_frame" not in skipped
        and len(table := ours.to_frame())
        and isinstance(table.frequency[0], float)
    ):
        assert set(theirs.to_frame()) == set(table)
        np.testing.assert_allclose(theirs.to_frame().amplitude, table.amplitude, 1e-9)


@pytest.mark.parametrize("kind", INPUTS)
def test_every_kind_of_input(remote, kind):
    x, options = INPUTS[kind]()
    assert remote.find_tones(x, 1, **options).frequencies == pytest.approx([50.3], abs=0.01)
    for call, more in CALLS.items():
        theirs, ours = (getattr(each, call)(x, **options, **more) for each in (remote, primetone))
        assert_alike(theirs, ours)


CLOCKS = "t|Zeit|Zeit_s|temps|Tiempo (s)|tijd|czas|elapsed|TimeStamp|seconds|t/s|x [s]|\u65f6\u95f4"


@pytest.mark.parametrize("name", CLOCKS.split("|"))
def test_both_know_a_clock_by_its_name(remote, name):
    table = pd.DataFrame({name: T, "u": X})
    for each in (remote, primetone):
        for x in (table, table.set_index(name)["u"]):
            assert each.find_tones(x, 1).frequencies == pytest.approx([50.3], abs=0.01)


@pytest.mark.parametrize("name", ["x_axis", "update", "voltage", "speed m/s", "status"])
def test_other_names_are_channels(remote, name):
    for each in (remote, primetone):
        found = each.find_tones(pd.DataFrame({name: X, "u": X / 2}), 1)
        assert (found.channel, *found.frequencies) == (name, pytest.approx(0.0503, abs=1e-5))


def test_files_modes_and_transforms(client, phases):
    for call, more in CALLS.items():
        options = more | {"channel": "Vb", "span": (0.5, None), "missing": [-9999, -1]}
        assert_alike(*(getattr(each, call)(phases, **options) for each in (client, primetone)))
    ring = {"channel": "ring", "damped": True}
    assert_alike(*(each.find_tones(phases, 1, **ring) for each in (client, primetone)))
    assert_alike(*(each.sfft(X[:1000], 2, method="dense") for each in (client, primetone)))
    assert_alike(*(each.find_tones(pd.Series(X, T.astype(str)), 1) for each in (client, primetone)))


def test_channels(remote, phases):
    captures = [primetone.read_capture(phases, name) for name in ("Va", "Vb")]
    for rows, options in (
        (TABLE, {}),
        (TABLE, {"channels": ["i", "u"], "frame": "600ms"}),
        (phases, {"channels": "Va,Vb"}),
        (captures, {}),
    ):
        assert_alike(*(each.find_channel_tones(rows, 2, **options) for each in (remote, primetone)))


def test_streams(client):
    chunks = np.array_split(np.c_[X / 2, np.where(T == 0.5, np.nan, X)], 7)
    options = {"frame": "400ms", "channel": 1} | RATE
    theirs, ours = (list(each.stream_tones(chunks, 2, **options)) for each in (client, primetone))
    assert_alike(theirs, ours, ["wall_time"])
    assert theirs[0].wall_time == pytest.approx(time.time(), abs=60)
    figures = [each.thd_db for each in client.stream_distortion(chunks, **options)]
    assert figures == pytest.approx([-40, np.nan, -40], abs=0.3, nan_ok=True)


def test_a_named_stream_is_listed_and_watched(remote):
    may_end = threading.Event()

    def chunks():
        yield X
        may_end.wait(30)

    frames = remote.stream(chunks(), 1, frame=400, name="rig 1", unit="V", **RATE)
    assert next(frames).unit == "V"
    assert [each["name"] for each in remote.streams()] == ["rig 1"]
    updates = remote.watch("rig 1")
    assert next(updates)["latest"]["tones"][0]["frequency"] == pytest.approx(50.3, abs=0.01)
    may_end.set()
    assert len(list(frames)) == 2
    assert list(updates)[-1]["ended"]
    with pytest.raises(sdk.PrimetoneError, match="no stream"):
        next(remote.watch("rig 1"))


def test_help_says_what_a_caller_gets():
    for kind in (sdk.Client, sdk.AsyncClient):
        text = pydoc.render_doc(kind)
        assert "Generator" not in text
        assert inspect.signature(kind.find_tracks).return_annotation is sdk.Tracks
        assert (
            inspect.signature(kind.find_tones).return_annotation
            == sdk.Spectrum | list[sdk.Spectrum]
        )
