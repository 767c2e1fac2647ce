"""What is kept on a GPU between calls."""

import threading
from collections import OrderedDict
from collections.abc import Hashable
from typing import Any

_LEAST_BYTES = 2**12  # that an entry counts for, with its key and its share of the allocator


class Cache:
    """Forgets what was least recently used, to stay within a number of bytes."""

    def __init__(self, most_bytes: int, most_entries: int | None = None) -> None:
        self._most_bytes = most_bytes
        self._most_entries = most_entries or most_bytes // _LEAST_BYTES
        self._entries: OrderedDict[Hashable, tuple[Any, int]] = OrderedDict()
        self._bytes, self._lock = 0, threading.Lock()

    def get(self, key: Hashable) -> Any:
        with self._lock:
            if key not in self._entries:
                return None
            self._entries.move_to_end(key)
            return self._entries[key][0]

    def pop(self, key: Hashable) -> Any:
        with self._lock:
            value, size = self._entries.pop(key, (None, 0))
            self._bytes -= size
            return value

    def put(self, key: Hashable, value: Any, size: int) -> None:
        with self._lock:
            if size > self._most_bytes or key in self._entries:
                return
            self._entries[key] = value, size
            self._bytes += size
            while self._bytes > self._most_bytes or len(self._entries) > self._most_entries:
                self._bytes -= self._entries.popitem(last=False)[1][1]

    def clear(self) -> None:
        with self._lock:
            self._entries.clear()
            self._bytes = 0
