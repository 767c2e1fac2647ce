"""Picks a back end, and proves a GPU against the CPU before trusting it."""

import ctypes
import os
import sys
import warnings
from functools import cache, lru_cache

import numpy as np

from .._errors import BackendError, BackendWarning, one_of, whole
from ..plan._settings import checked_settings
from ..recover._driver import run_one
from ..recover._methods import recover
from ..signals._array import Array
from ..signals._expression import Expression
from ..signals._tones import Tones
from ._base import Backend
from ._cpu import CpuBackend

BACKENDS = ("auto", "cpu", "cuda")


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def self_test(backend: Backend) -> None:
    """Takes a few signals through every method, here and on the CPU, and compares the answers."""
    array = np.cos(2 * np.pi * 777 * np.arange(5000) / 5000)
    for signal, bandwidth, method in (
        (Expression("sin(2*pi*99*t)"), 1000, "majority"),
        (Tones([-(10**9), 12345], [1, 2j], noise=0.01), 2**32, "peel"),
        (Array(array), 5000, "peel"),
        (Array(array), 5000, "dense"),
    ):
        settings = checked_settings(bandwidth, 2, method)
        got, wanted = (
            run_one(b, signal, recover(settings, signal)) for b in (backend, CpuBackend(1))
        )
        same = got.status == wanted.status and np.array_equal(got.frequencies, wanted.frequencies)
        if not same or not np.allclose(got.coefficients, wanted.coefficients, rtol=1e-6):
            raise BackendError(f'its self-test of method="{method}" disagrees with the CPU')


def _has_driver() -> bool:
    try:
        ctypes.CDLL("libcuda.so.1")
    except OSError:
        return False
    return True


@cache
def gpu_or_reason() -> Backend | str:
    """A working CUDA back end, or why there is none."""
    if "cupy" not in sys.modules and not _has_driver():  # spares the slow import of CuPy
        return "no NVIDIA driver is installed"
    try:
        from ._cuda import CudaBackend

        backend = CudaBackend()
        self_test(backend)
    except ImportError as error:
        return f'{error}; run pip install ".[cuda12]" or ".[cuda13]" in the source folder'
    except Exception as error:  # whatever the cause, this GPU cannot be relied on
        return str(error)
    return backend


def choose_backend(name: object, workers: object) -> Backend:
    """`"auto"` follows PRIMETONE_BACKEND where that is set."""
    plain = type(name) is str and (workers is None or type(workers) is int)
    return (_chosen if plain else _chosen.__wrapped__)(name, workers)


@lru_cache(maxsize=64)
def _chosen(name: object, workers: object) -> Backend:
    threads = core_count() if workers is None else whole("workers", workers, 1, 1024)
    if one_of("backend", name, BACKENDS) == "auto":
        name = one_of("PRIMETONE_BACKEND", os.environ.get("PRIMETONE_BACKEND") or "auto", BACKENDS)
    if name != "cpu":
        gpu = gpu_or_reason()
        if isinstance(gpu, Backend):
            return gpu
        if name == "cuda":
            raise BackendError(f'backend="cuda" is not available: {gpu}')
        _warn_once(gpu)
    return CpuBackend(threads)


@cache
def _warn_once(reason: str) -> None:
    message = f"running on the CPU: {reason}. To silence this, set PRIMETONE_BACKEND=cpu"
    warnings.warn(message, BackendWarning, stacklevel=6)
