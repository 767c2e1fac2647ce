"""Picks a back end for each piece of work, and proves a GPU against the CPU before trusting it."""

import ctypes
import importlib.util
import math
import os
import sys
import threading
import time
from collections.abc import Callable
from functools import cache, lru_cache
from typing import Any

from .._caveats import warn_caller
from .._errors import BackendError, BackendWarning, InputError, one_of, whole
from ..signals._base import Signal
from ._base import Backend
from ._cpu import CpuBackend

BACKENDS = ("auto", "cpu", "cuda")
# Each raises if a back end computes wrongly. They need the layers above, which hand them in.
SELF_TESTS: list[Callable[["Choice"], None]] = []
# Of the CPU's time for some work, what the host still spends if a GPU takes it: benchmarks/host.py.
_HOST_SHARE = 0.5
# Nanoseconds. Several times the host's fixed cost for a step, since the device's is not measured.
_LEAST_SAVING = 2e6
_LINE_NANOSECONDS = 1e4  # on one core
# What a record's lines add to its launches' slowest blocks on a consumer card, by the counts of
# benchmarks/gpu_counts.py. A block fits those of one zone in turn, and a few blocks visit all.
_ZONE_LINES, _FIT_NANOSECONDS, _VISIT_NANOSECONDS = 32, 6e4, 1e4
# Nanoseconds of a batch that give another core enough of each launch to be worth a thread.
_LEAST_FOR_A_CORE = 1e6
_PATIENCE = 60  # seconds before a self-test that the GPU turned down is tried again
_NO_DRIVER = "no NVIDIA driver is installed"


class _Cuda:
    """What this process knows of CUDA."""

    def __init__(self, module_or_reason: Any = None) -> None:
        self.module_or_reason = module_or_reason
        self.gpus: dict[int, Backend | str] = {}
        self.next_trial: dict[int, float] = {}  # when a GPU may be tested again
        self.lock = threading.RLock()


_known = _Cuda()
_inherited: list[_Cuda] = []  # a child must not even free its parent's CUDA objects


def core_count() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _has_driver() -> bool:
    """Loading the library does not start CUDA."""
    try:
        ctypes.CDLL("nvcuda.dll" if os.name == "nt" else "libcuda.so.1")
    except OSError:
        return False
    return True


def _has_cupy() -> bool:
    """Without its slow import."""
    return bool(sys.modules.get("cupy") or importlib.util.find_spec("cupy"))


def _start_cuda() -> Any:
    if not _has_driver():  # spares the slow import of CuPy
        return _NO_DRIVER
    try:
        module = importlib.import_module("._cuda", __package__)
        module.device_count()
    except ImportError as error:
        return f'{error}; run pip install ".[cuda12]" or ".[cuda13]" in the source folder'
    except Exception as error:  # whatever the cause, there is no GPU to rely on
        return str(error)
    return module


def cuda_or_reason() -> Any:
    """The `_cuda` package, or why it cannot be used. This starts CUDA."""
    with _known.lock:
        _known.module_or_reason = _known.module_or_reason or _start_cuda()
        return _known.module_or_reason


def gpu_or_reason(device: int | None = None) -> Backend | str:
    """A GPU that has passed its self-test, or why there is none. By default, the thread's own."""
    if isinstance(cuda := cuda_or_reason(), str):
        return cuda
    device = cuda.current_device() if device is None else device
    with _known.lock:
        if time.monotonic() >= _known.next_trial.get(device, -math.inf):
            pause = math.inf
            try:
                gpu = _proved(cuda.CudaBackend(device))
            except MemoryError as error:  # another program may free some later
                gpu, pause = str(error), _PATIENCE
            except Exception as error:
                gpu = str(error)
            _known.gpus[device], _known.next_trial[device] = gpu, time.monotonic() + pause
        return _known.gpus[device]


def _proved(gpu: Any) -> Any:
    if SELF_TESTS:  # they launch every kernel
        gpu.compile_all(core_count())
    for test in SELF_TESTS:
        test(Only(gpu))
    return gpu


class Choice:
    """`backend="cpu"`, and the base of the other choices."""

    least_name = "cpu"  # the back end of an answer that needed no work

    def __init__(self, cpu: CpuBackend) -> None:
        self.cpu = cpu

    def backend_for(
        self,
        signal: Signal,
        bins: float,
        each: float,
        k: int = 0,
        rows: int = 1,
        batches: int = 1,
    ) -> Backend:
        """For a whole job on signals like this one.

        It has so many bins, of `each` nanoseconds on one core. It fits up to `k` lines in each of
        its rows, and takes those in so many batches.
        """
        if signal._traits.device is not None:
            raise InputError(
                "the array is on a GPU, but the back end is the CPU; copy it to the host, or set "
                'backend="cuda"'
            )
        return self.cpu

    def spare_for(self, signal: Signal) -> Backend | None:
        """What takes the work that a GPU has no room for."""
        return None


class Only(Choice):
    def __init__(self, backend: Backend) -> None:
        self._backend, self.least_name = backend, backend.name

    def backend_for(
        self,
        signal: Signal,
        bins: float,
        each: float,
        k: int = 0,
        rows: int = 1,
        batches: int = 1,
    ) -> Backend:
        return self._backend


def _required_gpu(device: int | None) -> Backend:
    if isinstance(gpu := gpu_or_reason(device), str):
        raise BackendError(f'backend="cuda" is not available: {gpu}')
    return gpu


class _Gpu(Choice):
    least_name = "cuda"

    def backend_for(
        self,
        signal: Signal,
        bins: float,
        each: float,
        k: int = 0,
        rows: int = 1,
        batches: int = 1,
    ) -> Backend:
        return _required_gpu(signal._traits.device).helped_by(self.cpu)


class _Auto(_Gpu):
    least_name = "cpu"

    def _saving(
        self, signal: Signal, bins: float, each: float, k: int, rows: int, batches: int
    ) -> float:
        """Nanoseconds. A GPU takes rows side by side, but a row's lines partly in turn."""
        sampling, kept = (signal._effort, 0) if signal._is_formula else (0, each * _HOST_SHARE)
        work = bins * (each + sampling) + rows * k * _LINE_NANOSECONDS
        cores = min(self.cpu.workers, max(work / batches / _LEAST_FOR_A_CORE, 1))
        in_turn = min(k, _ZONE_LINES) * _FIT_NANOSECONDS + k * _VISIT_NANOSECONDS
        return (work - bins * kept) / cores - batches * in_turn

    def backend_for(
        self,
        signal: Signal,
        bins: float,
        each: float,
        k: int = 0,
        rows: int = 1,
        batches: int = 1,
    ) -> Backend:
        if signal._traits.device is None:
            if not each or self._saving(signal, bins, each, k, rows, batches) < _LEAST_SAVING:
                return self.cpu
            if isinstance(reason := gpu_or_reason(), str):
                warn_once(reason)
                return self.cpu
        return super().backend_for(signal, bins, each)

    def spare_for(self, signal: Signal) -> Backend | None:
        return self.cpu if signal._traits.device is None else None


def gpus_for(choice: Choice) -> int:
    """How many GPUs a server may give work to. This starts CUDA, and tests the first."""
    if not isinstance(choice, _Gpu):
        return 0
    if isinstance(choice, _Auto) and isinstance(reason := gpu_or_reason(), str):
        warn_once(reason)
        return 0
    _required_gpu(None)
    return cuda_or_reason().device_count()


def work_on(device: int) -> None:
    """Gives the calling thread a GPU. Raises unless that passes its self-test."""
    cuda_or_reason().bind(device)
    _required_gpu(device)


def choose_backend(name: object, workers: object) -> Choice:
    """`"auto"` follows PRIMETONE_BACKEND where that is set."""
    plain = type(name) is str and (workers is None or type(workers) is int)
    return (_chosen if plain else _chosen.__wrapped__)(name, workers)


@lru_cache(maxsize=64)
def _chosen(name: object, workers: object) -> Choice:
    cpu = CpuBackend(core_count() if workers is None else whole("workers", workers, 1, 1024))
    if one_of("backend", name, BACKENDS) == "auto":
        name = one_of("PRIMETONE_BACKEND", os.environ.get("PRIMETONE_BACKEND") or "auto", BACKENDS)
    if name == "cuda":
        if isinstance(reason := cuda_or_reason(), str):
            raise BackendError(f'backend="cuda" is not available: {reason}')
        return _Gpu(cpu)
    if name == "auto" and not _has_driver():
        warn_once(_NO_DRIVER)
    return _Auto(cpu) if name == "auto" else Choice(cpu)


@cache
def warn_once(reason: str) -> None:
    """With neither a driver nor CuPy, nobody expects a GPU, so nothing is said."""
    if reason == _NO_DRIVER and not _has_cupy():
        return
    message = f"running on the CPU: {reason}. To silence this, set PRIMETONE_BACKEND=cpu"
    warn_caller(message, BackendWarning)


def forget(reason: str | None = None) -> None:
    global _known
    _known = _Cuda(reason)
    _chosen.cache_clear()


def _after_fork() -> None:
    started = _known.module_or_reason
    _inherited.append(_known)
    forked = 'CUDA does not survive a fork; start processes with the "spawn" method'
    forget(started if started is None or isinstance(started, str) else forked)


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
