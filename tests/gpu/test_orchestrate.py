"""Layer 3: the real CUDA back end, against a strict stand-in for CuPy."""

import numpy as np
import pytest

import primetone
from primetone.backends import _choose
from truth import as_array, assert_whole, random_tones


def transform(bandwidth, k, **options):
    tones = random_tones(bandwidth, k)
    found = primetone.sfft(
        primetone.Tones(*tones), k, bandwidth=bandwidth, backend="cuda", **options
    )
    assert_whole(found, *tones)
    assert found.backend == "cuda"


def test_majority_takes_one_round_trip_and_no_more_launches_for_more_grids(device):
    counts = []
    for bandwidth, k in ((1000, 2), (10**5, 4)):
        device.counts.clear()
        transform(bandwidth, k, method="majority")
        counts.append(dict(device.counts))
    assert counts[0] == counts[1] == {"upload": 1, "download": 1, "launch": 11, "fft": 2}


def test_certified_peeling_takes_three_round_trips(device):
    transform(2**40, 50)
    assert (device.counts["upload"], device.counts["download"], device.counts["fft"]) == (3, 3, 4)


def test_a_batch_shares_its_launches(device):
    plan = primetone.Plan(2**16, 3, method="peel")
    tones = [random_tones(2**16, 3, seed) for seed in range(5)]
    arrays = [as_array(2**16, *each) for each in tones]
    plan.run(arrays[0], backend="cuda")
    alone = dict(device.counts)
    device.counts.clear()
    for found, each in zip(plan.run_many(arrays, backend="cuda"), tones, strict=True):
        assert_whole(found, *each, 1e-7)
    assert dict(device.counts) == alone


def test_a_large_plan_goes_in_chunks(device, monkeypatch):
    monkeypatch.setattr(_choose.gpu_or_reason(), "chunk_bins", 4000)
    transform(10**4, 3, method="majority")
    assert device.counts["upload"] > 2
    assert device.counts["download"] == 1


def test_heavy_padding_splits_the_fft_batch(device, emulator, monkeypatch):
    from primetone.backends import _bluestein

    monkeypatch.setattr(_bluestein, "_CHEAP_PADDING", 0)
    monkeypatch.setattr(emulator[1], "batches", _bluestein.batches.__wrapped__)
    transform(10**4, 3, method="majority")
    assert device.counts["fft"] > 2


def test_running_out_of_memory_splits_the_batch(device):
    plan = primetone.Plan(2**30, 3, certify=False)
    tones = [random_tones(2**30, 3, seed) for seed in range(8)]
    device.largest_allocation = 100_000
    answers = plan.run_many([primetone.Tones(*each) for each in tones], backend="cuda")
    assert device.counts["refused"]
    for found, each in zip(answers, tones, strict=True):
        assert_whole(found, *each, status="checked")


def test_a_device_fault_is_a_backend_error(device):
    fault = type(
        "CUDADriverError", (RuntimeError,), {"__module__": "cupy_backends.cuda.api.driver"}
    )
    device.fault = fault("CUDA_ERROR_ILLEGAL_ADDRESS")
    with pytest.raises(primetone.BackendError, match="ILLEGAL_ADDRESS"):
        transform(1000, 2)


def test_the_stand_in_refuses_what_a_gpu_would_misread(device):
    backend = _choose.gpu_or_reason()
    words = backend.empty(4, "i8")
    for arguments in (
        (np.zeros(4, "i8"), words, 1, 1),
        (backend.empty(4, "f8"), words, 1, 1),
        (words, words, 1.0, 1),
        (words, words, np.int32(1), 1),
        (words, words, 1),
    ):
        with pytest.raises((TypeError, ValueError)):
            backend.launch("list_elected", 1, 0, *arguments)
    with pytest.raises(TypeError):
        np.asarray(words)


def test_auto_takes_a_gpu_that_passes_its_self_test(device, monkeypatch):
    monkeypatch.delenv("PRIMETONE_BACKEND")
    assert primetone.sfft(np.ones(8), 1).backend == "cuda"


def test_auto_leaves_a_gpu_that_computes_wrongly(device, emulator, monkeypatch):
    monkeypatch.delenv("PRIMETONE_BACKEND")
    monkeypatch.setattr(emulator[1].cupyx.scipy.fft, "ifft", emulator[1].cupyx.scipy.fft.fft)
    _choose.gpu_or_reason.cache_clear()
    with pytest.warns(primetone.BackendWarning, match="self-test"):
        assert primetone.sfft(np.ones(8), 1).backend == "cpu"


def test_without_a_driver_auto_warns_and_cuda_fails(fresh_choice, monkeypatch):
    if _choose._has_driver():
        pytest.skip("this machine has an NVIDIA driver")
    monkeypatch.delenv("PRIMETONE_BACKEND")
    with pytest.warns(primetone.BackendWarning, match="(?i)driver|cupy"):
        assert primetone.sfft(np.ones(8), 1).backend == "cpu"
    with pytest.raises(primetone.BackendError, match="not available"):
        primetone.sfft(np.ones(8), 1, backend="cuda")
