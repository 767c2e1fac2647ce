"""Distortion of sources that drift and break off, and in a band."""

import re

import numpy as np
import pytest

import primetone
from distortion import bench_test
from tones.records import cosine, noise, says, turns

N = 16_384
U = turns(N)
SINAD = -10 * np.log10(1e-8 + 2e-10)  # of a harmonic of 1e-4 and noise of 1e-5
DRIFTS = {
    "a part in a million": 1e-3 * U**2,
    "sweep": 6 * U**2,
    "warm-up": 0.3 * np.exp(-9 * U),
    "wander": 0.5 * np.sin(7 * U) + 0.2 * np.sin(17 * U + 1) + 0.03 * np.cos(29 * U),
}


def measured(x, **options):
    return primetone.measure_distortion(x, N, **options)


def source(cycles=0.0):
    phase = 2 * np.pi * (700.3 * U + cycles)
    return np.cos(phase) + 1e-4 * np.cos(3 * phase + 1)


def codes(found):
    return [each.code for each in found.warnings]


@pytest.mark.parametrize("drift", DRIFTS)
def test_a_sources_drift_is_not_noise(drift):
    clean = source(DRIFTS[drift])
    found = measured(clean + noise(N, 1e-5))
    assert (found.thd_db, found.sinad_db) == pytest.approx((-80, SINAD), abs=0.05)
    assert found.lines[0].amplitude == pytest.approx(1, abs=1e-4)
    assert (found.thd_n_db, found.thd_percent) == pytest.approx((-SINAD, 0.01), rel=0.01)
    assert not found.warnings
    assert np.std(found.spectrum.synthesize() - clean) < 2e-6


def test_wander_is_what_a_constant_sine_leaves():
    x = source(0.01 * U**2) + noise(N, 1e-5)
    left = 20 * np.log10(2 * np.pi * 0.01 / np.sqrt(180))  # of a parabola about its best line
    followed, constant = measured(x), measured(x, follow=False)
    assert (followed.wander_db, constant.thd_n_db) == pytest.approx((left, left), abs=0.1)
    assert codes(constant) == ["unsteady_fundamental"]
    assert constant.wander_db == measured(source() + noise(N, 1e-5)).wander_db == -np.inf


@pytest.mark.parametrize("gap", [2.5, 12, 60])
@pytest.mark.parametrize("sweep", [0, 0.05])
def test_sidebands_still_count(gap, sweep):
    x = source(sweep * U**2) + 1e-3 * (cosine(N, 700.3 + gap, 1) + cosine(N, 700.3 - gap, 2))
    found = measured(x + noise(N, 1e-5))
    assert (found.sfdr_db, found.snr_db) == pytest.approx((60, 56.99), abs=0.2)


def test_two_tones_iq_and_uneven_instants_are_followed():
    first, second = 2 * np.pi * (900.3 * U + 0.2 * U**2), 2 * np.pi * (1100.7 * U - 0.4 * U**3)
    x = np.cos(first) + np.cos(second) + 1e-3 * np.cos(2 * first - second) + noise(N, 1e-5)
    found = measured(x, tones=2, harmonics=3)
    assert (found.imd3_db, found.snr_db) == pytest.approx((-60, 100), abs=0.2)
    found = measured(np.exp(1j * first) + 1e-3 * np.exp(-3j * first) + noise(N, 1e-5, real=False))
    assert (found.thd_db, found.snr_db) == pytest.approx((-60, 96.99), abs=0.2)
    kept = np.arange(N) % 11 > 0
    x = source(0.5 * U**2) + noise(N, 1e-5)
    assert measured(x[kept], times=U[kept]).sinad_db == pytest.approx(SINAD, abs=0.1)


@pytest.mark.parametrize(
    ("level", "words"),
    [
        (U > 0.01, "lead-in"),
        (U > 0.6, "lead-in"),
        (1 - np.exp(-400 * U), "lead-in"),
        ((U < 0.3) | (U > 0.35), "dropout between 0.29"),
        (U < 0.9, "to the end"),
    ],
)
def test_only_the_settled_part_is_measured(level, words):
    found = measured(source() * level + noise(N, 1e-5))
    assert (codes(found), says(found, words)) == (["part_measured"], True)
    assert (found.sinad_db, found.snr_db) == pytest.approx((SINAD, 96.99), abs=0.2)
    assert found.spectrum.coefficients[0] == pytest.approx(1, abs=1e-3)


def test_a_lost_sample_is_placed():
    found = measured(np.delete(source() + noise(N, 1e-5), 5000))
    place = re.search(r"lost sample .* sample ([\d,]+)", found.warnings[0])[1]
    assert int(place.replace(",", "")) == pytest.approx(5000, abs=5)
    assert found.sinad_db == pytest.approx(SINAD, abs=0.1)


@pytest.mark.parametrize("baseline", [0.1 * np.exp(-3 * U), 0.01 * np.exp(-45 * U), 1e-3 * U])
def test_a_settling_baseline_is_dc(baseline):
    found = measured(source() + baseline + 2e-4 * cosine(N, 50) + noise(N, 1e-5))
    assert found.snr_db == pytest.approx(-10 * np.log10(4e-8 + 2e-10), abs=0.1)
    assert found.lines[-1].frequency == pytest.approx(50, abs=0.01)
    assert "drift" not in codes(found)


def test_a_slow_swell_of_the_baseline_is_no_spur():
    found = measured(source(0.5 * U**2) + 0.02 * np.sin(5.7 * U + 1) + noise(N, 1e-5))
    assert found.sinad_db == pytest.approx(SINAD, abs=0.1)


@pytest.mark.parametrize("seed", [3, 54, 2052], ids=["fading", "deep fading", "two faults"])
def test_hard_bench_records(seed):
    test = bench_test(seed)
    found = primetone.measure_distortion(test.samples)
    assert (found.thd_db, found.sinad_db) == pytest.approx((test.thd_db, test.sinad_db), abs=0.3)


def test_a_source_that_outruns_its_course_is_told():
    assert codes(primetone.measure_distortion(bench_test(1301).samples)) == ["unsteady_fundamental"]


def test_a_drifting_source_under_shaped_noise():
    shaped = np.diff(noise(N + 4, 0.02, 1), 4)
    x = source(0.3 * U**2) + noise(N, 1e-5) + shaped
    assert measured(x).snr_db == pytest.approx(10 * np.log10(0.5 / shaped.var()), abs=0.1)
    powers = abs(np.fft.rfft((x - source(0.3 * U**2)) * np.hanning(N))[20:1000]) ** 2
    inside = 2 * powers.sum() / N / np.sum(np.hanning(N) ** 2)
    assert measured(x, band=(20, 1000)).snr_db == pytest.approx(-10 * np.log10(2 * inside), abs=1)


def test_noise_outside_the_band_does_not_leak_in():
    above = np.fft.rfft(noise(2 * N, 0.1, 1)) * (np.arange(N + 1) > 2 * 3100)
    x = source() + noise(N, 1e-5) + np.fft.irfft(above)[:N] + 2 * cosine(N, 5000.4)
    found = measured(x, band=(20, 3000))
    assert found.thd_db == pytest.approx(-80, abs=0.05)
    assert found.snr_db == pytest.approx(-10 * np.log10(2e-10 * 2980 / (N / 2)), abs=0.4)
    assert found.sfdr_db == pytest.approx(80, abs=0.05)


def test_each_line_is_judged_by_the_noise_near_it():
    shaped = np.diff(noise(N + 4, 0.02, 1), 4)
    found = measured(cosine(N, 20.55) + 1e-5 * cosine(N, 61.65) + noise(N, 1e-6) + shaped)
    assert found.thd_db == pytest.approx(-100, abs=0.1)
    assert [line.is_detected for line in found.lines[:4]] == [True, False, True, False]
    spreads = found.spectrum.frequency_uncertainties
    assert spreads[:6] / spreads[0] == pytest.approx(np.arange(1, 7))


# IEC 61672-1, table 3: the band's number, then A and C in decibels.
@pytest.mark.parametrize(
    ("number", "a", "c"),
    [
        *((10, -70.4, -14.3), (13, -50.5, -6.2), (15, -39.4, -3.0), (18, -26.2, -0.8)),
        *((20, -19.1, -0.3), (24, -8.6, 0), (27, -3.2, 0), (30, 0, 0), (34, 1.3, -0.3)),
        *((36, 1.0, -0.8), (39, -1.1, -3.0), (40, -2.5, -4.4), (42, -6.6, -8.5), (43, -9.3, -11.2)),
    ],
)
def test_weightings_match_the_standards_table(number, a, c):
    x = cosine(48_000, 1370.3) + 1e-3 * cosine(48_000, 10 ** (number / 10))
    for weighting, level in (("A", a), ("C", c)):
        found = primetone.measure_distortion(x, 48_000, weighting=weighting)
        assert found.thd_n_db + 60 == pytest.approx(level, abs=0.05)


def test_the_fundamental_may_be_named():
    found = measured(cosine(N, 50.2) + 3 * cosine(N, 150.6) + noise(N, 1e-3), fundamental=50)
    assert (found.fundamental, found.thd_percent) == pytest.approx((50.2, 300), rel=1e-3)


def test_a_pair_of_sidebands_is_no_two_tone_test():
    found = measured(cosine(N, 700.3) * (1 + 0.5 * cosine(N, 90.2)) + noise(N, 1e-4))
    assert (codes(found), says(found, "two-tone")) == (["strong_spur"], False)


def test_a_tone_is_the_fundamental_before_a_band_of_like_power():
    time = np.arange(2**15) / 2**15
    band = 1.2 * np.cos(2 * np.pi * (6000 + 1000 * time) * time)
    x = np.cos(2 * np.pi * 300.3 * time) + band + np.random.default_rng(0).normal(0, 1e-3, 2**15)
    found = primetone.measure_distortion(x, sample_rate=2**15)
    assert found.fundamental == pytest.approx(300.3, abs=0.01)
    assert found.sinad_db == pytest.approx(-20 * np.log10(1.2), abs=0.1)


def test_the_mains_reads_as_its_seconds_do(captures):
    capture = primetone.read_capture(captures / "mains_50hz_enf_400sps.wav")
    found = primetone.measure_distortion(capture, harmonics=3)
    assert (found.thd_db, found.sinad_db) == pytest.approx((-31.56, 31.56), abs=0.3)
    assert (found.spectrum.samples_read, found.warnings) == (len(capture.samples), ())
