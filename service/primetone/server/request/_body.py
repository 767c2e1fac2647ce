"""Reads a request's body within the limits: a small one into memory, a large one onto disk."""

import asyncio
import io
import math
import mmap
import zlib
from pathlib import Path
from time import perf_counter
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from starlette.types import Message, Receive, Scope

from ... import InputError
from .._problems import Problem, client_left, out_of_time, over
from ..connection._protocol import ARRIVED
from ._spool import Folder, Spool, disk_errors

IN_MEMORY = 2**20
_MEMORY_SHARE = 1 / 8  # of max_memory, for all bodies in memory; further ones go to disk
_SLIGHT = 2**15  # bytes, which are always kept in memory, and are inflated on the event loop
_PIECE = 2**20
_HEAD = 64  # bytes that stay at hand, for telling what a body is

Buffer = bytes | mmap.mmap


class Body:
    """Use it in `with`, which releases its `folder`."""

    def __init__(self, spool: Spool, scope: Scope, receive: Receive) -> None:
        self._spool, self._settings, self._receive = spool, spool.settings, receive
        self._scope, self._headers = scope, dict(scope["headers"])
        self._parts: list[bytes] = []
        self._path: Path | None = None
        self._written = self._received = self.size = 0
        self._has_more, self.head, self.folder = True, b"", Folder(spool)
        self._limit = min(self._settings.max_body_bytes, self._settings.max_spool_bytes)
        self._setting = "max_body_bytes"
        self.deadline = perf_counter() + self._settings.max_seconds  # from its latest bytes
        coding = self._headers.get(b"content-encoding", b"identity").lower()
        if coding not in (b"identity", b"gzip", b"x-gzip", b"deflate"):
            raise Problem(415, "input", "Content-Encoding must be gzip or deflate")
        self._inflater = None if coding == b"identity" else zlib.decompressobj(47)

    def __enter__(self) -> "Body":
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.in_memory -= self.size - self._written
        self._parts = []
        self.folder.release()

    def header(self, name: bytes) -> str:
        return self._headers.get(name, b"").decode("latin-1")

    def hold_to_json(self) -> None:
        if self._settings.max_json_bytes < self._limit:
            self._setting, self._limit = "max_json_bytes", self._settings.max_json_bytes

    def _require_within(self, size: int) -> None:
        if size > self._limit:
            raise over(self._setting, self._limit, "the body's size in bytes", 413)

    async def read(self, enough: float = math.inf) -> None:
        """Reads on, to the end or until so many bytes have come."""
        inflater = self._inflater
        self._require_within(int(self._headers.get(b"content-length", 0)))
        while self._has_more and self.size < enough:
            message = await (self._receive() if ARRIVED in self._scope else self._in_time())
            if message["type"] != "http.request":
                raise client_left()
            data, self._has_more = message.get("body", b""), message.get("more_body", False)
            self.deadline = perf_counter() + self._settings.max_seconds
            self._received += len(data)
            self._require_within(self._received)
            await (self._inflate(inflater, data) if inflater else self._add(data))
        if not self._has_more and inflater and (not inflater.eof or inflater.unused_data):
            raise InputError("the compressed body is truncated, or has more after its end")
        if self._path and self._parts:
            await self._write()

    async def _in_time(self) -> Message:
        try:
            async with asyncio.timeout(self._settings.max_idle_seconds):
                return await self._receive()
        except TimeoutError:
            raise Problem(
                408,
                "time",
                "the body stopped arriving (PRIMETONE_MAX_IDLE_SECONDS)",
                {"Connection": "close"},
            ) from None

    async def _inflate(self, inflater: Any, data: bytes) -> None:
        try:
            await self._add(piece := inflater.decompress(data, _SLIGHT))
            is_full = len(piece) == _SLIGHT
            while is_full:
                if perf_counter() > self.deadline:
                    raise out_of_time(self._settings.max_seconds)
                most = _SLIGHT if self._is_memory_short() else _PIECE
                piece = await asyncio.to_thread(inflater.decompress, inflater.unconsumed_tail, most)
                is_full = len(piece) == most
                await self._add(piece)
        except zlib.error as error:
            raise InputError(f"the body is not valid gzip or deflate data: {error}") from None

    def _is_memory_short(self) -> bool:
        return self._spool.in_memory > _MEMORY_SHARE * self._settings.max_memory

    async def _add(self, piece: bytes) -> None:
        self._require_within(self.size + len(piece))
        self.size += len(piece)
        self._spool.in_memory += len(piece)
        self._parts.append(piece)
        self.head += piece[: _HEAD - len(self.head)]
        if self.size - self._written > (_SLIGHT if self._is_memory_short() else IN_MEMORY):
            await self._write()

    async def _write(self) -> None:
        self.folder.count(size := self.size - self._written)
        self._path = self._path or self.folder.path / "body"
        await asyncio.to_thread(_append, self._path, self._parts)
        self._spool.in_memory -= size
        self._parts, self._written = [], self.size

    def buffer(self) -> Buffer:
        """Windows cannot move the file while this lives."""
        if not self._path:
            self._parts = [b"".join(self._parts)]
            return self._parts[0]
        return mapped(self._path)

    def bytes(self) -> NDArray[np.uint8]:
        return np.frombuffer(self.buffer(), np.uint8)

    def open(self) -> IO[Any]:
        return self._path.open("rb") if self._path else io.BytesIO(self.buffer())

    def move_to(self, path: Path | None) -> None:
        """Makes the body the file at `path`, which lies in its folder; or else deletes it."""
        if self._path and path:
            self._path.rename(path)
        elif self._path:
            self._path.unlink()
        elif path:
            path.write_bytes(self.buffer())


def mapped(path: Path) -> mmap.mmap:
    with disk_errors(), path.open("rb") as file:
        return mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)


def _append(path: Path, parts: list[bytes]) -> None:
    with disk_errors(), path.open("ab") as file:
        file.writelines(parts)
