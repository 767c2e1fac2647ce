"""A strict stand-in for CuPy, whose kernels run on fibres.cpp.

It offers only the calls that the back end and its benchmark make, and refuses what a GPU would
silently misread.
"""

import ctypes
import importlib
import struct
import sys
import weakref
from collections import Counter
from contextlib import contextmanager
from functools import partial
from types import SimpleNamespace
from unittest import mock

import numpy as np
import scipy.fft

from primetone.backends import _choose

from .host_build import build, signatures
from .stand_in_memory import (
    Allocation,
    CuFFTError,
    DeviceArray,
    Event,
    OnDevice,
    OutOfMemoryError,
    Pointer,
    Stream,
    current,
    running,
)

POINTERS = {"i64*": "i8", "double*": "f8", "cplx*": "c16", "byte*": "u1"}
PACKAGE = "primetone.backends._cuda"
D2Z, Z2Z, FORWARD, INVERSE = 0x6A, 0x69, -1, 1


class Plan1d:
    """Its work area is as large as its output."""

    def __init__(self, gpu, nx, fft_type, batch):
        gpu.trouble("plan")
        if nx * batch > gpu.largest_fft:
            raise CuFFTError("CUFFT_INVALID_SIZE")
        self._gpu, self._real, self._shape = gpu, fft_type == D2Z, (batch, nx)
        self._stream, self._stored = None, nx // 2 + 1 if self._real else nx
        self.work_area = gpu.empty(batch * self._stored, "c16").data
        gpu.counts["plan"] += 1

    def fft(self, a, out, direction):
        assert (a.dtype, a.size) == ("f8" if self._real else "c16", np.prod(self._shape))
        assert (out.dtype, out.size) == ("c16", self._shape[0] * self._stored)
        assert a.data.ptr % 16 == out.data.ptr % 16 == 0, "CUFFT_INVALID_VALUE"
        assert self._stream in (None, current.stream), "two streams share a work area"
        self._stream, rows = current.stream, a._host.reshape(self._shape)
        inverse = partial(scipy.fft.ifft, norm="forward")
        transform = scipy.fft.rfft if self._real else inverse if direction > 0 else scipy.fft.fft
        self._gpu.counts["fft"] += 1
        self._gpu.enqueue(lambda: np.copyto(out._host, transform(rows).ravel()))


class Device:
    def __init__(self, folder):
        library = build(folder, "fibres.cpp", "-O2", "-shared", "-fPIC")
        self._launch = ctypes.CDLL(str(library)).launch
        self._launch.restype = ctypes.c_longlong
        self.cupy, self._modules = self._imitation()
        self.pinned, self._allocations = weakref.WeakValueDictionary(), weakref.WeakSet()
        # A private copy of the real back end, which has imported this device as CuPy.
        with mock.patch.dict(sys.modules, self._modules):
            for name in [name for name in sys.modules if name.startswith(PACKAGE)]:
                del sys.modules[name]
            self.package = importlib.import_module(PACKAGE)

    @contextmanager
    def installed(self, self_test=False):
        self.devices, self.bound, self.fault, self.troubles = 1, [], None, {}
        self.backwards, self.recording, self.answers = False, None, None
        self.largest_allocation = self.largest_fft = 2**31
        self.counts, self.barriers, self.uploads, self.streams = Counter(), Counter(), [], set()
        self.downloads, self.peak = [], 0
        with (
            mock.patch.object(_choose, "_start_cuda", self._start),
            mock.patch.object(_choose, "_has_driver", return_value=True),
            mock.patch.object(_choose, "SELF_TESTS", _choose.SELF_TESTS * self_test),
        ):
            _choose.forget()
            try:
                yield self
            finally:
                _choose.forget()

    def _start(self):
        self.counts["start"] += 1
        return self.package

    def trouble(self, call):
        """Raises the fault that has spoilt the context, or the next error set for this call."""
        if self.fault:
            raise self.fault
        if self.troubles.get(call):
            raise self.troubles[call].pop()

    def enqueue(self, work, stream=None):
        """With `answers` for the downloads at hand, the device does nothing."""
        if self.answers is None:
            (stream or current.stream).put(work)

    @property
    def held(self):
        with running:
            return sum(allocation.size for allocation in self._allocations)

    def empty(self, shape, dtype=float):
        self.trouble("empty")
        size = int(np.prod(shape)) * np.dtype(dtype).itemsize
        if size > self.largest_allocation:
            self.counts["refused"] += 1
            raise OutOfMemoryError(f"Out of memory allocating {size} bytes")
        words = np.empty(-(-size // 8), "i8")
        allocation = Allocation(self, words.view("u1")[:size])
        if self.answers is None:
            words[:] = 0x7FF8_DEAD_0000_0000  # unwritten memory reads as NaN, or as a wild index
            with running:
                self._allocations.add(allocation)
            self.peak = max(self.peak, self.held)
        return DeviceArray(shape, dtype, Pointer(allocation))

    def empty_pinned(self, shape, dtype=float):
        self.trouble("pinned")
        array = np.empty(shape, dtype)
        self.pinned[array.ctypes.data] = array
        return array

    def _pointer_to(self, ptr):
        (held,) = (a for a in self._allocations if a.address <= ptr < a.address + a.size)
        return Pointer(held, ptr - held.address)

    def asarray(self, a):
        if hasattr(a, "__cuda_array_interface__"):
            told = a.__cuda_array_interface__
            memptr = self._pointer_to(told["data"][0])
            assert memptr.device_id == current.device, "CuPy would copy it to the current GPU"
            if told.get("stream", 1) != 1:
                ctypes.cast(told["stream"], ctypes.py_object).value.synchronize()
            return DeviceArray(told["shape"], told["typestr"], memptr, told.get("strides"))
        assert type(a) is np.ndarray
        self.counts["upload"] += 1
        array, staged = self.empty(a.shape, a.dtype), a.copy()
        self.uploads.append(staged)
        self.enqueue(lambda: np.copyto(array._host, staged))
        return array

    def from_dlpack(self, array):
        with OnDevice(array.__dlpack_device__()[1]):
            return array.__dlpack__(stream=current.stream.ptr or 1)

    def asnumpy(self, a):
        assert type(a) is DeviceArray
        self.trouble("download")
        current.stream.synchronize()
        self.counts["download"] += 1
        if self.answers is not None:
            return next(self.answers).copy()
        self.downloads.append(a._host.copy())
        return a._host.copy()

    def RawKernel(self, code, name, options=()):
        types = ["i64", *signatures(code)[name]]
        assert type(options) is tuple

        def run(blocks, words, args):
            if self.recording is not None:
                self.recording.append((name, _record(name, blocks, args)))
            barriers = self._launch(name.encode(), blocks, words, self.backwards)
            assert barriers >= 0, f"the lanes of {name} disagree about a barrier"
            self.barriers[name] += barriers

        def call(grid, block, args):
            self.trouble("launch")
            assert type(args) is tuple
            assert block == (128,)
            assert len(grid) == 1
            assert 0 < grid[0] < 2**31
            words = b"".join(_word(name, *pair) for pair in zip(types, args, strict=True))
            self.counts["launch"] += 1
            self.streams.add((current.device, current.stream.ptr))
            self.enqueue(partial(run, grid[0], words, args))

        return call

    def _computed(self, function):
        """A library function, for the benchmark's peer."""

        def call(a, *arguments, **options):
            current.stream.synchronize()
            return self.asarray(function(a._host, *arguments, **options))

        return call

    def _set_device(self, device):
        self.bound.append(device)
        current.device = device

    def _imitation(self):
        runtime = SimpleNamespace(
            getDevice=lambda: current.device,
            getDeviceCount=lambda: self.devices,
            setDevice=self._set_device,
            getDeviceProperties=lambda device: {"name": b"fibres", "totalGlobalMem": 2**31},
            deviceSynchronize=lambda: self.trouble("probe") or current.stream.synchronize(),
            pointerGetAttributes=lambda ptr: SimpleNamespace(
                device=self._pointer_to(ptr).device_id
            ),
            driverGetVersion=lambda: 0,
            runtimeGetVersion=lambda: 0,
        )
        cufft = SimpleNamespace(
            Plan1d=partial(Plan1d, self),
            CUFFT_D2Z=D2Z,
            CUFFT_Z2Z=Z2Z,
            CUFFT_FORWARD=FORWARD,
            CUFFT_INVERSE=INVERSE,
        )
        cuda = SimpleNamespace(
            runtime=runtime,
            cufft=cufft,
            Device=OnDevice,
            Event=Event,
            Stream=Stream,
            get_current_stream=lambda: current.stream,
        )
        pool = SimpleNamespace(free_all_blocks=lambda: self.counts.update(freed=1))
        own = "empty", "asarray", "asnumpy", "from_dlpack", "RawKernel"
        cupy = SimpleNamespace(
            **{name: getattr(self, name) for name in own},
            ndarray=DeviceArray,
            cuda=cuda,
            get_default_memory_pool=lambda: pool,
            get_default_pinned_memory_pool=lambda: pool,
            fft=SimpleNamespace(fft=self._computed(np.fft.fft)),
            abs=self._computed(np.abs),
            argpartition=self._computed(np.argpartition),
            __version__="stand-in",
        )
        cupyx = SimpleNamespace(empty_pinned=self.empty_pinned)
        return cupy, {"cupy": cupy, "cupy.cuda": cuda, "cupyx": cupyx}


def _word(kernel, wanted, value):
    if wanted in POINTERS:
        if type(value) is not DeviceArray or value.dtype != POINTERS[wanted]:
            raise TypeError(f"{kernel} wants {wanted} on the device, not {value!r}")
        assert value._host.flags.c_contiguous, "a kernel ignores strides"
        assert value.data.ptr % 16 == 0 or wanted == "byte*", "misaligned"
        assert value.data.device_id == current.device, "the memory is another GPU's"
        return struct.pack("Q", value.data.ptr)
    if type(value) is not {"i64": int, "double": float}[wanted]:
        raise TypeError(f"{kernel} wants {wanted}, not {value!r}")
    return struct.pack("q" if wanted == "i64" else "d", value)


def _record(name, blocks, args):
    """A launch as replay.cpp reads it."""
    memory = list(dict.fromkeys(a.data.mem for a in args if type(a) is DeviceArray))
    parts = [struct.pack("32sqq", name.encode(), blocks, len(memory))]
    parts += [struct.pack("q", held.size) + held.bytes.tobytes() for held in memory]
    parts.append(struct.pack("q", len(args)))
    for value in args:
        if type(value) is DeviceArray:
            parts.append(struct.pack("qq", memory.index(value.data.mem), value.data.offset))
        else:
            parts.append(struct.pack("qq" if type(value) is int else "qd", -1, value))
    return b"".join(parts)
