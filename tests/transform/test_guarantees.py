"""A status is never better than the answer, and the stated bounds hold."""

import math

import numpy as np
import pytest
from scipy.special import iv

import primetone
from truth import as_array, assert_whole, complex_noise, random_tones, worst_error

METHODS = ["auto", "peel", "majority", "randomized"]


def assert_true_or_flagged(found, spectrum, k):
    """`spectrum` is in numpy.fft's order."""
    if found.status == "unverified":
        assert found.reason
        return
    sizes = np.abs(spectrum)
    slack = found.error_bound if found.status != "checked" else 2 * found.floor
    assert np.abs(found.coefficients - spectrum[found.frequencies]).max(initial=0) <= slack + 1e-12
    weakest = sizes[found.frequencies].min() if len(found.frequencies) == k else 0
    assert np.delete(sizes, found.frequencies).max() <= weakest + 2 * slack + 1e-12


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize("method", METHODS)
def test_white_noise_is_never_certified_or_checked(method, certify):
    for seed in range(4):
        options = {"method": method, "certify": certify}
        x = complex_noise(20_011, 1, seed)
        found = primetone.sfft(x, 3, **options)
        assert found.status in ("exact", "unverified")
        assert_true_or_flagged(found, np.fft.fft(x, norm="forward"), 3)
    noise = primetone.Tones([], [], noise=1)
    assert primetone.sfft(noise, 3, bandwidth=2**30, **options).status == "unverified"


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("k", [1, 4])
def test_twice_as_many_equal_tones_as_declared_are_flagged(method, certify, k):
    for seed in range(5):
        frequencies, coefficients = random_tones(2**30, 2 * k, seed)
        signal = primetone.Tones(frequencies, coefficients / abs(coefficients))
        found = primetone.sfft(signal, k, bandwidth=2**30, method=method, certify=certify)
        assert found.status == "unverified"
        assert "sparsity" in found.reason


def vanishing_on(grids):
    """Tones whose sum is zero at every instant of the grids.

    On a grid whose length divides Q, the factor z**Q - exp(2j*pi*Q*shift/N) is zero.
    """
    bandwidth, shifts, steps = grids[0].bandwidth, {grid.shift for grid in grids}, [1]
    for q in sorted({grid.length for grid in grids}):
        steps += [steps.pop() * q if steps[-1] * q < bandwidth // 20 else q]
    terms = {0: 1}
    for step in steps:
        for shift in shifts:
            root = np.exp(2j * np.pi * (step * shift % bandwidth) / bandwidth)
            raised = {w + step: c for w, c in terms.items()}
            terms = {w: raised.get(w, 0) - root * terms.get(w, 0) for w in raised | terms}
    return terms


@pytest.mark.parametrize("bandwidth", [2**22, 2**40, 2**53])
@pytest.mark.parametrize("visible", [0, 3])
def test_tones_that_cancel_on_every_grid_of_peeling_are_still_found(bandwidth, visible):
    k = 20
    grids = primetone.Plan(bandwidth, k, method="peel", certify=False).grids
    tones = vanishing_on(grids) | {-1000 * n - 7: 2.0 for n in range(visible)}
    signal = primetone.Tones(list(tones), list(tones.values()))
    fooled = primetone.sfft(signal, k, bandwidth=bandwidth, method="peel", certify=False)
    assert not visible or len(fooled.frequencies) == visible
    found = primetone.sfft(signal, k, bandwidth=bandwidth, method="peel")
    assert_whole(
        found,
        list(tones),
        list(tones.values()),
        status="exact" if found.method == "dense" else "certified",
    )


@pytest.mark.parametrize("method", ["peel", "majority", "randomized"])
@pytest.mark.parametrize("noise", [1e-6, 0.03, 0.5])
def test_the_error_bound_holds_under_noise(method, noise):
    certified = 0
    for seed in range(8):
        tones = random_tones(2**16, 4, seed)
        for x in (
            primetone.Tones(*tones, noise=noise, seed=seed),
            as_array(2**16, *tones, noise, seed),
        ):
            found = primetone.sfft(x, 4, bandwidth=2**16, method=method)
            if found.status == "certified":
                certified += 1
                assert worst_error(found, *tones) <= found.error_bound < 2
    assert certified >= (16 if noise < 0.1 else 4)


@pytest.mark.parametrize("adaptive", [False, True])
@pytest.mark.parametrize("k", [12, 14])
def test_the_bound_leaves_room_for_leakage_beside_a_remainder_that_fills_the_floor(adaptive, k):
    """Without noise the floor is all leakage."""
    plan = primetone.Plan(50_021, k, method="peel", source="array", adaptive=adaptive)
    frequencies, coefficients = random_tones(50_021, 12)
    frequencies[0] = 50_021 // 4  # where the kernel's gain is least
    found = plan.run(as_array(50_021, frequencies, coefficients))
    assert found.error_bound >= 1.99 * found.floor > 0


@pytest.mark.parametrize("method", METHODS)
def test_a_tail_of_weaker_tones_never_gives_a_wrong_answer(method):
    for seed in range(12):
        rng = np.random.default_rng(seed)
        frequencies, coefficients = random_tones(50_021, 60, seed)
        x = as_array(50_021, frequencies, coefficients * np.arange(1, 61) ** -rng.uniform(0.3, 3))
        found = primetone.sfft(x, 4, method=method, certify=bool(seed % 3))
        assert_true_or_flagged(found, np.fft.fft(x, norm="forward"), 4)


@pytest.mark.parametrize(
    ("decay", "rate", "delta"),
    [
        ("algebraic", 3, 0.5),
        ("algebraic", 4, 0.1),
        ("exponential", 1, 0.01),
        ("exponential", 0.5, 1),
    ],
)
@pytest.mark.parametrize("aligned", [False, True])
def test_the_papers_bound_holds_on_decaying_spectra(decay, rate, delta, aligned):
    k, bandwidth, ranks = 3, 2**14, np.arange(1.0, 200)
    sizes = ranks**-rate if decay == "algebraic" else 2 ** (-rate * ranks)
    plan = primetone.Plan(bandwidth, k, decay=decay, decay_rate=rate, delta=delta)
    for seed in range(3):
        frequencies, phases = random_tones(bandwidth, len(sizes), seed)
        coefficients = sizes * (1 if aligned else phases / abs(phases))
        found = plan.run(primetone.Tones(frequencies, coefficients))
        left = np.zeros(bandwidth, complex)
        left[frequencies] = coefficients
        left[found.frequencies] -= found.coefficients
        assert found.method == "majority"
        assert np.sum(abs(left) ** 2) <= (1 + delta) * np.sum(sizes[k:] ** 2)
        assert abs(left[found.frequencies]).max() <= math.sqrt(2) * sizes[plan.sparsity :].sum()


def test_a_smooth_function_gives_its_bessel_coefficients():
    orders = np.array([0, -1, 1, -2, 2])
    signal = primetone.Expression("exp(cos(2*pi*999*t))")
    for method in ("auto", "majority"):
        found = primetone.sfft(signal, 5, bandwidth=10**6, sparsity=11, method=method)
        assert (found.status, found.frequencies.tolist()) == ("certified", (999 * orders).tolist())
        error = abs(found.coefficients - iv(orders, 1)).max()
        assert error <= min(found.error_bound, math.sqrt(2) * 2 * iv(np.arange(6, 40), 1).sum())


def test_randomized_follows_its_seed_and_is_not_certified_unproved():
    tones = random_tones(2**30, 8)
    plans = [
        primetone.Plan(2**30, 8, method="randomized", certify=False, seed=s) for s in (1, 1, 2)
    ]
    assert plans[0].grids == plans[1].grids != plans[2].grids
    assert plans[0].samples < primetone.Plan(2**30, 8, method="majority").samples / 2
    assert_whole(plans[2].run(primetone.Tones(*tones)), *tones, status="checked")
