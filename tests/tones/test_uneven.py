"""Tones at uneven instants, against the Cramer-Rao bound of those instants."""

import json

import numpy as np
import pytest

from primetone import InputError, find_tones, track_tones
from primetone.cli import main
from primetone_client import Client

COUNT, HZ, SIGMA = 1500, 0.1234, 0.1
PATTERNS = {
    "jitter": lambda random: np.arange(COUNT) + random.uniform(0, 0.8, COUNT),
    "at random": lambda random: np.cumsum(random.exponential(1, COUNT)),
    "dropped": lambda random: np.flatnonzero(random.random(COUNT) > 0.2) * 1.0,
    "a long gap": lambda random: np.r_[:500, 1100:2100] * 1.0,
}


def wave(times):
    return np.cos(2 * np.pi * HZ * (times - times[0]) + 0.7)


def bounds(times):
    """Of frequency, amplitude and phase, from the inverse of Fisher's matrix."""
    t = times - times[0]
    sine = np.sin(2 * np.pi * HZ * t + 0.7)
    slopes = np.c_[-2 * np.pi * t * sine, wave(times), -sine, np.ones(len(t))]
    return SIGMA * np.sqrt(np.diag(np.linalg.inv(slopes.T @ slopes)))[:3]


@pytest.mark.parametrize("pattern", PATTERNS)
def test_errors_and_uncertainties_meet_the_bound(pattern):
    random = np.random.default_rng(5)
    times, errors, stated = PATTERNS[pattern](random), [], []
    for _ in range(120):
        found = find_tones(wave(times) + random.normal(0, SIGMA, len(times)), 3, times=times)
        assert found.steady.sum() == 1
        errors.append([found.frequencies[0] - HZ, found.amplitudes[0] - 1, found.phases[0] - 0.7])
        kinds = "frequency", "amplitude", "phase"
        stated.append([getattr(found, f"{kind}_uncertainties")[0] for kind in kinds])
    assert (np.sqrt(np.mean(np.square(errors), axis=0)) < 1.2 * bounds(times)).all()
    np.testing.assert_allclose(np.mean(stated, axis=0), bounds(times), rtol=0.15)


def test_a_weak_iq_tone_beside_a_strong_one(backend):
    times = PATTERNS["jitter"](np.random.default_rng(6))
    turns = 2j * np.pi * (times - times[0])
    x = 2j * np.exp(-0.31 * turns) + 1e-4 * np.exp(0.2 * turns)
    found = find_tones(x, 4, times=times, backend=backend)
    np.testing.assert_allclose(found.frequencies, [-0.31, 0.2], atol=1e-7)
    np.testing.assert_allclose(found.coefficients, [2j, 1e-4], atol=1e-7)


def test_frames_follow_the_clock():
    times = PATTERNS["dropped"](np.random.default_rng(7))
    frames = list(track_tones(wave(times), 1, frame=300, times=times))
    assert len(frames) > 2
    assert [found.frequencies[0] for found in frames] == pytest.approx([HZ] * len(frames))


@pytest.mark.parametrize("times", [np.arange(99), np.zeros(100), np.full(100, np.nan), "soon"])
def test_bad_instants_are_named(times):
    with pytest.raises(InputError, match="time"):
        find_tones(np.ones(100), times=times)


def test_the_server_and_the_command_fit_a_file_at_its_instants(server, tmp_path, capsys):
    times = PATTERNS["at random"](np.random.default_rng(8))
    np.savetxt(path := tmp_path / "a.csv", np.c_[times, wave(times)], delimiter=",", header="t,u")
    with Client(server.url) as client:
        given, read = client.find_tones(wave(times), k=1, times=times), client.find_tones(path, k=1)
    assert [*given.frequencies, *read.frequencies] == pytest.approx([HZ, HZ])
    assert main(["tones", str(path), "-k", "1", "--json"]) == 0
    answer = json.loads(capsys.readouterr().out)
    assert answer["tones"][0]["frequency"] == pytest.approx(HZ)
    assert "instants" in answer["warnings"][0]
    assert answer["warnings"] == list(read.warnings)


def test_regular_gaps_leave_no_ghosts_of_a_sweep():
    times = np.flatnonzero(np.arange(4096) % 11) / 4096
    x = np.cos(2 * np.pi * (700.3 + times / 2) * times)
    found = find_tones(x + np.random.default_rng(0).normal(0, 1e-4, len(x)), 14, times=times)
    assert (*found.frequencies, *found.amplitudes) == pytest.approx((700.8, 1), rel=1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_lines_that_fit_worse_than_none_are_told(seed):
    random = np.random.default_rng(seed)
    times = np.cumsum(np.where(random.random(2000) < 0.02, 500, 1.0))
    x = np.cos(0.08 * times + 4 * np.sin(times * (50 / times[-1])))
    found = find_tones(x + random.normal(0, 0.01, len(x)), times=times)
    assert np.var(x - found.synthesize()) < 1.01 * np.var(x) or found.warnings


def test_many_instants_end_at_the_least_squares_fit():
    random = np.random.default_rng(9)
    times = np.cumsum(random.exponential(1, 40_000))
    x = wave(times) + 0.5 * np.cos(0.7755 * times) + random.normal(0, SIGMA, len(times))
    found = find_tones(x, times=times)
    angles = 2 * np.pi * np.outer(times - times[0], found.frequencies)
    columns = np.c_[np.cos(angles), -np.sin(angles), np.ones(len(x))]
    parts = np.linalg.lstsq(columns, x)[0]
    assert found.frequencies == pytest.approx([HZ, 0.7755 / (2 * np.pi)], abs=2e-7)
    assert found.coefficients == pytest.approx(parts[:2] + 1j * parts[2:4], abs=2e-4)


def seasons(rng, count=2000):
    return np.sort(rng.integers(0, 20, count) + rng.uniform(0, 0.6, count))


@pytest.mark.parametrize("kind", [float, complex])
def test_a_wandering_baseline_gives_no_line_in_silence(kind):
    misled = 0
    for seed in range(12):
        rng = np.random.default_rng(seed)
        times = seasons(rng)
        steps = rng.normal(0, 1, (len(times), 1 + (kind is complex))).view(kind)[:, 0]
        walk = np.cumsum(steps * np.sqrt(np.diff(times, prepend=0)))
        found = find_tones(walk + rng.normal(0, 0.02, len(times)), 3, times=times)
        if len(found.frequencies):
            misled += 1
            assert any("bunch" in each for each in found.warnings), seed
    assert misled


def test_true_lines_at_bunched_instants_are_not_blamed_on_the_baseline():
    times = seasons(np.random.default_rng(0))
    wave = sum(np.cos(2 * np.pi * 3.37 * n * times) / n for n in range(1, 6))
    found = find_tones(wave, 2, times=times)
    assert found.frequencies == pytest.approx([3.37, 6.74], abs=1e-3)
    assert not any("bunch" in each for each in found.warnings)
