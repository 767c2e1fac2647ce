"""`scan=True`: a bound with no premise, and the places of what the tones leave out."""

import re
import tracemalloc

import numpy as np
import pytest

import primetone
from truth import as_array, assert_whole, complex_noise, random_tones

LENGTH = 2**20 + 77


def assert_bound_holds_everywhere(found, x):
    left = np.fft.fft(x.astype(complex), norm="forward")
    left[found.frequencies] -= found.coefficients
    assert (
        abs(left if found.status == "certified" else left[found.frequencies]).max()
        <= found.error_bound
    )


def places(found):
    named = (
        re.match(r"Elements? ([\d,]+)(?: to ([\d,]+))? differ", line) for line in found.warnings
    )
    return [tuple(int(n.replace(",", "")) for n in (m[1], m[2] or m[1])) for m in named if m]


@pytest.mark.parametrize("noise", [0, 0.05])
def test_a_sparse_array_is_certified_with_no_premise(noise):
    tones = random_tones(LENGTH, 10)
    found = primetone.sfft(x := as_array(LENGTH, *tones, noise), 10, scan=True)
    assert_whole(found, *tones, noise + 1e-7)
    assert_bound_holds_everywhere(found, x)
    assert (found.sparsity, found.samples_read, found.warnings) == (None, LENGTH, ())
    assert found.error_bound < 1.1 * noise + 1e-6


@pytest.mark.parametrize("dtype", ["f4", ">f8", "c8", "i2"])
def test_every_type_and_stride(dtype, backend):
    wave = 1000 * np.cos(2 * np.pi * 333 * np.arange(10_002) / 10_002)
    x = np.round(wave).astype(dtype)[::-2]
    found = primetone.sfft(x, 2, method="peel", scan=True, backend=backend)
    assert (found.status, found.frequencies.tolist()) == ("certified", [-333, 333])
    assert_bound_holds_everywhere(found, x)


@pytest.mark.parametrize("noise", [0, 0.01])
@pytest.mark.parametrize(
    ("first", "last", "value"),
    [(0, 0, 50), (262_140, 262_159, 1000), (700_001, 700_400, 0), (LENGTH - 3, LENGTH - 1, -9)],
)
def test_a_burst_or_a_dropout_is_reported_with_its_place(first, last, value, noise):
    x = as_array(LENGTH, [-104_134, 5], [1, 0.25j], noise)
    x[first : last + 1] = value
    found = primetone.sfft(x, 2, scan=True)
    assert places(found) == [(first, last)]
    assert found.frequencies.tolist() == [-104_134, 5]
    assert_bound_holds_everywhere(found, x)


@pytest.mark.parametrize("size", [1e-100, 1e-170, 1e-300])
@pytest.mark.parametrize("method", ["auto", "peel"])
def test_a_faint_click_in_silence_is_seen(size, method):
    x = np.zeros(LENGTH)
    assert primetone.sfft(x, 1, scan=True, method=method).error_bound == 0
    x[654_321] = size
    found = primetone.sfft(x, 1, scan=True, method=method)
    assert places(found) == [(654_321, 654_321)]
    assert abs(found.coefficients) == pytest.approx([size / LENGTH], rel=1e-9, abs=0)


def test_many_clicks_are_named_up_to_a_few():
    x = as_array(LENGTH, [7], [1])
    x[1001::100_000] += 5
    found = primetone.sfft(x, 1, scan=True)
    assert places(found) == [(n, n) for n in (1001, 101_001, 201_001, 301_001)]
    assert "more such places" in found.warnings[-1]


@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_value_that_is_not_finite_is_named(value):
    x = as_array(LENGTH, [7], [1])
    x[654_321] = value
    assert primetone.sfft(x, 1).status == "certified"
    with pytest.raises(primetone.InputError, match=r"654,?321"):
        primetone.sfft(x, 1, scan=True)


def test_noise_that_may_hide_a_tone_is_never_certified():
    x = as_array(LENGTH, [7], [0.5]) + complex_noise(LENGTH, 1)
    assert primetone.sfft(x, 1, scan=True).status == "exact"
    found = primetone.sfft(x, 1, scan=True, method="peel", certify=False)
    assert (found.status, "RMS" in found.reason) == ("unverified", True)


def test_a_memmap_is_scanned_in_constant_memory(tmp_path):
    x = np.memmap(tmp_path / "record", "i2", "w+", shape=2**25)
    x[:] = 7
    tracemalloc.start()
    found = primetone.sfft(x, 1, scan=True)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_whole(found, [0], [7], 1e-7)
    assert peak < 10e6


def test_a_batch_is_scanned_signal_by_signal():
    rows = np.array([as_array(2**16, [w], [1]) for w in (3, -4)])
    rows[1, 500] = 40
    plan = primetone.Plan(2**16, 1, source="array", method="peel")
    assert [places(found) for found in plan.run_many(rows, scan=True)] == [[], [(500, 500)]]


def test_only_an_array_can_be_scanned():
    with pytest.raises(primetone.InputError, match="array"):
        primetone.sfft(primetone.Tones([1], [1]), 1, bandwidth=100, scan=True)
    with pytest.raises(primetone.InputError, match="scan must"):
        primetone.sfft(np.ones(8), 1, scan="yes")
