"""The stand-in's arrays, streams and errors."""

import threading
from collections import deque

import numpy as np


def _error(name, base, module):
    return type(name, (base,), {"__module__": module})


OutOfMemoryError = _error("OutOfMemoryError", MemoryError, "cupy.cuda.memory")
DriverError = _error("CUDADriverError", RuntimeError, "cupy_backends.cuda.api.driver")
CudaRuntimeError = _error("CUDARuntimeError", RuntimeError, "cupy_backends.cuda.api.runtime")
CuFFTError = _error("CuFFTError", RuntimeError, "cupy.cuda.cufft")

# Each call that can fail for want of memory, and how.
OUT_OF_MEMORY = [
    ("empty", OutOfMemoryError("Out of memory allocating 512 bytes")),
    ("pinned", CudaRuntimeError("cudaErrorMemoryAllocation: out of memory")),
    ("launch", DriverError("CUDA_ERROR_OUT_OF_MEMORY: out of memory")),
    ("plan", CuFFTError("CUFFT_ALLOC_FAILED")),
    ("plan", CuFFTError("CUFFT_INVALID_SIZE")),
    ("plan", CuFFTError("CUFFT_INTERNAL_ERROR")),
]


class Current(threading.local):
    """As in CUDA, each thread has a current GPU, and a current stream on each."""

    def __init__(self):
        self.device, self.streams = 0, {}

    @property
    def stream(self):
        if self.device not in self.streams:
            self.streams[self.device] = [Stream(null=True)]
        return self.streams[self.device][-1]


current = Current()
running = threading.RLock()


class Stream:
    """Does its work as late as it may, so that whatever was not waited for has not happened."""

    def __init__(self, null=False, ptds=False, non_blocking=False):
        self.device, self.ptr = current.device, 0 if null else id(self)
        self._queue, self.given, self._done = deque(), 0, 0

    def put(self, work):
        with running:
            self._queue.append(work)
            self.given += 1

    def run_to(self, count):
        with running:
            while self._done < count:
                self._done += 1
                self._queue.popleft()()

    def synchronize(self):
        self.run_to(self.given)

    def wait_event(self, event):
        stream, count = event.mark
        self.put(lambda: stream.run_to(count))

    def __enter__(self):
        assert current.stream.device == self.device, "the stream is another GPU's"
        current.streams[self.device].append(self)

    def __exit__(self, *_):
        current.streams[self.device].pop()


class Event:
    def __init__(self, block=False, disable_timing=False):
        self.mark = Stream(), 0

    def record(self, stream=None):
        stream = stream or current.stream
        self.mark = stream, stream.given

    def synchronize(self):
        self.mark[0].run_to(self.mark[1])


class OnDevice:
    def __init__(self, device=None):
        self.id = device

    def __enter__(self):
        self._before, current.device = current.device, self.id

    def __exit__(self, *_):
        current.device = self._before


class Allocation:
    def __init__(self, gpu, values):
        self.gpu, self.bytes, self.size, self.device_id = gpu, values, len(values), current.device
        self.address = values.ctypes.data


class Pointer:
    def __init__(self, mem, offset=0):
        self.mem, self.offset = mem, offset
        self.ptr, self.device_id = mem.address + offset, mem.device_id

    def __add__(self, offset):
        assert type(offset) is int
        return Pointer(self.mem, self.offset + offset)

    def _write(self, source, stream):
        place = self.mem.bytes[self.offset :][: len(source)]
        assert len(place) == len(source), "the copy overruns its allocation"
        self.mem.gpu.enqueue(lambda: np.copyto(place, source), stream)

    def copy_from_host_async(self, mem, size, stream=None):
        """Reads the host's memory when the stream gets there, and not before."""
        source = self.mem.gpu.pinned.get(mem)
        assert source is not None, "the source is not pinned"
        self.mem.gpu.counts.update(parcel=1, parcel_bytes=size)
        self._write(source[:size], stream)

    def copy_from_device_async(self, src, size, stream=None):
        self._write(src.mem.bytes[src.offset :][:size], stream)


class DeviceArray:
    """It can be viewed, but not read from the host."""

    def __init__(self, shape, dtype=float, memptr=None, strides=None):
        self.dtype, self.data = np.dtype(dtype), memptr
        self._host = np.ndarray(shape, dtype, memptr.mem.bytes, memptr.offset, strides)
        self.shape, self.strides = self._host.shape, self._host.strides
        self.size, self.nbytes = self._host.size, self._host.nbytes

    def __getitem__(self, index):
        view = self._host[index]
        memptr = self.data + (view.ctypes.data - self.data.ptr)
        return DeviceArray(view.shape, self.dtype, memptr, view.strides)

    def __array__(self, *_, **__):
        raise TypeError("implicit conversion to a NumPy array is not allowed")

    def __dlpack_device__(self):
        return 2, self.data.device_id

    def __dlpack__(self, *, stream=None):
        """CuPy takes its current stream for the producer's. The array stands for its capsule."""
        return self

    @property
    def __cuda_array_interface__(self):
        return {
            "version": 3,
            "shape": self.shape,
            "strides": self.strides,
            "typestr": self.dtype.str,
            "data": (self.data.ptr if self.size else 0, False),
            "stream": current.stream.ptr or 1,
        }
