"""Scratch memory that is used again. Fresh pages cost more than the kernels that fill them."""

import threading
import weakref
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_MOST_KEPT = 40 * 2**20  # bytes, for each thread
_SMALL_SCRATCH = 2**21  # bytes; small steps share one block, which then stays in the cache


class Pool(threading.local):
    def __init__(self) -> None:
        self._blocks: list[tuple[memoryview, weakref.ref[NDArray[Any]]]] = []
        self._small = np.empty(_SMALL_SCRATCH, np.uint8).data

    def scratch(self, size: int) -> Any:
        """At least so many bytes, which the thread's next call of this may give out again."""
        return self._small if size <= _SMALL_SCRATCH else self.empty(size, "u1")

    def empty(self, count: int, dtype: DTypeLike) -> NDArray[Any]:
        """A block is free once its array has gone, which every view of that array prevents."""
        size = count * np.dtype(dtype).itemsize
        if size > _MOST_KEPT:
            return np.empty(count, dtype)
        blocks = self._blocks
        for place, (block, user) in enumerate(blocks):
            if size <= len(block) <= 2 * size and user() is None:
                del blocks[place]
                break
        else:
            block = np.empty(min(size + size // 4, _MOST_KEPT), np.uint8).data
            while sum(len(kept) for kept, _ in blocks) + len(block) > _MOST_KEPT:
                del blocks[0]  # the least recently used
        array = np.frombuffer(block, dtype, count)
        blocks.append((block, weakref.ref(array)))
        return array
