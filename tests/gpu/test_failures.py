"""What is said and done when a GPU fails, or cannot be used."""

import logging
import re
import subprocess
import sys

import numpy as np
import pytest

import primetone
from primetone.backends import _choose
from serving import ROOT
from truth import assert_whole, random_tones

from .simulator import statuses
from .workload import LARGE, large_job, small_job


@pytest.fixture
def tested(device, monkeypatch):
    """A GPU that has loaded no kernel, and has yet to take a short self-test."""
    trials = []

    def self_test(choice):
        trials.append(choice)
        choice.backend_for(None, 0, 0).dense(device.cupy.empty(8), 8)

    monkeypatch.delenv("PRIMETONE_BACKEND")
    _choose.SELF_TESTS.append(self_test)  # to the list that `device` has put in its place
    device.cupy.clear_memo()
    yield trials
    device.cupy.clear_memo()


def assert_unavailable(device, cause, cure):
    """`auto` says so once and takes the CPU, and the GPU is not asked again."""
    with pytest.warns(primetone.BackendWarning, match=f"{cause}.*{cure}"):
        assert large_job() == "cpu"
    device.troubles.clear()
    device.clear()
    assert large_job() == "cpu"
    with pytest.raises(primetone.BackendError, match=f"{cause}.*{cure}") as raised:
        small_job(backend="cuda")
    assert "no room" not in str(raised.value)
    assert "restart the process" not in str(raised.value)
    assert not device.counts


def test_a_compile_error(device, tested, monkeypatch):
    from primetone.backends._cuda import _kernels

    broken = {name: f"{text}oops;" for name, text in _kernels.kernel_sources().items()}
    monkeypatch.setattr(_kernels, "kernel_sources", lambda: broken)
    assert_unavailable(device, "NVRTC could not compile.*error", "install the cuda12 or the cuda13")


def test_a_missing_library(device, tested, monkeypatch):
    from cuda.pathfinder import DynamicLibNotFoundError

    def missing():
        raise DynamicLibNotFoundError('Failure finding "libnvrtc.so.13"\n  listdir: ...')

    monkeypatch.setattr(device.cupy.cuda.compiler, "_get_nvrtc_version", missing)
    assert_unavailable(device, "a library of CUDA's is missing.*libnvrtc", "cuda13 extra")


def test_a_card_that_is_too_old_for_nvrtc(simulated):
    """In a process of its own, since CuPy remembers each GPU's capability."""
    code = """from gpu import simulator, workload
simulator.Simulator.capability = 35
with simulator.simulator().installed(self_test=True):
    workload.small_job(backend="cuda")"""
    done = subprocess.run([sys.executable, "-c", code], cwd=ROOT / "tests", capture_output=True)
    assert re.search(rb"BackendError.*no binary for this GPU.*3\.5.*the cuda12 extra", done.stderr)


@pytest.mark.parametrize(
    ("call", "status", "cause", "cure"),
    [
        (
            "cuModuleLoadData",
            statuses.NO_BINARY,
            "no binary for this GPU.*7.5",
            "install the cuda13",
        ),
        ("cuModuleLoadData", statuses.NEWER_PTX, "driver.*12.4, is too old", "update the driver"),
        ("cudaGetDeviceCount", statuses.OLD_DRIVER, "driver.*12.4, is too old", "the cuda12 extra"),
        ("cudaGetDeviceCount", statuses.NO_DEVICE, "shows no GPU", "CUDA_VISIBLE_DEVICES"),
        ("cufftMakePlan1d", statuses.CUFFT_INTERNAL_ERROR, "cuFFT failed", "update the driver"),
    ],
)
def test_each_cause_is_named_with_its_cure(device, tested, call, status, cause, cure):
    device.driver_version, device.troubles[call] = 12_040, [status] * 100
    assert_unavailable(device, cause, cure)


def test_a_self_test_that_found_no_room_is_tried_again_later(device, tested):
    device.largest_allocation = 0
    for _ in range(3):
        with pytest.raises(primetone.BackendError, match=r"not available.*memory"):
            small_job(backend="cuda")
    assert len(tested) == 1
    device.reset()
    _choose._known.next_trial[0] -= _choose._PATIENCE
    assert small_job(backend="cuda") == "cuda"


@pytest.mark.parametrize(("seconds", "notices"), [(0, 1), (600, 0)])
def test_a_long_compile_is_announced(device, tested, monkeypatch, caplog, seconds, notices):
    monkeypatch.setattr("primetone.backends._cuda._kernels._SILENT_SECONDS", seconds)
    assert small_job(backend="cuda") == small_job(backend="cuda") == "cuda"
    told = [record for record in caplog.records if "compiling its kernels" in record.message]
    assert [record.levelno for record in told] == [logging.WARNING] * notices


def test_auto_leaves_a_gpu_that_computes_wrongly(simulated, fresh_choice, monkeypatch):
    monkeypatch.delenv("PRIMETONE_BACKEND")
    monkeypatch.setattr("primetone.backends._cuda._fft.cufft.CUFFT_INVERSE", -1)
    with simulated.installed(self_test=True):
        with pytest.warns(primetone.BackendWarning, match="self-test") as caught:
            assert large_job() == "cpu"
        assert caught[0].filename == large_job.__code__.co_filename
        with pytest.raises(primetone.BackendError, match="self-test"):
            small_job(backend="cuda")


@pytest.mark.parametrize(("call", "given"), statuses.SHORTAGES)
def test_a_gpu_that_runs_out_of_memory_frees_its_caches_and_goes_on(device, call, given):
    primetone.find_tones(LARGE[:64], 1, backend="cuda")
    device.troubles[call] = list(given)
    assert small_job(backend="cuda") == "cuda"
    assert not device.troubles[call]
    assert device.calls["cufftDestroy"]


@pytest.mark.parametrize(("limit", "most"), [("largest_allocation", 10**5), ("largest_fft", 5000)])
def test_a_batch_that_does_not_fit_is_split(device, limit, most):
    plan = primetone.Plan(2**30, 3, certify=False)
    tones = [random_tones(2**30, 3, seed) for seed in range(8)]
    setattr(device, limit, most)
    answers = plan.run_many([primetone.Tones(*each) for each in tones], backend="cuda")
    for found, each in zip(answers, tones, strict=True):
        assert_whole(found, *each, status="checked")
    assert device.counts["download"] > 1
    device.clear()
    frames = primetone.track_tones(LARGE[: 2**14], 1, frame=2048, backend="cuda")
    np.testing.assert_allclose([frame.frequencies for frame in frames], np.full((8, 1), 0.125))
    assert device.counts["download"] > 1


def test_auto_gives_the_cpu_what_a_gpu_has_no_room_for(device, monkeypatch):
    monkeypatch.delenv("PRIMETONE_BACKEND")
    device.largest_allocation = 10**6
    assert large_job() == "cpu"
    with pytest.raises(MemoryError, match="no room"):
        large_job(backend="cuda")


def test_a_gpu_that_fails_its_probe_too_is_a_backend_error(device):
    small_job(backend="cuda")
    device.fault = statuses.ILLEGAL_ADDRESS
    with pytest.raises(primetone.BackendError, match=r"(?i)illegal.*restart the process"):
        small_job(backend="cuda")
