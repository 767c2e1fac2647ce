"""Distortion, decay, channels and plots from the command line."""

import csv
import io
import itertools
import json
import sys

import numpy as np
import pytest

from primetone.cli._plot import figure_of


def rows_of(told):
    return list(csv.DictReader(io.StringIO(told.out)))


@pytest.mark.parametrize(
    "arguments",
    [
        ["tones", "--channels", "Va,Vb"],
        ["tones", "--channels", "all", "--frame", "1k", "--trace"],
        ["tones", "--channel", "ring", "--damped", "--trace"],
        ["distortion", "--channel", "Va", "--no-fold-aliases", "--full-scale", "2"],
        ["distortion", "--channel", "Va", "--harmonics", "3", "--frame", "500"],
        ["distortion", "--channel", "Va", "--within", "20", "400", "--weighting", "C"],
        ["distortion", "--channel", "Va", "--fundamental", "50", "--no-follow"],
    ],
)
def test_json_is_the_servers_answer_and_each_form_prints(run, phases, server, arguments, tmp_path):
    local = run(*arguments, phases, "--json").out
    assert run(*arguments, phases, "--json", "--server", server.url).out == local
    plain = [each for each in arguments if each != "--trace"]
    assert len(rows_of(run(*plain, phases, "--csv"))) >= 1
    assert len(run(*plain, phases, "--log", "--plot", tmp_path / "a.svg").out.splitlines()) > 3
    assert "phases.csv" in (tmp_path / "a.svg").read_text()


def test_distortion(run, phases):
    _, names, figures, *lines = run("distortion", phases, "--channel", "Va").out.splitlines()
    assert (names.split()[0], figures.split()[0]) == ("THD,", "-40.00")
    assert "up to number 6" in lines[-1]
    third = rows_of(run("distortion", phases, "--channel", "Va", "--csv"))[2]
    assert third["name"] == "3f"
    assert [float(third[name]) for name in ("dbc", "thd_db")] == pytest.approx([-40, -40])
    assert list(third)[-3:] == ["thd_n_db", "thd_percent", "wander_db"]
    assert float(third["thd_percent"]) == pytest.approx(1)
    narrow = run("distortion", phases, "--channel", "Va", "--within", 20, 120, "--csv")
    assert float(rows_of(narrow)[0]["thd_db"]) < -80
    assert "4 with no tone" in run("distortion", phases, "--channel", 0, "--frame", 500).out
    assert "no tone" in run("distortion", phases, "--channel", 0, status=1).err


def test_new_columns_are_on_the_right(run, phases):
    (plain, *_), (damped,) = (
        rows_of(run("tones", phases, "--channel", "ring", "--csv", *more))
        for more in ([], ["--damped"])
    )
    assert list(damped)[:17] == [*list(plain)[:16], "decay_rate"]
    last = ["warning_codes", "more_lines", "width", "time_column", "time_unit", "time_unit_source"]
    assert list(damped)[-6:] == list(plain)[16:] == last
    assert (float(damped["decay_rate"]), float(damped["q_factor"])) == pytest.approx(
        (4, 30 * np.pi)
    )


def test_channels(run, phases):
    first, second = rows_of(run("tones", phases, "--channels", "Va, 2", "-k", 1, "--csv"))
    assert (first["channel"], second["channel"]) == ("Va (V)", "Vb (V)")
    assert float(second["gain"]) == pytest.approx(0.5)
    assert float(second["phase_difference"]) == pytest.approx(-2 * np.pi / 3)
    assert list(second)[-2:] == ["gain_uncertainty", "phase_difference_uncertainty"]
    told = run("tones", phases, "--channel", "Va", "--channel", "Vb")
    assert "only the last is read" in told.err
    assert "channel Vb" in told.out
    assert "no channel 'Vc'" in run("tones", phases, "--channels", "Va,Vc", status=1).err
    assert "not both" in run("tones", phases, "--channels", "all", "--channel", "Va", status=1).err


def test_a_pipe_is_measured_frame_by_frame(run, monkeypatch, tmp_path):
    angles = 2 * np.pi * 50.3 * np.arange(3000) / 1000
    (np.cos(angles) + 0.1 * np.cos(2 * angles)).tofile(path := tmp_path / "samples")
    with path.open() as pipe:
        monkeypatch.setattr(sys, "stdin", pipe)
        told = run(
            "distortion", "-", "--dtype", "f64", "--sample-rate", "1k", "--frame", "1k", "--json"
        )
    assert [frame["thd_db"] for frame in json.loads(told.out)["frames"]] == pytest.approx([-20] * 3)


def test_three_real_voltages_are_a_third_of_a_turn_apart(run, captures):
    names = "MODAQ_Va_V,MODAQ_Vb_V,MODAQ_Vc_V"
    rows = rows_of(
        run("tones", captures / "power_3phase_60hz.csv", "--channels", names, "-k", 1, "--csv")
    )
    assert np.degrees([float(row["phase_difference"]) for row in rows]) == pytest.approx(
        [0, -120, 120], abs=1
    )


def drawn(run, x, path, *more):
    np.save(path, x)
    return figure_of(
        [json.loads(run("tones", path, "--sample-rate", "1M", "--json", "--trace", *more).out)]
    )


def test_a_plots_labels_do_not_overprint_and_it_shows_the_carrier(run, tmp_path):
    turns = 2j * np.pi * np.arange(4096) / 4096
    x = 3 + sum(0.9**n * np.exp((100 + 90.3 * n) * turns) for n in range(10))
    spectrum, _ = drawn(run, x, tmp_path / "iq.npy", "-k", 10).axes
    boxes = [text.get_window_extent() for text in spectrum.texts]
    assert len(boxes) >= 8
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    (carrier,) = (line for line in spectrum.lines if line.get_label() == "carrier")
    assert carrier.get_xydata()[0] == pytest.approx([0, 20 * np.log10(3)])


@pytest.mark.parametrize("size", [0, 1])
def test_a_plot_of_no_tones_spans_the_band(run, tmp_path, size):
    spectrum, _ = drawn(
        run, size * np.random.default_rng(0).normal(size=999), tmp_path / "a.npy"
    ).axes
    assert spectrum.get_xlim() == pytest.approx((0, 5e5), abs=2e4)
    assert np.ptp(spectrum.get_ylim()) < 200
