"""Files that real instruments saved, against their manifest."""

import json
import re

import numpy as np
import pytest

from primetone import find_tones, read_capture


@pytest.fixture(scope="module")
def entries(captures):
    def read(entry):
        channel = None if entry["channel"] == "only" else entry["channel"].split(" (")[0].strip('"')
        rate = None if channel else entry["sample_rate_hz"]
        return read_capture(captures / entry["file"], channel, rate)

    return [(entry, read(entry)) for entry in json.loads((captures / "manifest.json").read_text())]


def test_rate_length_and_first_samples(entries):
    assert entries
    for entry, capture in entries:
        first = [complex(*x) if isinstance(x, list) else x for x in entry["first_samples_scaled"]]
        assert capture.sample_rate == pytest.approx(entry["sample_rate_hz"], rel=1e-5), entry[
            "file"
        ]
        assert len(capture.samples) == entry["n_samples"]
        np.testing.assert_allclose(capture.samples[: len(first)], first, rtol=1e-5, atol=1e-9)


def test_steady_tones_match_and_unsteady_ones_are_flagged(entries):
    for entry, capture in entries:
        found, width = find_tones(capture, 12), entry["bin_width_hz"]
        if not entry["tones"]:
            assert not found.steady.any()
        for rank, tone in enumerate(entry["tones"]):
            nearest = np.abs(found.frequencies - tone["frequency_hz"]).argmin()
            miss = abs(found.frequencies[nearest] - tone["frequency_hz"])
            spread = tone["quarter_spread_db"]
            if not tone["note"] and spread is not None and spread < 1:
                # The manifest has the peak of each line, and its mean may lie a little way off.
                assert miss < 0.1 * width + found.widths[nearest] / 2, (entry["file"], tone)
                within = 0.02 * tone["amplitude"] + 2 * found.amplitude_uncertainties[nearest]
                assert found.amplitudes[nearest] == pytest.approx(
                    tone["band_amplitude"], abs=within
                )
            elif rank == 0 and re.search("differs|wider", tone["note"] or ""):
                assert miss < max(2 * width, 0.01 * abs(tone["frequency_hz"])), entry["file"]
                assert not found.steady[nearest], entry["file"]


def test_instruments_own_formats(captures):
    entries = json.loads((captures / "native/manifest.json").read_text())
    assert entries
    for entry in entries:
        capture = read_capture(captures / "native" / entry["file"])
        samples, first = np.asarray(capture.samples), entry["first_samples"]
        assert capture.sample_rate == pytest.approx(entry["sample_rate"], rel=1e-5), entry["file"]
        assert len(samples) == entry["length"], entry["file"]
        np.testing.assert_allclose(samples[: len(first)], first, rtol=1e-4, atol=1e-9)
        assert np.sqrt(np.mean(samples**2.0)) == pytest.approx(entry["rms"], rel=1e-4), entry[
            "file"
        ]


def test_explained_is_what_a_subtraction_removes(entries):
    for entry, capture in entries:
        found, x = find_tones(capture), np.asarray(capture.samples)
        removed = 1 - np.var(x - found.synthesize()) / np.var(x.astype(complex))
        assert found.explained == pytest.approx(removed, abs=0.01), entry["file"]


def test_the_mains_has_the_amplitude_of_its_power(captures):
    found = find_tones(read_capture(captures / "mains_50hz_enf_400sps.wav"))
    assert found.amplitudes[0] == pytest.approx(0.515, rel=0.01)
    assert 0.01 < found.widths[0] < 0.05
