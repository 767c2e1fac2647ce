"""The simulated GPUs: what a test may set, and what it may look at."""

import ctypes
import gc
import itertools
import threading
import time
import traceback
from collections import Counter
from contextlib import contextmanager
from functools import cache
from unittest import mock

import numpy as np

from primetone.backends import _choose

from . import entries, fft_entries
from .building import UnavailableError
from .linking import link
from .queues import Memory, Stream
from .statuses import ILLEGAL_ADDRESS

_DEFAULT_STREAMS = 3  # handles under this stand for the default stream
# These report a fault, or are called as objects are collected, so they do not return one.
_UNFAILING = ("Error", "Free", "Destroy", "Unload", "Version", "IsCapturing")


class Simulator:
    devices = 2  # CuPy counts them once
    capability = 75  # the oldest that CUDA 13 compiles for, whose PTX serves every later one

    def __init__(self):
        self.memory, self.objects, self._handles = Memory(), {}, itertools.count(_DEFAULT_STREAMS)
        self._lock = threading.RLock()
        self.reset()
        members = vars(entries) | vars(fft_entries)
        named = {name: function for name, function in members.items() if name.startswith("cu")}
        self._library = link({name: self._callback(name, f) for name, f in named.items()})
        import cupy

        try:
            major, minor = cupy.cuda.nvrtc.getVersion()
        except RuntimeError as error:
            raise UnavailableError(f"NVRTC cannot be loaded: {error}") from None
        self.cupy, self.runtime_version = cupy, 1000 * major + 10 * minor

    def reset(self):
        self.driver_version = 13_050
        self.capacity = self.largest_allocation = self.largest_fft = 2**33
        self.backwards = False  # the order in which blocks, warps and lanes run
        self.troubles = {}  # for a function of `entries`, the statuses that its next calls give
        self.fault = None  # a status that has spoilt the context, so that every call gives it
        self.complaints = []  # what went wrong that no test asked for
        self.before_launch = None  # called with a launch's program, blocks, threads and arguments
        self.answers = None  # an iterator over the downloads to come; with it, no work is done
        self.clear()

    def clear(self):
        """Starts the counts again."""
        self.calls = Counter()  # of each function of `entries`
        self.counts = Counter()  # of launch, fft, copy, upload, download, graph, plan and module
        self.launches, self.uploads, self.downloads, self.used_streams = [], [], [], set()
        self.memory.peak = self.memory.held
        self.seconds = 0.0  # of the calling threads' time, spent in the simulator

    @contextmanager
    def installed(self, self_test=False):
        """Within this, backend="cuda" finds a GPU that nothing has used yet."""
        with mock.patch.multiple(
            _choose, SELF_TESTS=_choose.SELF_TESTS * self_test, _has_driver=lambda: True
        ):
            _choose.forget()
            self.reset()
            try:
                yield self
            finally:
                complaints = self.complaints
                self._tidy()
        assert not complaints, complaints[0]

    def _tidy(self):
        with self._lock:
            self._abandon_work()
            self.reset()
        _choose.forget()
        self.cupy.cuda.runtime.setDevice(0)
        self.cupy.get_default_memory_pool().free_all_blocks()
        self.cupy.get_default_pinned_memory_pool().free_all_blocks()

    def _callback(self, name, function):
        can_fail = not any(word in name for word in _UNFAILING)

        def call(*arguments):
            start = time.thread_time()
            with self._lock, _without_collection():
                self.calls[name] += 1
                if self.troubles.get(name):
                    return self.troubles[name].pop()
                try:
                    status = None if self.fault and can_fail else function(self, *arguments)
                except Exception:
                    self.complaints.append(traceback.format_exc())
                    status = self.fault = ILLEGAL_ADDRESS
                    self._abandon_work()
                self.seconds += time.thread_time() - start
                return (self.fault if can_fail else None) or status or 0

        return ctypes.CFUNCTYPE(ctypes.c_long, *function.__annotations__.values())(call)

    @property
    def current_device(self):
        self._library.cudaGetDevice(ctypes.byref(device := ctypes.c_int()))
        return device.value

    def keep(self, thing):
        """Gives it a handle."""
        self.objects[handle := next(self._handles)] = thing
        return handle

    def stream(self, handle):
        if (handle or 0) >= _DEFAULT_STREAMS:
            return self.objects[handle]
        return self.objects.setdefault(("default", device := self.current_device), Stream(device))

    def _streams(self):
        return [thing for thing in self.objects.values() if type(thing) is Stream]

    def _abandon_work(self):
        for stream in self._streams():
            stream.abandon()

    def finish(self):
        for stream in self._streams():
            stream.finish()

    def work(self, kind, function, *arguments):
        self.counts[kind] += 1
        if self.answers is None and not self.fault:
            function(*arguments)

    def upload(self, out, given):
        self.uploads.append(len(given))
        self.work("upload", np.copyto, out, given)

    def download(self, out, given):
        self.counts["download"] += 1
        out[:] = given if self.answers is None else next(self.answers)
        self.downloads.append(out.copy())

    def run(self, program, blocks, threads, arguments, device):
        if self.before_launch:
            self.before_launch(program, blocks, threads, arguments)
        bounds = self.memory.bounds(device)
        self.launches.append(program.run(blocks, threads, arguments, bounds, self.backwards))


@contextmanager
def _without_collection():
    """Collecting an array would call the simulator again, in the middle of other work."""
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def simulator():
    """A process has one, since it takes the place of CUDA's libraries."""
    return Simulator()
