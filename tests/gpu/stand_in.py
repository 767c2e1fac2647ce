"""A strict stand-in for CuPy, whose kernels run on fibres.cpp.

It offers only the calls that the back end makes, and refuses what a GPU would silently misread.
"""

import ctypes
import importlib.util
import struct
import sys
import threading
from collections import Counter
from types import SimpleNamespace
from unittest import mock

import numpy as np
import scipy.fft

from .host_build import signatures

POINTERS = {"i64*": "i8", "double*": "f8", "cplx*": "c16", "byte*": "u1"}


class Pointer:
    def __init__(self, allocation, offset=0):
        self.allocation, self.offset = allocation, offset

    def __add__(self, offset):
        assert type(offset) is int
        return Pointer(self.allocation, self.offset + offset)


class DeviceArray:
    """Always contiguous: it cannot be sliced, indexed or read from the host."""

    def __init__(self, shape, dtype=float, memptr=None):
        self.dtype, self.data = np.dtype(dtype), memptr
        assert memptr.offset % 16 == 0, "misaligned"
        self._host = np.ndarray(shape, dtype, memptr.allocation, memptr.offset)

    @property
    def nbytes(self):
        return self._host.nbytes

    def reshape(self, *shape):
        return DeviceArray(self._host.reshape(shape).shape, self.dtype, self.data)

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a NumPy array is not allowed")


class Device:
    def __init__(self, library):
        self._launch = ctypes.CDLL(str(library)).launch
        self._launch.restype = ctypes.c_bool
        self._one_at_a_time = threading.Lock()
        self.bound = []
        self.reset()

    def reset(self):
        self.devices = 1
        self.bound.clear()
        self.counts = Counter()
        self.backwards = False
        self.recording = None
        self.largest_allocation = 2**31
        self.fault = None

    def empty(self, shape, dtype=float):
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if size > self.largest_allocation:
            self.counts["refused"] += 1
            raise MemoryError(f"Out of memory allocating {size} bytes")
        # Unwritten memory reads as NaN, or as a wild index.
        allocation = np.full(-(-size // 8), 0x7FF8_DEAD_0000_0000).view("u1")[:size]
        return DeviceArray(shape, dtype, Pointer(allocation))

    def _holding(self, values):
        array = self.empty(values.shape, values.dtype)
        array._host[...] = values
        return array

    def asarray(self, a):
        assert type(a) is np.ndarray
        self.counts["upload"] += 1
        return self._holding(a)

    def copy(self, a):
        return self._holding(a._host)

    def asnumpy(self, a):
        assert type(a) is DeviceArray
        self.counts["download"] += 1
        self.downloaded = a.nbytes
        return a._host.copy()

    def _fft(self, transform):
        def call(x, *, norm=None, overwrite_x=False):
            assert type(x) is DeviceArray
            self.counts["fft"] += 1
            result = self._holding(transform(x._host, norm=norm))
            if overwrite_x:
                x._host[...] = np.nan
            return result

        return call

    def RawKernel(self, code, name, options=()):
        types = signatures(code)[name]
        assert type(options) is tuple

        def call(grid, block, args):
            if self.fault:
                raise self.fault
            assert type(args) is tuple
            assert block == (128,)
            assert len(grid) == 1
            assert 0 < grid[0] < 2**31
            words = b"".join(_word(name, *pair) for pair in zip(types, args, strict=True))
            self.counts["launch"] += 1
            if self.recording is not None:
                self.recording.append((name, _record(name, grid[0], args)))
            with self._one_at_a_time:
                together = self._launch(name.encode(), grid[0], words, self.backwards)
            assert together, f"the lanes of {name} disagree about a barrier"

        return call

    def modules(self):
        runtime = SimpleNamespace(
            getDevice=lambda: 0,
            getDeviceCount=lambda: self.devices,
            setDevice=self.bound.append,
            getDeviceProperties=lambda device: {"name": b"fibres"},
        )
        cupy = SimpleNamespace(
            **{
                name: getattr(self, name)
                for name in ("empty", "copy", "asarray", "asnumpy", "RawKernel")
            },
            ndarray=DeviceArray,
            cuda=SimpleNamespace(runtime=runtime),
            __version__="stand-in",
        )
        fft = SimpleNamespace(
            **{name: self._fft(getattr(scipy.fft, name)) for name in ("fft", "ifft", "rfft")}
        )
        cupyx = SimpleNamespace(scipy=SimpleNamespace(fft=fft))
        return {"cupy": cupy, "cupyx": cupyx, "cupyx.scipy": cupyx.scipy, "cupyx.scipy.fft": fft}

    def backend_module(self):
        """A private copy of the real back end, which imports this device as CuPy."""
        spec = importlib.util.find_spec("primetone.backends._cuda")
        module = importlib.util.module_from_spec(spec)
        with mock.patch.dict(sys.modules, self.modules()):
            spec.loader.exec_module(module)
        return module


def _word(kernel, wanted, value):
    if wanted in POINTERS:
        if type(value) is not DeviceArray or value.dtype != POINTERS[wanted]:
            raise TypeError(f"{kernel} wants {wanted} on the device, not {value!r}")
        return struct.pack("Q", value._host.ctypes.data)
    if type(value) is not {"i64": int, "double": float}[wanted]:
        raise TypeError(f"{kernel} wants {wanted}, not {value!r}")
    return struct.pack("q" if wanted == "i64" else "d", value)


def _record(name, blocks, args):
    """A launch as replay.cpp reads it."""
    memory = {id(a.data.allocation): a.data.allocation for a in args if type(a) is DeviceArray}
    parts = [struct.pack("32sqq", name.encode(), blocks, len(memory))]
    parts += [
        struct.pack("q", len(allocation)) + allocation.tobytes() for allocation in memory.values()
    ]
    parts.append(struct.pack("q", len(args)))
    for value in args:
        if type(value) is DeviceArray:
            parts.append(
                struct.pack("qq", list(memory).index(id(value.data.allocation)), value.data.offset)
            )
        else:
            parts.append(struct.pack("qq" if type(value) is int else "qd", -1, value))
    return b"".join(parts)
