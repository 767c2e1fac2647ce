"""Peeling: noise, dynamic range, its sample counts, and the form for instruments."""

import tracemalloc

import numpy as np
import pytest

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


@pytest.mark.parametrize(
    ("snr_db", "certify"), [(None, False), (20, False), (0, False), (None, True), (10, True)]
)
def test_fifty_tones_on_every_kind_of_support(snr_db, certify):
    length, noise = 2**19, 0 if snr_db is None else np.sqrt(50 / 10 ** (snr_db / 10))
    plan = primetone.Plan(length, 50, method="peel", certify=certify, source="array")
    supports = awkward_supports(length, 50, sorted({g.length for g in plan.grids})[:5])
    for seed, support in enumerate([*supports.values(), random_tones(length, 50)[0]]):
        coefficients = np.exp(2j * np.pi * np.random.default_rng(seed).random(50))
        found = plan.run(as_array(length, support, coefficients, noise, seed))
        assert sorted(found.frequencies) == sorted(support)
        assert (found.method, found.status) == ("peel", "certified" if certify else "checked")


def test_many_tones_in_one_bin_keep_their_accuracy():
    for seed in range(40):
        rng, length = np.random.default_rng(seed), 2**20
        support = (
            length // 4 + 41 * 43 * rng.choice(500, 50, replace=False)
        ) % length - length // 2
        found = primetone.sfft(as_array(length, support, np.ones(50)), 50, method="peel")
        assert_whole(found, support, np.ones(50), 1e-7)


@pytest.mark.parametrize("certify", [False, True])
def test_tones_over_a_hundred_decibels(certify):
    for seed in range(5):
        frequencies, coefficients = random_tones(2**18, 30, seed)
        coefficients *= np.logspace(0, -5, 30) / abs(coefficients)
        found = primetone.sfft(
            as_array(2**18, frequencies, coefficients), 30, method="peel", certify=certify
        )
        assert_whole(found, frequencies, coefficients, 1e-7, "certified" if certify else "checked")


@pytest.mark.parametrize(("certify", "most"), [(False, 1500), (True, 2000)])
def test_a_band_of_two_to_the_forty_takes_few_samples(certify, most):
    for seed in range(500):
        tones = random_tones(2**40, 50, seed)
        found = primetone.sfft(primetone.Tones(*tones), 50, bandwidth=2**40, certify=certify)
        assert_whole(found, *tones, status="certified" if certify else "checked")
        assert found.samples_read < most


@pytest.mark.parametrize("dtype", ["complex128", "int32"])
def test_a_huge_memmap_is_neither_copied_nor_scanned(tmp_path, dtype):
    """The file is sparse on disk: only the elements that the plan lists hold the signal."""
    length, frequency = 2**28, 123_456_789
    x = np.memmap(tmp_path / "record", dtype, "w+", shape=length)
    plan = primetone.Plan(length, 1, source="array")
    for grid in plan.grids:
        indices = (grid.starts[:, None] + np.arange(grid.taps)).ravel() % length
        wave = np.exp(2j * np.pi * (indices * frequency % length) / length)
        x[indices] = wave if dtype == "complex128" else 7
    tracemalloc.start()
    found = primetone.sfft(x, 1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_whole(found, *(([frequency], [1]) if dtype == "complex128" else ([0], [7])), 1e-7)
    assert peak < 20e6
    assert found.samples_read < 1.1 * plan.samples


def test_streams_that_do_not_suffice_name_the_further_grids():
    frequencies, coefficients = random_tones(2**24, 8)
    clean, plan = as_sampler(frequencies, coefficients), primetone.Plan(2**24, 8, certify=False)

    def noisy(grid):
        return clean(grid) + complex_noise(grid.length, 1.0, (grid.length, grid.shift))

    grids, rounds = list(plan.grids), 0
    while (found := plan.run(as_streams(grids, noisy))).further_grids:
        assert found.status == "unverified"
        assert "further_grids" in found.reason
        grids, rounds = grids + list(found.further_grids), rounds + 1
    assert 0 < rounds < 6
    assert (found.status, sorted(found.frequencies)) == ("checked", sorted(frequencies))
    assert found.coefficients.tobytes() == plan.run(noisy).coefficients.tobytes()


def test_auto_takes_the_dense_fft_for_short_or_crowded_arrays():
    for length, k, method in ((256, 2, "dense"), (2**16, 1000, "dense"), (2**20, 5, "peel")):
        assert primetone.sfft(as_array(length, *random_tones(length, k)), k).method == method


@pytest.mark.parametrize("batch", [False, True])
def test_a_thousand_tones_in_one_bin_keep_their_accuracy_without_a_certificate(batch):
    length = 2**20
    plan = primetone.Plan(length, 1000, method="peel", certify=False, source="array")
    tones = length // 4 - plan.grids[0].length * np.arange(1000), np.ones(1000)
    x = as_array(length, *tones)
    assert_whole(plan.run_many([x])[0] if batch else plan.run(x), *tones, 1e-7, "checked")
