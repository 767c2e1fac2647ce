"""Processes that read the files which cannot be mapped: text, spreadsheets and archives.

What such a file takes to read is known only afterwards, and its parser neither pauses nor lets
other threads run. A process can be watched from outside, and ended.
"""

import asyncio
import multiprocessing
from contextlib import suppress
from functools import partial
from typing import Any

import psutil

from ... import Capture, LimitError
from .._problems import Problem
from .._settings import Settings
from ._documents import Poll
from ._errand import Errand
from ._reading import Reading, Unpickler, serve_readings
from ._spool import Folder, disk_errors

_MOST_READERS = 4
_MEMORY_FOR_EACH = 2**30  # of max_memory, for each reader after the first; an idle one takes 0.1 GB
_WATCH_SECONDS = 0.005  # in which a reader can take about 10 MB more
_SWELLING, _LEAST_GRANT = 16, 2**26  # a file is first granted so many times its size, or this
_GROWTH = 4  # of the grant, when it proves too small; so the failed tries add a third at most
_MOST_LEFT_OVER = 2**26  # bytes that a reader may keep from one file to the next


class _Reader:
    def __init__(self) -> None:
        context = multiprocessing.get_context("spawn")
        self._connection, theirs = context.Pipe()
        self._process = context.Process(target=serve_readings, args=(theirs,))
        with disk_errors(), theirs:
            self._process.start()
        self._watched, self._at_rest = psutil.Process(self._process.pid), 0
        self._is_reading = False

    def _memory(self) -> int:
        """Without mapped files, where the system tells them apart."""
        told = self._watched.memory_info()
        return int(min(told.rss - getattr(told, "shared", 0), getattr(told, "private", told.rss)))

    def _reply(self, most: float, poll: Poll) -> bytes:
        while not self._connection.poll(_WATCH_SECONDS):
            poll()
            if self._memory() - self._at_rest > most:
                raise LimitError
        return self._connection.recv_bytes()

    def read(self, reading: Reading, grant: int, poll: Poll) -> bytes:
        """Raises LimitError once the process has taken over `grant` bytes."""
        try:
            if not self._at_rest:
                self._reply(float("inf"), poll)
                self._at_rest = self._memory()
            self._is_reading = True
            self._connection.send((reading, grant))
            reply, self._is_reading = self._reply(grant, poll), False
            return reply
        except (EOFError, OSError, psutil.Error):
            told = "the process that read the file ended; memory ran out, or the file is damaged"
            raise Problem(503, "memory", told) from None

    def is_fit(self) -> bool:
        """Whether it can take another file. One that is still starting can."""
        with suppress(psutil.Error):
            if self._process.is_alive() and not self._is_reading:
                return not self._at_rest or self._memory() - self._at_rest < _MOST_LEFT_OVER
        return False

    def end(self) -> None:
        self._process.kill()
        self._process.join()
        self._connection.close()


class Readers:
    """They start when they are first needed."""

    def __init__(self, settings: Settings) -> None:
        count = min(1 + settings.max_memory // _MEMORY_FOR_EACH, _MOST_READERS)
        self._most, self._free = settings.max_memory, asyncio.Semaphore(count)
        self._idle: list[_Reader] = []
        self._all: set[_Reader] = set()

    def _take(self) -> _Reader:
        with suppress(IndexError):
            while not (reader := self._idle.pop()).is_fit():
                self._end(reader)
            return reader
        self._all.add(reader := _Reader())
        return reader

    def _end(self, reader: _Reader) -> None:
        self._all.discard(reader)
        reader.end()

    def _read(self, reading: Reading, folder: Folder, grant: int, poll: Poll) -> Capture:
        reader = self._take()
        try:
            reply = reader.read(reading, grant, poll)
        finally:
            self._idle.append(reader) if reader.is_fit() else self._end(reader)
        with disk_errors():
            outcome: Any = (unpickler := Unpickler(reply, reading.folder)).load()
            folder.count(unpickler.size)
            if isinstance(outcome, Exception):
                raise outcome
        return outcome

    async def capture(self, errand: Errand, reading: Reading, folder: Folder, size: int) -> Capture:
        """Of a file of `size` bytes. Each try waits for its grant in the server's memory."""
        grant = max(_SWELLING * size, _LEAST_GRANT)
        async with errand.place_in(self._free):
            while True:
                grant = min(grant, self._most)
                read = partial(self._read, reading, folder, grant)
                with suppress(LimitError):
                    return await errand.step(read, heavy=True, memory=grant, is_elsewhere=True)
                if grant == self._most:
                    raise LimitError(
                        f"the file expands to more than this server can read in {grant:,} bytes "
                        "of memory (PRIMETONE_MAX_MEMORY); send a part of it, or an uncompressed "
                        "binary form, which is read from disk: WAV, .npy or raw samples"
                    )
                grant *= _GROWTH

    def stop(self) -> None:
        for reader in list(self._all):
            self._end(reader)
