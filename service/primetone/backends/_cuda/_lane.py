"""What each thread has on a GPU: a stream, and the plans and memory that go with it."""

import os
import threading
import weakref
from contextlib import suppress
from typing import Any, Self

import cupy
from cupy.cuda import runtime

from .._base import Buffer
from ._failures import as_ours, device_errors
from ._fft import Plans
from ._parcels import Courier
from ._replay import Stagings


class Lane:
    """Within `with lane`, CuPy works on this stream and raises our errors. The caller's own device
    and stream are then put back, for its sampler and its later work."""

    def __init__(self, device: int) -> None:
        self._device, self._depth = device, 0
        with device_errors(device), cupy.cuda.Device(device):
            self.stream = cupy.cuda.Stream(non_blocking=True)
            self.courier, self.plans, self.stagings = Courier(self.stream), Plans(), Stagings()
        # Tables from another stream's pool, which would reuse them without waiting for this one.
        self.borrowed: list[Buffer] = []

    def __enter__(self) -> Self:
        # `with stream` would not do: it ends by undoing the caller's `stream.use()`.
        if not self._depth:
            try:
                self._callers_device = runtime.getDevice()
                runtime.setDevice(self._device)
                self._callers_stream = cupy.cuda.get_current_stream()
                self.stream.use()
            except Exception:
                with device_errors(self._device):
                    raise
        self._depth += 1
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        self._depth -= 1
        if not self._depth:
            self._callers_stream.use()
            if self._callers_device != self._device:
                runtime.setDevice(self._callers_device)
        if error and (ours := as_ours(error, self._device)):
            raise ours from error

    def release(self) -> None:
        """Gives its memory back to the GPU, since CuPy's pool keeps it for this stream alone."""
        with self:
            self.stream.synchronize()
            for held in (self.stagings, self.plans, self.borrowed):
                held.clear()
            self.courier.trim(0)
            cupy.get_default_memory_pool().free_all_blocks(self.stream)


class _Lease:
    """Lives as long as its thread."""


class Lanes(threading.local):
    """`own` is the calling thread's. When a thread ends, its lane is emptied and joins `spare`, so
    that tables from its pool that outlive it are of use to the next thread."""

    def __init__(self, device: int, spare: list[Lane]) -> None:
        try:
            self.own = spare.pop()
        except IndexError:
            self.own = Lane(device)
        self._lease = _Lease()
        ending: Any = weakref.finalize(self._lease, _retire, self.own, spare, os.getpid())
        ending.atexit = False


def _retire(lane: Lane, spare: list[Lane], process: int) -> None:
    if process == os.getpid():  # a forked child loses its parent's threads, and must not use CUDA
        with suppress(Exception):  # the next call reports a GPU that has failed
            lane.release()
    spare.append(lane)
