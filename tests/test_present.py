"""Results print as the command's tables, and give data frames and plots."""

import gc
import pickle
import subprocess
import sys
import weakref

import matplotlib.pyplot as plt
import numpy as np
import pytest

import primetone
from primetone.present._plot import figure_of

T = np.arange(20_000) / 1000
WANDER = 50 + 0.02 * np.sin(T / 2)
ANGLE = 2 * np.pi * np.cumsum(WANDER) / 1000
MAINS = np.cos(ANGLE) + 0.02 * np.cos(3 * ANGLE) + np.random.default_rng(0).normal(0, 1e-4, len(T))


@pytest.fixture(autouse=True)
def no_windows():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def test_importing_loads_neither_pandas_nor_matplotlib_and_nor_does_printing():
    code = "import sys, primetone; repr(primetone.find_tones([0, 1, 0, -1] * 9, backend='cpu'));"
    code += "assert not {'pandas', 'matplotlib', 'scipy', 'xarray'} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_a_result_prints_as_the_commands_table(run, phases):
    for found, arguments in (
        (primetone.find_tones(phases, 2), ("tones", phases, "-k", 2)),
        (primetone.measure_distortion(phases), ("distortion", phases)),
    ):
        heading, *rest = repr(found).splitlines()
        assert heading == f"{phases}: channel Va (V), 2,000 samples at 1000 Hz"
        assert rest == run(*arguments).out.splitlines()[1:]


def every_kind():
    x = MAINS[:2000]
    return [
        primetone.find_tones(x, sample_rate=1000, center_frequency=1e6),
        primetone.find_tones(np.zeros(100)),
        primetone.find_tones(x * np.exp(-3 * T[:2000]), 1, damped=True),
        primetone.find_channel_tones([x, x / 2], 1)[1],
        primetone.measure_distortion(x),
        primetone.measure_distortion(np.zeros(100), frame=100)[0],
        primetone.sfft(primetone.Tones([2**39 + 1, -5], [1, 2j]), 2, bandwidth=2**41),
    ]


def test_a_data_frame_has_the_names_and_the_values_of_the_json():
    for found in every_kind():
        tones, table = found.to_dict()["tones"], found.to_frame()
        assert len(table) == len(tones)
        assert {"frequency", "amplitude", "phase"} <= set(table)
        for tone, row in zip(tones, table.to_dict("records"), strict=True):
            tone["coefficient"] = complex(*tone["coefficient"].values())
            assert {name: row[name] for name in tone} == tone


def test_every_kind_of_result_prints_and_plots():
    for found in every_kind():
        for tone in found.to_dict()["tones"][:1]:
            assert f"{abs(complex(*tone['coefficient'].values())):#.5g}" in repr(found)
        assert found._repr_html_().count("<tr>") >= len(found.to_dict()["tones"])
        assert found.plot().axes
        assert repr(pickle.loads(pickle.dumps(found))) == repr(found)


def test_names_stay_text_in_html():
    capture = primetone.Capture(MAINS, 1000, channel="<script>", unit="<b>", warnings=["<i>"])
    for found in (primetone.find_tones(capture), primetone.find_tracks(capture)):
        html = found._repr_html_()
        assert all(f"&lt;{tag}&gt;" in html for tag in ("script", "b", "i"))


def test_a_plot_has_the_spectrum_while_the_samples_last_but_does_not_keep_them(wav):
    def is_whole(figure):
        return len(figure.axes) == 2

    x = MAINS[:2000].copy()
    found, alive = primetone.find_tones(x), weakref.ref(x)
    assert is_whole(found.plot())
    del x
    gc.collect()
    assert alive() is None
    assert not is_whole(found.plot())
    assert is_whole(found.plot(MAINS[:2000]))
    with pytest.raises(primetone.InputError, match="2,000 samples"):
        found.plot(MAINS)
    of_file = primetone.find_tones(wav, span=(1, None))
    assert is_whole(of_file.plot())
    wav.write_bytes(wav.read_bytes()[:-400])
    assert not is_whole(of_file.plot())


def test_tracks_print_and_give_a_long_table():
    found = primetone.find_tracks(MAINS, frame="1s", sample_rate=1000)
    heading, _, first, _ = repr(found).splitlines()
    assert heading == "20 frames of 1,000 samples at 1000 Hz"
    assert list(map(float, first.split()[2:5])) == pytest.approx([49.98, 50.02, 1], abs=1e-3)
    wide = found.to_frame().pivot(index="time", columns="track", values="frequency")
    assert wide.to_numpy().tolist() == found.frequencies.tolist()


def test_trends_are_scaled_to_what_moves():
    frames = primetone.measure_distortion(MAINS, 1000, frame=1000)
    answer = {"file": "", "sample_rate": 1000, "frames": [each.to_dict() for each in frames]}
    for figure in (
        primetone.find_tracks(MAINS, frame=1000, sample_rate=1000).plot(),
        figure_of([answer]),
    ):
        frequency, level, thd, waterfall = figure.axes
        assert frequency.get_ylim() == pytest.approx((49.978, 50.022), abs=0.002)
        assert frequency.lines[0].get_ydata() == pytest.approx(WANDER[500::1000], abs=5e-4)
        assert level.get_ylim() == pytest.approx((0, 0), abs=0.01)
        assert thd.get_ylim() == pytest.approx((-33.98, -33.98), abs=0.05)
        assert waterfall.collections
