"""Picks a back end, and proves a GPU against the CPU before trusting it."""

import ctypes
import os
import sys
import warnings
from collections.abc import Callable
from functools import cache, lru_cache

from .._errors import BackendError, BackendWarning, one_of, whole
from ._base import Backend
from ._cpu import CpuBackend

BACKENDS = ("auto", "cpu", "cuda")
# Each raises if a back end computes wrongly. They need the layers above, which hand them in.
SELF_TESTS: list[Callable[[Backend], None]] = []


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
        for test in SELF_TESTS:
            test(backend)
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
