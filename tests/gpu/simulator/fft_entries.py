"""The functions of cuFFT that CuPy calls for us, in the manner of `entries`. They use SciPy."""

from ctypes import c_int, c_void_p
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft

from .entries import Int, Size
from .statuses import CUFFT_INVALID_SIZE, CUFFT_INVALID_VALUE

_CUFFT_D2Z = 0x6A


@dataclass
class _Plan:
    """Its work area is as large as its output."""

    length: int = 0
    batch: int = 0
    is_real: bool = False
    stream: int | None = None
    work_area: int | None = None

    @property
    def output_bytes(self):
        return 16 * self.batch * (self.length // 2 + 1 if self.is_real else self.length)


def cufftGetVersion(gpu, version: Int):
    version[0] = gpu.runtime_version - 1000


def cufftCreate(gpu, plan: Int):
    plan[0] = gpu.keep(_Plan())


def cufftDestroy(gpu, plan: c_int):
    """It frees the plan's tables, which waits for the device."""
    gpu.finish()
    del gpu.objects[plan]


def cufftSetAutoAllocation(gpu):
    pass


def cufftMakePlan1d(gpu, plan: c_int, length: c_int, kind: c_int, batch: c_int, work: Size):
    if length * batch > gpu.largest_fft:
        return CUFFT_INVALID_SIZE
    gpu.counts["plan"] += 1
    gpu.objects[plan] = _Plan(length, batch, kind == _CUFFT_D2Z)
    work[0] = gpu.objects[plan].output_bytes


def cufftSetWorkArea(gpu, plan: c_int, address: c_void_p):
    gpu.objects[plan].work_area = address


def cufftSetStream(gpu, plan: c_int, stream: c_void_p):
    gpu.objects[plan].stream = stream


def cufftExecZ2Z(gpu, handle: c_int, rows: c_void_p, out: c_void_p, direction: c_int):
    plan, view = gpu.objects[handle], gpu.memory.view
    if rows % 16 or out % 16:
        return CUFFT_INVALID_VALUE

    def transform():
        assert handle in gpu.objects, "a graph has outlived its plan"
        dtype = np.dtype("f8" if plan.is_real else "c16")
        given = view(rows, plan.batch * plan.length * dtype.itemsize).view(dtype)
        inverse = partial(scipy.fft.ifft, norm="forward")
        fft = scipy.fft.rfft if plan.is_real else inverse if direction > 0 else scipy.fft.fft
        view(plan.work_area, plan.output_bytes).fill(0xFF)
        view(out, plan.output_bytes).view("c16")[:] = fft(given.reshape(plan.batch, -1)).ravel()

    gpu.stream(plan.stream).put(partial(gpu.work, "fft", transform))


def cufftExecD2Z(gpu, plan: c_int, rows: c_void_p, out: c_void_p):
    return cufftExecZ2Z(gpu, plan, rows, out, -1)
