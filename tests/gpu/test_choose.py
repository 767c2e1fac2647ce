"""Which back end takes a job, and what happens when a GPU fails."""

import os
import sys
import warnings

import numpy as np
import pytest

import primetone
from primetone.backends import _choose
from truth import assert_whole, random_tones

from .host_build import shipped_source, signatures
from .stand_in import Plan1d
from .stand_in_memory import OUT_OF_MEMORY, DriverError

LARGE = np.cos(np.arange(2**19) % 8 * np.pi / 4)


@pytest.fixture
def auto(monkeypatch):
    monkeypatch.delenv("PRIMETONE_BACKEND")


def large_job(**options):
    found = primetone.sfft(LARGE, 2, method="dense", workers=1, **options)
    assert_whole(found, [-(2**16), 2**16], [0.5, 0.5], status="exact")
    return found.backend


def small_job(**options):
    tones = random_tones(1000, 2)
    found = primetone.sfft(primetone.Tones(*tones), 2, bandwidth=2**30, **options)
    assert_whole(found, *tones)
    return found.backend


def test_auto_starts_cuda_only_for_a_job_that_gains_by_it(auto, device):
    assert small_job() == primetone.find_tones(LARGE[:4096], 1).backend == "cpu"
    assert device.counts["start"] == 0
    assert large_job() == "cuda"
    assert (small_job(), small_job(backend="cuda")) == ("cpu", "cuda")


def test_the_self_test_launches_every_kernel(emulator, fresh_choice):
    with emulator.installed(self_test=True) as device:
        assert _choose.gpu_or_reason().name == "cuda"
        assert set(device.barriers) == set(signatures(shipped_source()))


def test_auto_leaves_a_gpu_that_computes_wrongly(auto, emulator, fresh_choice, monkeypatch):
    right = Plan1d.fft
    monkeypatch.setattr(Plan1d, "fft", lambda plan, a, out, _: right(plan, a, out, -1))
    with emulator.installed(self_test=True):
        with pytest.warns(primetone.BackendWarning, match="self-test") as caught:
            assert large_job() == "cpu"
        assert caught[0].filename == __file__
        with pytest.raises(primetone.BackendError, match="self-test"):
            small_job(backend="cuda")


@pytest.fixture
def no_cupy(monkeypatch):
    """Makes CuPy, and the package that imports it, fail to import."""
    monkeypatch.setitem(sys.modules, "cupy", None)
    for name in [name for name in sys.modules if name.startswith("primetone.backends._cuda")]:
        monkeypatch.delitem(sys.modules, name)


def test_with_neither_a_driver_nor_cupy_nothing_is_said(
    auto, fresh_choice, no_cupy, monkeypatch, run, wav
):
    monkeypatch.setattr(_choose, "_has_driver", lambda: False)
    with warnings.catch_warnings(record=True, action="always") as caught:
        assert small_job() == large_job() == "cpu"
        assert _choose.gpus_for(_choose.choose_backend("auto", None)) == 0  # as a server asks
    assert not caught
    _choose.warn_once.cache_clear()
    _choose.forget()
    assert not run("tones", wav).err
    with pytest.raises(primetone.BackendError, match="no NVIDIA driver"):
        small_job(backend="cuda")


def test_with_only_a_driver_auto_says_what_to_install(auto, fresh_choice, no_cupy, monkeypatch):
    monkeypatch.setattr(_choose, "_has_driver", lambda: True)
    with pytest.warns(primetone.BackendWarning, match="pip install"):
        assert large_job() == "cpu"


def test_with_only_cupy_auto_warns_once_and_cuda_fails(auto, fresh_choice, monkeypatch, tmp_path):
    (tmp_path / "cupy.py").write_text("raise AssertionError('it need not be imported')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(_choose, "_has_driver", lambda: False)
    with pytest.warns(primetone.BackendWarning, match="driver"):
        assert small_job() == "cpu"
    assert large_job() == "cpu"
    with pytest.raises(primetone.BackendError, match="not available"):
        small_job(backend="cuda")


@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_forked_child_falls_back_with_a_warning(auto, device):
    small_job(backend="cuda")
    if not (child := os.fork()):
        is_right = False
        try:
            with warnings.catch_warnings(record=True, action="always") as caught:
                is_right = large_job() == "cpu" and "fork" in str(caught[0].message)
        finally:
            os._exit(not is_right)
    assert os.waitpid(child, 0)[1] == 0
    assert small_job(backend="cuda") == "cuda"


@pytest.mark.parametrize(("call", "error"), OUT_OF_MEMORY, ids=str)
def test_a_gpu_that_runs_out_of_memory_frees_its_caches_and_goes_on(device, call, error):
    device.troubles[call] = [error]
    assert small_job(backend="cuda") == "cuda"
    assert device.counts["freed"]


@pytest.mark.parametrize("limit", ["largest_allocation", "largest_fft"])
def test_a_batch_that_does_not_fit_is_split(device, limit):
    plan = primetone.Plan(2**30, 3, certify=False)
    tones = [random_tones(2**30, 3, seed) for seed in range(8)]
    setattr(device, limit, 100_000 if limit == "largest_allocation" else 5000)
    answers = plan.run_many([primetone.Tones(*each) for each in tones], backend="cuda")
    for found, each in zip(answers, tones, strict=True):
        assert_whole(found, *each, status="checked")
    assert device.counts["freed"]
    device.counts.clear()
    frames = primetone.track_tones(LARGE[: 2**14], 1, frame=2048, backend="cuda")
    np.testing.assert_allclose([frame.frequencies for frame in frames], np.full((8, 1), 0.125))
    assert device.counts["freed"]


def test_auto_gives_the_cpu_what_a_gpu_has_no_room_for(auto, device):
    device.largest_allocation = 10**6
    assert large_job() == "cpu"
    with pytest.raises(MemoryError, match="no room"):
        large_job(backend="cuda")


def test_a_gpu_that_fails_its_probe_too_is_a_backend_error(device):
    device.fault = DriverError("CUDA_ERROR_ILLEGAL_ADDRESS")
    with pytest.raises(primetone.BackendError, match="ILLEGAL_ADDRESS"):
        small_job(backend="cuda")
