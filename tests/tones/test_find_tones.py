"""Tones between bins, against the closed forms that made them."""

import numpy as np
import pytest

import primetone
from primetone import find_tones
from truth import complex_noise


def record(length, bins, coefficients, noise=0.0, seed=0):
    turns = np.arange(length) / length
    x = sum(c * np.exp(2j * np.pi * b * turns) for b, c in zip(bins, coefficients, strict=True))
    return x + complex_noise(length, noise, seed)


def assert_tones(found, bins, coefficients, within, share):
    order, wanted = np.argsort(found.frequencies), np.argsort(bins)
    np.testing.assert_allclose(found.frequencies[order], np.take(bins, wanted), atol=within, rtol=0)
    np.testing.assert_allclose(found.coefficients[order], np.take(coefficients, wanted), rtol=share)
    assert found.steady.all()


@pytest.mark.parametrize("real", [True, False])
@pytest.mark.parametrize(
    ("bins", "coefficients"),
    [
        ([100.3, 102.3], [1, 0.8j]),
        ([300.37, 320.61], [1, 10**-4.5 * np.exp(2j)]),
        ([2.5], [np.exp(1j)]),
        ([2046.7], [2j]),
        ([64, 128, 1000.5], [1, -0.5, 0.25]),
    ],
    ids=["two bins apart", "spur 90 dB down", "2.5 cycles", "near Nyquist", "on and between bins"],
)
def test_each_tone_appears_once(bins, coefficients, real):
    x = record(4096, bins, coefficients, 1e-6) + 3
    found = find_tones(x.real if real else x, 8, sample_rate=4096)
    assert_tones(found, bins, coefficients, 0.002, 0.01)
    assert (found.status, found.offset) == ("exact", pytest.approx(3, abs=1e-4))


@pytest.mark.parametrize("length", [16, 1000, 2**16])
def test_noise_or_a_constant_gives_no_tones(length):
    for seed in range(10):
        noise = complex_noise(length, 1, seed)
        for x in (noise, noise.real, np.full(length, seed * 0.7)):
            assert not find_tones(x).frequencies.size


def test_a_drifting_line_is_flagged_and_does_not_crowd_out_the_others():
    turns = np.arange(2**14) / 2**14
    x = (
        np.cos(2 * np.pi * (1000 * turns + 15 * turns**2))
        + record(2**14, [3000.2, 5000.7], [0.01, 0.005], 1e-3).real
    )
    found = find_tones(x, 3, sample_rate=2**14)
    assert 1000 <= found.frequencies[0] <= 1030
    np.testing.assert_allclose(found.frequencies[1:], [3000.2, 5000.7], atol=0.02)
    assert found.steady.tolist() == [False, True, True]


def test_a_decaying_tone_is_flagged():
    found = find_tones(
        record(4096, [500.2], [1], 1e-3).real * np.exp(-np.arange(4096) / 800), sample_rate=4096
    )
    assert (found.frequencies.tolist(), found.steady.tolist()) == (
        pytest.approx([500.2], abs=0.1),
        [False],
    )


def test_the_centre_frequency_gives_absolute_frequencies():
    found = find_tones(record(1000, [-123.4], [1]), sample_rate=1e6, center_frequency=433.92e6)
    assert found.absolute_frequencies == pytest.approx([433.92e6 - 123_400], abs=0.01)


@pytest.mark.parametrize("real", [True, False])
def test_a_long_record_takes_the_sublinear_route(real):
    rng, length = np.random.default_rng(2), 2**22
    bins, coefficients = rng.uniform(1000, length / 2, 6), np.exp(7j * rng.random(6))
    x = record(length, bins, coefficients, 0.2)
    found = find_tones(x.real.astype("f4") if real else x, 6, sample_rate=length)
    assert_tones(found, bins, coefficients, 0.02, 0.05)
    assert (found.method, found.status) == ("peel", "checked")
    assert found.samples_read < length / 10


def test_the_sublinear_route_on_each_back_end(backend):
    found = find_tones(
        record(2**16, [-9000.4], [2j], 0.1), 1, sample_rate=2**16, method="peel", backend=backend
    )
    assert_tones(found, [-9000.4], [2j], 0.02, 0.02)
    assert found.backend == backend


def test_runs_that_were_sampled_for_a_released_plan_are_answered(backend):
    """These are the grids that format 1's release gave for this length and k."""
    length, shifts = 2**22, (0, 1, 3, 11, 36, 120, 398, 1318, 4366)
    grids = [primetone.Grid(q, shift, length, 16) for q in (367, 373, 379) for shift in shifts]
    turns = [(grid.starts[:, None] + np.arange(16)).ravel() % length / length for grid in grids]
    bins, coefficients = [70_000.3, -900_000.6], [1, 0.1j]
    runs = [
        np.exp(2j * np.pi * np.outer(t, bins)) @ coefficients + complex_noise(len(t), 0.01, seed)
        for seed, t in enumerate(turns)
    ]
    streams = primetone.Streams(runs, [grid.shift for grid in grids], [16] * len(grids))
    (found,) = primetone.TonePlan(length, 2).run_many(
        [streams], sample_rate=length, backend=backend
    )
    assert_tones(found, bins, coefficients, 0.01, 0.02)
    assert (found.status, found.explained) == ("checked", pytest.approx(1, abs=0.001))


def test_a_weak_tone_is_read_for_until_min_amplitude_says_to_stop():
    x = record(2**22, [70_000.3, 900_000.6], [1, 0.002], 0.2)
    assert_tones(find_tones(x, 2, sample_rate=2**22), [70_000.3, 900_000.6], [1, 0.002], 0.1, 0.3)
    hasty = find_tones(x, 2, sample_rate=2**22, min_amplitude=0.1)
    assert (len(hasty.frequencies), hasty.method) == (1, "peel")
    assert 0.002 < hasty.floor <= 0.1


def test_frames_follow_a_hopping_tone():
    hops = [50.5, 200.25, 121.0]
    x = np.concatenate([record(1000, [b], [1], 0.01).real for b in hops])
    frames = primetone.track_tones(x, 1, frame=500, sample_rate=1000)
    assert [frame.frequencies[0] for frame in frames] == pytest.approx(np.repeat(hops, 2), abs=0.01)
    assert [frame.start_time for frame in frames] == [0, 0.5, 1, 1.5, 2, 2.5]


@pytest.mark.parametrize(
    ("x", "options", "cause"),
    [
        (np.ones(8), {}, "number of samples"),
        (np.full(99, np.nan), {}, "NaN"),
        (np.ones(99), {"sample_rate": 0}, "sample_rate"),
        (np.ones(99), {"k": 0}, "k must"),
        (np.ones(99), {"method": "peel"}, "65,536"),
    ],
)
def test_bad_input_is_named(x, options, cause):
    with pytest.raises(primetone.InputError, match=cause):
        find_tones(x, **options)
