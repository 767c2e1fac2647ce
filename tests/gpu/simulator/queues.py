"""Streams and memory, as strict as CUDA allows them to be."""

import bisect
import ctypes
import mmap
from collections import deque

import numpy as np


class Stream:
    """Does its work as late as it may, so that whatever was not waited for has not happened."""

    def __init__(self, device):
        self.device, self.captured = device, None
        self._queue, self.given, self._done = deque(), 0, 0

    def put(self, work):
        if self.captured is not None:
            self.captured.append(work)
        else:
            self._queue.append(work)
            self.given += 1

    def has_run(self, count):
        return self._done >= count

    def run_to(self, count):
        while self._done < count:
            self._done += 1
            self._queue.popleft()()

    def finish(self):
        self.run_to(self.given)

    def abandon(self):
        self._queue.clear()
        self._done, self.captured = self.given, None


def bytes_at(address, size):
    return np.frombuffer((ctypes.c_byte * size).from_address(address), "u1")


class Memory:
    """Allocations on the GPUs, and pinned ones on the host, whose device is None."""

    def __init__(self):
        self._starts, self._blocks, self._bounds = [], {}, {}
        self.held = self.peak = 0  # on the GPUs

    def allocate(self, size, device):
        block = np.frombuffer(mmap.mmap(-1, size, mmap.MAP_PRIVATE), "u1")
        block[:] = 0xFF  # what was never written reads as NaN, or as -1
        bisect.insort(self._starts, block.ctypes.data)
        self._blocks[block.ctypes.data] = block, device
        self._account(size, device)
        return block.ctypes.data

    def free(self, address):
        block, device = self._blocks.pop(address)
        self._starts.remove(address)
        self._account(-len(block), device)

    def _account(self, change, device):
        self._bounds.clear()
        self.held += 0 if device is None else change
        self.peak = max(self.peak, self.held)

    def find(self, address):
        """The allocation that holds a byte, and its device; or nothing, for pageable memory."""
        if after := bisect.bisect(self._starts, address):
            found = self._blocks[start := self._starts[after - 1]]
            return found if address < start + len(found[0]) else None
        return None

    def is_on_device(self, address):
        return (self.find(address) or (None, None))[1] is not None

    def view(self, address, size):
        if (found := self.find(address)) and address + size > found[0].ctypes.data + len(found[0]):
            raise IndexError(f"{size:,} bytes at {address:#x} overrun their allocation")
        return bytes_at(address, size)

    def bounds(self, device):
        """Where all that a kernel on this GPU may touch begins and ends."""
        if device not in self._bounds:
            reached = (start for start in self._starts if self._blocks[start][1] in (device, None))
            rows = [(start, start + len(self._blocks[start][0])) for start in reached]
            self._bounds[device] = np.array(rows, "u8").reshape(-1, 2)
        return self._bounds[device]
