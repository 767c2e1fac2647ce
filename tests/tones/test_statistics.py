"""Errors, stated uncertainties, resolution and false alarms, over seeded trials."""

import numpy as np
import pytest

from .records import each_in_bins, noise, wave


@pytest.mark.parametrize("real", [True, False], ids=["real", "IQ"])
@pytest.mark.parametrize(("length", "size"), [(128, 0.1), (1000, 1), (1024, 1e-3), (4096, 1e-5)])
def test_errors_meet_the_cramer_rao_bounds_and_are_stated_truly(length, size, real):
    rng, trials = np.random.default_rng(1), 1500
    bins, phases = rng.uniform(0.1, 0.4, trials) * length, rng.uniform(-np.pi, np.pi, trials)
    found = each_in_bins(
        [
            wave(length, bins[n], phases[n], real) + noise(length, size, n, real)
            for n in range(trials)
        ]
    )
    got = np.array([(f.frequencies[0], f.amplitudes[0], f.phases[0]) for f in found])
    errors = got - np.stack([bins, np.ones(trials), phases], 1)
    errors[:, 2] = np.angle(np.exp(1j * errors[:, 2]))
    spread = np.sqrt(np.mean(errors**2, axis=0))
    bounds = size * np.sqrt((1 + real) / length * np.array([3 / np.pi**2, 1, 4]))
    assert (spread < 1.1 * bounds).all(), spread / bounds
    stated = [
        (f.frequency_uncertainties[0], f.amplitude_uncertainties[0], f.phase_uncertainties[0])
        for f in found
    ]
    np.testing.assert_allclose(np.median(stated, axis=0), spread, rtol=0.15)
    snr_db = np.median([f.snr_db[0] for f in found])
    assert snr_db == pytest.approx(-10 * np.log10(2 * size**2), abs=0.5)
    assert np.mean([len(f.steady) == 1 and f.steady[0] and not f.warnings for f in found]) > 0.99


def pairs(gap, size, real, length=1024):
    rng = np.random.default_rng(2)
    firsts, phases = rng.uniform(50, 450, 200), rng.uniform(0, 7, (200, 2))
    records = [
        wave(length, at, one, real) + wave(length, at + gap, other, real)
        for at, (one, other) in zip(firsts, phases, strict=True)
    ]
    return firsts, each_in_bins([x + noise(length, size, n, real) for n, x in enumerate(records)])


@pytest.mark.parametrize("real", [True, False], ids=["real", "IQ"])
@pytest.mark.parametrize("gap", [0.25, 0.5, 1, 1.7])
def test_a_close_pair_is_two_lines(gap, real):
    right = [
        len(found.frequencies) == 2
        and np.allclose(np.sort(found.frequencies), [at, at + gap], atol=0.03, rtol=0)
        and found.steady.all()
        for at, found in zip(*pairs(gap, 1e-3, real), strict=True)
    ]
    assert np.mean(right) > 0.96


@pytest.mark.parametrize(("gap", "size"), [(0.1, 1e-3), (0.25, 0.03), (0.5, 0.1)])
def test_a_pair_that_noise_blurs_is_not_one_steady_line(gap, size):
    lone = [len(f.steady) == 1 and f.steady[0] for f in pairs(gap, size, True)[1]]
    assert np.mean(lone) < 0.03


@pytest.mark.parametrize("real", [True, False], ids=["real", "IQ"])
@pytest.mark.parametrize("slope", [0, 1, 2], ids=["white", "pink", "brown"])
@pytest.mark.parametrize("length", [64, 100, 500, 4096])
def test_noise_of_any_colour_gives_no_steady_tone(length, slope, real):
    records = [noise(4 * length, 1, seed, real, slope)[:length] for seed in range(1000)]
    assert sum(found.steady.any() for found in each_in_bins(records)) < 5


def test_a_weak_tone_is_judged_by_the_floor_around_it():
    """It is far under the noise near zero hertz, and far over the noise beside it."""
    records = [
        noise(4096, 1, seed, slope=2) + 3e-4 * wave(4096, 1500.4, seed, True) for seed in range(50)
    ]
    for found in each_in_bins(records):
        assert found.frequencies[found.steady] == pytest.approx([1500.4], abs=0.2)
