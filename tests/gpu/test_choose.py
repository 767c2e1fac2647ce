"""Which back end takes a job."""

import os
import sys
import warnings

import pytest

import primetone
from primetone.backends import _choose

from .signatures import shipped_source, signatures
from .workload import LARGE, large_job, small_job


@pytest.fixture
def auto(monkeypatch):
    monkeypatch.delenv("PRIMETONE_BACKEND")


def test_auto_starts_cuda_only_for_a_job_that_gains_by_it(auto, device):
    assert small_job() == primetone.find_tones(LARGE[:4096], 1).backend == "cpu"
    assert not device.calls
    assert large_job() == "cuda"
    assert (small_job(), small_job(backend="cuda")) == ("cpu", "cuda")


def test_the_self_test_launches_every_kernel(simulated, fresh_choice):
    with simulated.installed(self_test=True) as device:
        assert _choose.gpu_or_reason().name == "cuda"
        assert {each.kernel for each in device.launches} == set(signatures(shipped_source()))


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


@pytest.mark.parametrize("workers", [4, 64])
def test_auto_sends_many_frames_to_a_gpu_however_many_cores_there_are(auto, device, workers):
    """It is the whole job that repays a GPU, and the first frame tells where that went."""
    plan = primetone.TonePlan(4096, 5)
    for frames, backend in ((4, "cpu"), (20_000, "cuda")):
        found = next(plan.frames(LARGE[: 4095 + frames], 1, workers=workers))
        assert (found.backend, found.frequencies[0]) == (backend, pytest.approx(0.125))


def test_auto_keeps_a_record_with_many_lines_on_the_cpu(auto, device):
    """Its lines would wait for each other in a few blocks, while the rest of the GPU stood idle."""
    taken = [primetone.find_tones(LARGE, k, workers=1).backend for k in (2, 1000)]
    assert taken == ["cuda", "cpu"]
