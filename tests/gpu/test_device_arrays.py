"""Arrays that are already on a GPU, and other libraries' arrays on the host."""

import numpy as np
import pytest

import primetone
from truth import as_array, assert_whole, complex_noise, random_tones

TONES = random_tones(6000, 3)
WAVE = np.cos(0.7 * np.arange(2**16) + 1) + complex_noise(2**16, 0.01).real


class ByInterface:
    """As Numba's arrays."""

    def __init__(self, array):
        self._array, self.__cuda_array_interface__ = array, array.__cuda_array_interface__


class ByDlpack:
    def __init__(self, array):
        self.__dlpack__, self.__dlpack_device__ = array.__dlpack__, array.__dlpack_device__


@pytest.mark.parametrize("wrap", [lambda array: array, ByInterface, ByDlpack])
@pytest.mark.parametrize("method", ["peel", "dense"])
def test_a_strided_array_is_read_in_place(cupy, wrap, method):
    padded = np.zeros(18_001, complex)
    padded[:0:-3] = as_array(6000, *TONES)
    found = primetone.sfft(wrap(cupy.asarray(padded)[:0:-3]), 3, method=method, backend="cuda")
    assert_whole(found, *TONES, 1e-7, "exact" if method == "dense" else "certified")


@pytest.mark.parametrize(
    "dtype", ["?", "i1", "u1", "i2", "u2", "i4", "u4", "i8", "u8", "f2", "f4", "c8"]
)
def test_every_type(cupy, dtype):
    wave = np.cos(2 * np.pi * 77 * np.arange(1001) / 1001)
    x = (wave > 0 if dtype == "?" else 60 * wave + 61 * (dtype[0] == "u")).astype(dtype)
    truth = np.fft.fft(x.astype(complex), norm="forward")
    for array, backend in ((cupy.asarray(x), "cuda"), (x, "cpu")):
        for method, tolerance in (("dense", 1e-12), ("peel", 0.1)):
            found = primetone.sfft(
                array, 2, sparsity=3, method=method, backend=backend, certify=False
            )
            assert len(found.frequencies) == 2
            np.testing.assert_allclose(found.coefficients, truth[found.frequencies], atol=tolerance)


def test_the_rows_or_columns_of_a_matrix_are_a_batch(cupy):
    tones = [random_tones(3000, 2, seed) for seed in range(3)]
    matrix = np.array([as_array(3000, *each) for each in tones])
    plan = primetone.Plan(3000, 2, method="peel", source="array", adaptive=True)
    columns = cupy.asarray(matrix.T.copy())
    for batch in (ByDlpack(cupy.asarray(matrix)), [columns[:, n] for n in range(3)]):
        for found, each in zip(plan.run_many(batch, backend="cuda"), tones, strict=True):
            assert_whole(found, *each, 1e-7)
    records = cupy.asarray(WAVE[:2000].reshape(2, -1))
    for found in primetone.TonePlan(1000, 1).run_many(records, backend="cuda"):
        assert found.frequencies == pytest.approx(0.35 / np.pi, abs=1e-6)


def every_route(put):
    clicked, burst = WAVE[:1000].copy(), as_array(6000, *TONES)
    clicked[300] += 100
    burst[4000] = 50
    return [
        primetone.find_tones(put(clicked), 1, backend="cuda"),
        primetone.find_tones(put(WAVE), 1, method="peel", backend="cuda"),
        *primetone.track_tones(put(WAVE[:900]), 1, frame=500, hop=200, backend="cuda"),
        *primetone.track_tones(put(WAVE[:900]), 1, frame=200, hop=500, backend="cuda"),
        primetone.sfft(put(burst), 3, method="peel", scan=True, backend="cuda"),
    ]


def test_tones_frames_and_scans_are_those_of_the_host_array(cupy):
    for found, wanted in zip(every_route(cupy.asarray), every_route(np.asarray), strict=True):
        np.testing.assert_allclose(found.frequencies, wanted.frequencies, rtol=1e-12)
        np.testing.assert_allclose(found.coefficients, wanted.coefficients, rtol=1e-9)
        assert (found.warnings, found.start_time) == (wanted.warnings, wanted.start_time)


def test_no_sample_crosses_the_bus(device):
    """The shortest record has 7,200 bytes. What does cross is fits and places."""

    def put(values):
        array = device.cupy.asarray(values)
        device.finish()
        device.uploads.pop()
        return array

    every_route(put)
    device.clear()
    every_route(put)
    assert sum(device.uploads) < 7000
    assert max(each.nbytes for each in device.downloads) < 4000


@pytest.mark.parametrize("wrap", [lambda array: array, ByInterface])
def test_an_arrays_own_gpu_and_stream_are_honoured(device, monkeypatch, wrap):
    """The simulator's streams write nothing until they are waited for."""
    monkeypatch.delenv("PRIMETONE_BACKEND")
    cuda = device.cupy.cuda
    with cuda.Device(1), cuda.Stream():
        x = wrap(device.cupy.asarray(as_array(6000, *TONES)))
        stream = cuda.get_current_stream()
        with cuda.Device(0):
            found = primetone.sfft(x, 3, method="peel")
            assert cuda.runtime.getDevice() == 0
        assert cuda.get_current_stream() is stream
    assert_whole(found, *TONES, 1e-7)
    assert (found.backend, {gpu for gpu, _ in device.used_streams}) == ("cuda", {1})


def test_bad_arrays_are_refused_by_name(cupy):
    holed = np.ones(5000)
    holed[4321] = np.nan
    for x, options, cause in (
        (np.ones((4, 4)), {}, "one-dimensional"),
        (np.ones(0), {}, "empty"),
        (np.ones(8), {"backend": "cpu"}, "on a GPU"),
        (holed, {"method": "dense"}, "NaN"),
        (holed, {"method": "peel", "scan": True}, "4,321"),
    ):
        with pytest.raises(primetone.InputError, match=cause):
            primetone.sfft(cupy.asarray(x), 1, **{"backend": "cuda"} | options)
    with pytest.raises(primetone.InputError, match="two-dimensional"):
        primetone.Plan(8, 1).run_many(cupy.asarray(np.ones(8)), backend="cuda")


def test_dlpack_arrays_on_the_host():
    x = as_array(6000, *TONES)
    assert_whole(primetone.sfft(ByDlpack(x), 3, method="peel"), *TONES, 1e-7)
    (found,) = primetone.Plan(6000, 3, method="peel").run_many(ByDlpack(x[None]))
    assert_whole(found, *TONES, 1e-7)
    assert primetone.find_tones(ByDlpack(WAVE[::2]), 1).frequencies == pytest.approx(0.7 / np.pi)
