"""Exactly sparse signals come back whole, by every method."""

from itertools import combinations

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import primetone
from truth import (
    as_array,
    as_sampler,
    as_streams,
    assert_whole,
    awkward_supports,
    complex_noise,
    random_tones,
)

SPARSE = ["peel", "majority", "randomized"]


@st.composite
def spectra(draw, bandwidths, most):
    bandwidth = draw(bandwidths)
    band = st.integers(-(bandwidth // 2), (bandwidth - 1) // 2)
    frequencies = draw(st.lists(band, min_size=1, max_size=most, unique=True))
    polar = st.tuples(st.floats(0.01, 1), st.floats(0, 7))
    return (
        bandwidth,
        frequencies,
        [r * np.exp(1j * a) for r, a in (draw(polar) for _ in frequencies)],
    )


def assert_recovered(found, frequencies, coefficients, tolerance=1e-9):
    assert_whole(
        found,
        frequencies,
        coefficients,
        tolerance,
        "exact" if found.method == "dense" else "certified",
    )


@pytest.mark.parametrize("method", ["auto", "peel", "majority"])
@given(spectra(st.integers(1, 2**20) | st.integers(1, 2**53), 4), st.integers(0, 2))
def test_any_sampler(method, spectrum, spare):
    bandwidth, frequencies, coefficients = spectrum
    k = min(len(frequencies) + spare, bandwidth)
    signal = (
        primetone.Tones(frequencies, coefficients)
        if method == "majority"
        else as_sampler(frequencies, coefficients)
    )
    assert_recovered(
        primetone.sfft(signal, k, bandwidth=bandwidth, method=method), frequencies, coefficients
    )


@pytest.mark.parametrize("method", ["auto", "peel", "majority", "dense"])
@given(spectra(st.integers(1, 300) | st.integers(1, 50_000), 5))
def test_any_array(method, spectrum):
    found = primetone.sfft(as_array(*spectrum), len(spectrum[1]), method=method)
    assert_recovered(found, *spectrum[1:], 1e-7)


@pytest.mark.parametrize("method", ["peel", "majority"])
@pytest.mark.parametrize("bandwidth", [11, 12])
def test_every_support_of_a_tiny_band(method, bandwidth):
    plan = primetone.Plan(bandwidth, 3, method=method)
    for count in range(4):
        for support in combinations(range(-(bandwidth // 2), (bandwidth + 1) // 2), count):
            coefficients = [1, -1, 1j][:count]
            assert_recovered(
                plan.run(primetone.Tones(support, coefficients)), support, coefficients
            )


@pytest.mark.parametrize("method", ["peel", "majority"])
@pytest.mark.parametrize(
    ("bandwidth", "source"), [(2**36, "sampler"), (100_003, "array"), (3**11, "array")]
)
def test_edges_combs_clusters_and_collisions(method, bandwidth, source):
    plan = primetone.Plan(bandwidth, 6, method=method, source=source)
    lengths = sorted({grid.length for grid in plan.grids})
    moduli = sorted(
        {
            max(p for p in range(2, 2000) if n % p == 0 and all(p % d for d in range(2, p)))
            for n in lengths[:40]
        }
    )
    for support in awkward_supports(bandwidth, 6, moduli).values():
        coefficients = [1, -1, 1, -1, 1, -1]
        tones = primetone.Tones(support, coefficients)
        signal = as_array(bandwidth, support, coefficients) if source == "array" else tones
        found = plan.run(signal)
        assert_recovered(found, support, coefficients, 1e-7 if source == "array" else 1e-9)


@pytest.mark.parametrize("method", SPARSE)
def test_every_kind_of_signal(method, backend):
    bandwidth, frequencies, coefficients = 4001, [-2000, 777], [2j, 0.5]
    plan, sampler = (
        primetone.Plan(bandwidth, 2, method=method),
        as_sampler(frequencies, coefficients),
    )
    for signal in (
        sampler,
        as_streams(plan.grids, sampler),
        primetone.Tones(frequencies, coefficients),
        primetone.Expression("2j*exp(-2j*pi*2000*t) + exp(2j*pi*777*t)/2"),
        as_array(bandwidth, frequencies, coefficients),
    ):
        found = plan.run(signal, backend=backend)
        assert_whole(found, frequencies, coefficients, 1e-7)
        assert (found.method, found.backend, found.frequencies.tolist()) == (
            method,
            backend,
            frequencies,
        )


def test_the_widest_band_keeps_both_its_edges():
    frequencies = [-(2**52), 2**52 - 1]
    for method in SPARSE:
        found = primetone.sfft(as_sampler(frequencies, [1, 2]), 2, bandwidth=2**53, method=method)
        assert_whole(found, frequencies, [1, 2])


def test_the_papers_constants_work_and_take_four_times_the_samples():
    tones = random_tones(2**20, 3)
    assert_whole(primetone.Plan(2**20, 3, constants="paper").run(primetone.Tones(*tones)), *tones)
    tight, paper = (
        primetone.Plan(2**30, 10, method="majority", constants=c) for c in ("tight", "paper")
    )
    assert paper.samples >= 4 * tight.samples


@given(st.integers(-500_000, 499_999))
def test_one_tone_from_coprime_streams(frequency):
    grids = [primetone.Grid(length, 0, 10**6) for length in (100, 101, 103)]
    found = primetone.sfft(as_streams(grids, as_sampler([frequency], [3 - 4j])), 1, bandwidth=10**6)
    assert_whole(found, [frequency], [3 - 4j])
    assert found.samples_read == 304


@pytest.mark.parametrize(
    "dtype", ["c16", "c8", "f8", "f4", "f2", ">f8", "i2", "u1", "i4", "i8", "G"]
)
def test_strided_arrays_of_every_type(dtype):
    length = 2**18 + 1
    wave = 100 + 90 * np.cos(2 * np.pi * 31_415 * np.arange(length) / length + 1)
    x = np.zeros(3 * length, dtype)[::-3]
    x[:] = wave.round() if x.dtype.kind in "iu" else wave
    found = primetone.sfft(x, 3, method="peel")
    truth = np.fft.fft(x.astype(complex), norm="forward")
    assert (found.status, found.frequencies.tolist()) == ("certified", [0, -31_415, 31_415])
    assert np.abs(found.coefficients - truth[found.frequencies]).max() <= found.error_bound < 1


@pytest.mark.parametrize("norm", ["forward", "ortho", "backward"])
@pytest.mark.parametrize("method", ["peel", "dense"])
def test_norms_follow_numpy(norm, method):
    x = as_array(9973, *random_tones(9973, 4))
    found = primetone.sfft(x, 4, method=method, norm=norm)
    np.testing.assert_allclose(
        found.coefficients, np.fft.fft(x, norm=norm)[found.frequencies], rtol=1e-6
    )


@pytest.mark.parametrize("method", [*SPARSE, "dense"])
def test_ties_go_by_frequency_and_silence_gives_no_tones(method):
    found = primetone.sfft(
        primetone.Tones([5, -9, 2, 7], [1, 1j, -1, 3]), 6, bandwidth=999, method=method
    )
    assert found.frequencies.tolist() == [7, -9, 2, 5]
    assert (found.frequencies.dtype, found.coefficients.dtype) == (np.int64, np.complex128)
    assert not primetone.sfft(np.zeros(999), 3, method=method).frequencies.size


@pytest.mark.parametrize("scale", [1e-140, 1e140])
@pytest.mark.parametrize("method", ["peel", "majority"])
def test_the_unit_does_not_matter(method, scale):
    frequencies, coefficients = random_tones(10**6, 3)
    found = primetone.sfft(
        primetone.Tones(frequencies, scale * coefficients), 3, bandwidth=10**6, method=method
    )
    assert_whole(found, frequencies, scale * coefficients)


def test_a_sketch_recovers_the_largest_entries_of_a_stream_of_updates(backend):
    rng, size = np.random.default_rng(0), 10**5
    sketch, vector = primetone.Sketch(size, 3), np.zeros(size)
    small = rng.integers(size, size=200), rng.normal(0, 1e-4, 200)
    for indices, values in (small, ([0, size - 1, 77, 500], [9, -7, 8, 50]), ([500], [-50])):
        sketch.update(indices, values)
        np.add.at(vector, indices, values)
    found = sketch.largest(backend=backend)
    assert found.frequencies.tolist() == [0, 77, size - 1]
    np.testing.assert_allclose(found.coefficients, vector[found.frequencies], atol=1e-3)
    assert sketch.counters < size / 3


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("length", [1, 2, 3, 31, 32, 33, 64, 1000, 40_001])
def test_dense_ranks_as_numpy_does_and_breaks_ties_by_frequency(length, real):
    noise = complex_noise(length, 1, length)
    impulse, frequencies = (
        np.zeros(length, float if real else complex),
        np.arange(length) - length // 2,
    )
    impulse[length // 3] = length
    for k in {1, min(5, length), min(70, length), length}:
        assert (
            primetone.sfft(impulse, k, method="dense").frequencies.tolist()
            == frequencies[:k].tolist()
        )
        for scale in (1e-200, 1, 1e200):
            x = scale * (noise.real if real else noise)
            found, truth = primetone.sfft(x, k, method="dense"), np.fft.fft(x, norm="forward")
            np.testing.assert_allclose(found.coefficients, truth[found.frequencies], rtol=1e-9)
            np.testing.assert_allclose(found.amplitudes, np.sort(abs(truth))[::-1][:k], rtol=1e-9)
