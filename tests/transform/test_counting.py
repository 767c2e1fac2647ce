"""The counting certificate: its cost in samples, and that it certifies nothing wrong."""

from itertools import islice

import numpy as np
import pytest

import primetone
from hard_signals import INSIDE, OUTSIDE, outside_the_premise, recording, vanishing_on
from truth import as_array, as_sampler, as_streams, assert_whole, awkward_supports, random_tones
from wrong_fits import WRONG_FITS

SLOW = {
    "under noise, k larger than the count": 30,
    "matching the fit, round after round": 40,
    "dynamic_range, noise and spare room": 150,
    "k up to 24 more than the count": 150,
}


@pytest.mark.parametrize("kind", INSIDE)
def test_no_signal_inside_the_premise_draws_a_wrong_certificate(kind):
    trials = list(islice(INSIDE[kind](np.random.default_rng(1)), SLOW.get(kind, 510)))
    assert not [trial for trial in trials if trial.is_wrong]
    assert sum(trial.is_certified for trial in trials) > len(trials) * (
        0.4 if kind in SLOW else 0.99
    )


@pytest.mark.parametrize("kind", WRONG_FITS)
def test_fits_that_are_wrong_on_purpose_are_refused(kind, backend):
    trials = islice(
        WRONG_FITS[kind](np.random.default_rng(1), backend), 800 if backend == "cpu" else 24
    )
    assert not [trial for trial in trials if trial.is_certified]


@pytest.mark.parametrize("kind", OUTSIDE)
def test_common_signals_outside_the_premise_are_certified_no_more_often_than_on_fixed_grids(kind):
    rng, certified = np.random.default_rng(1), [0, 0]
    for _ in range(20):
        x, bandwidth, k = outside_the_premise(kind, rng)
        for adaptive in (False, True):
            plan = primetone.Plan(bandwidth, k, method="peel", adaptive=adaptive)
            certified[adaptive] += plan.run(x).status == "certified"
    assert certified[1] <= certified[0]


def test_stronger_tones_than_the_declared_are_outside_the_premise_even_where_they_cancel():
    """Counting reads few grids, so the general certificate sees what it does not."""
    seen, asked = dict.fromkeys(random_tones(2**53, 50)[0].tolist(), 1.0), []
    primetone.sfft(recording(seen, asked), 50, bandwidth=2**53)
    hidden = {w: 6 * c for w, c in vanishing_on(asked, -(2**51), 8).items()}
    sampler = recording(seen | hidden, [])
    counted = primetone.sfft(sampler, 50, bandwidth=2**53)
    assert (counted.status, set(counted.frequencies)) == ("certified", set(seen))
    declared = primetone.sfft(sampler, 50, bandwidth=2**53, sparsity=50 + len(hidden))
    assert set(declared.frequencies) > set(hidden)
    general = primetone.Plan(2**53, 50).run(sampler)
    assert general.status == "unverified" or set(general.frequencies) > set(hidden)


@pytest.mark.parametrize("bandwidth", [2**40, 10**12 + 39])
def test_awkward_supports_take_few_samples(bandwidth):
    first = sorted({grid.length for grid in primetone.Plan(bandwidth, 50, adaptive=True).grids})
    for name, support in awkward_supports(bandwidth, 50, first).items():
        for coefficients in (np.ones(50), random_tones(bandwidth, 50)[1]):
            found = primetone.sfft(primetone.Tones(support, coefficients), 50, bandwidth=bandwidth)
            assert_whole(found, support, coefficients)
            assert found.samples_read <= (40_000 if "colliding" in name else 4000), name


def test_a_thousand_tones_take_few_samples():
    for seed in range(5):
        tones = random_tones(2**40, 1000, seed)
        found = primetone.sfft(primetone.Tones(*tones), 1000, bandwidth=2**40)
        assert_whole(found, *tones)
        assert found.samples_read <= 50_000


def test_spare_room_costs_less_than_the_general_certificate():
    tones = random_tones(2**40, 48)
    found = primetone.sfft(primetone.Tones(*tones), 50, bandwidth=2**40)
    assert_whole(found, *tones)
    assert found.sparsity == 50
    assert found.samples_read < primetone.Plan(2**40, 50).samples / 10


@pytest.mark.parametrize("length", [2**18, 2**18 - 5, 3**11])
@pytest.mark.parametrize("noise", [0, 0.3])
def test_arrays_with_tones_where_the_sub_bands_meet(length, noise):
    support = np.add.outer(np.arange(-4, 4) * length // 8, [1, 2, 3]).ravel()
    coefficients = random_tones(length, 24)[1]
    found = primetone.sfft(as_array(length, support, coefficients, noise), 24, method="peel")
    assert_whole(found, support, coefficients, noise / 10 + 1e-7)
    assert (
        found.samples_read < primetone.Plan(length, 24, method="peel", source="array").samples / 2
    )


def test_only_an_adaptive_plan_leaves_the_grids_that_it_states():
    sampler = as_sampler(*(tones := random_tones(2**40, 50)))
    fixed, adaptive = (primetone.Plan(2**40, 50, adaptive=each) for each in (False, True))
    assert (fixed.samples, adaptive.samples) == (237_779, 1120)
    assert_whole(fixed.run(as_streams(fixed.grids, sampler)), *tones)
    first = adaptive.run(as_streams(adaptive.grids, sampler))
    assert first.status == "unverified"
    assert_whole(adaptive.run(as_streams(adaptive.grids + first.further_grids, sampler)), *tones)


@pytest.mark.parametrize(("k", "most"), [(50, 1500), (300, 8000)])
def test_a_length_with_divisors_is_read_by_elements(k, most):
    tones = random_tones(4_095_840, k)
    x = as_array(4_095_840, *tones)
    found = primetone.sfft(x, k, certify=False)
    assert_whole(found, *tones, 1e-12, "checked")
    assert found.samples_read <= most
    assert_whole(primetone.sfft(x, k), *tones, 1e-12)


@pytest.mark.parametrize("certify", [False, True])
@pytest.mark.parametrize("noise", [0, 0.1])
def test_what_divisors_cannot_part_is_left_to_primes(certify, noise):
    length = 720_720
    plan = primetone.Plan(length, 12, source="array", certify=certify, adaptive=True)
    divisors = sorted({grid.length for grid in plan.grids if grid.taps == 1})
    assert len(divisors) > 3
    supports = awkward_supports(length, 12, divisors)
    supports["twelfths"] = np.arange(-6, 6) * length // 12
    for support in supports.values():
        for coefficients in (np.ones(12), (-1.0) ** np.arange(12)):
            found = plan.run(as_array(length, support, coefficients, noise))
            status = "certified" if certify else "checked"
            assert_whole(found, support, coefficients, noise + 1e-7, status)
