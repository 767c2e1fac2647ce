"""The CPU back end's parts, against direct sums and numpy.fft."""

import numpy as np
import pytest

from primetone import Streams
from primetone.backends._cpu import CpuBackend
from primetone.backends._pool import Pool
from primetone.grids._interpolation import SHARP, SHORT_FIRST, _gain
from primetone.grids._layout import Layout
from primetone.signals._array import Array
from truth import as_array, complex_noise


@pytest.mark.parametrize("lengths", [range(1, 130), [2039, 2048, 2053], [40_009]])
def test_the_batched_fft_at_every_small_length_and_some_large(lengths):
    rows = [complex_noise(length, 1, length) for length in lengths]
    _, bins = CpuBackend(2).measure(Layout(10**9, lengths), [Streams(rows)])
    np.testing.assert_allclose(
        bins, np.concatenate([np.fft.fft(row, norm="forward") for row in rows]), atol=1e-14, rtol=0
    )


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize(
    "lengths", [range(1, 700), [2**16, 10**5, 16 * 4099, 2 * 211 * 223, 3 * 17471]]
)
def test_the_dense_fft_at_every_small_length_and_some_large(lengths, real):
    for length in lengths:
        rows = complex_noise(3 * length, 1, length)
        rows, truth = (rows.real, np.fft.rfft) if real else (rows[::-1], np.fft.fft)
        np.testing.assert_allclose(
            CpuBackend(2).dense(rows, length),
            truth(rows.reshape(3, -1), norm="forward"),
            atol=1e-14 / length**0.5,
            rtol=0,
        )


@pytest.mark.parametrize("kernel", [*SHORT_FIRST, SHARP], ids=lambda k: f"{k.taps}-{k.bands}")
def test_no_tone_leaks_more_than_its_kernel_states(kernel):
    """In each sub-band a unit tone should give one bin, of the size of the kernel's gain."""
    length, worst = 2003, 0
    for frequency in range(-1001, 1002, 7):
        signal = Array(as_array(length, [frequency], [1]))
        _, bins = CpuBackend(1).measure(Layout(length, [37], kernel=kernel), [signal])
        for band, row in enumerate(np.sort(abs(bins).reshape(kernel.bands, -1))):
            distance = abs((frequency / length - band / kernel.bands + 0.5) % 1 - 0.5)
            gain = _gain(kernel.taps, distance) if distance < 0.495 else 0
            worst = max(worst, abs(row[-1] - gain), row[-2])
    assert kernel.leak / 3 < worst <= kernel.leak


def test_pooled_memory_is_used_again_but_not_while_a_view_of_it_lives():
    pool = Pool()
    view = pool.empty(10_000, "f8")[5:].view("i8").reshape(5, -1)[1]
    second = pool.empty(10_000, "f8")
    assert not np.shares_memory(view, second)
    address = second.ctypes.data
    del second
    assert pool.empty(5000, "c16").ctypes.data == address
