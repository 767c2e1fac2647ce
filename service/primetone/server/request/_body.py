"""Reads a request's body within the limits: a small one into memory, a large one onto disk."""

import asyncio
import errno
import math
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray
from starlette.types import Message, Receive, Scope

from ... import InputError
from .._problems import Problem, over
from .._settings import Settings
from ..connection._protocol import ARRIVED

IN_MEMORY = 2**20
_PIECE = 2**20
_HEAD = 64  # bytes that stay at hand, for telling what a body is


class Spool:
    """The disk space that all uploads share."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.used = settings, 0


class Body:
    """Use it in `with`, which removes what was spooled."""

    def __init__(self, spool: Spool, scope: Scope, receive: Receive) -> None:
        self._spool, self._settings, self._receive = spool, spool.settings, receive
        self._scope, self._headers = scope, dict(scope["headers"])
        self._parts: list[bytes] = []
        self._file: IO[bytes] | None = None
        self._claimed = self._received = self.size = 0
        self._has_more, self.head = True, b""
        self._limit = min(self._settings.max_body_bytes, self._settings.max_spool_bytes)
        self._setting = "max_body_bytes"
        coding = self._headers.get(b"content-encoding", b"identity").lower()
        if coding not in (b"identity", b"gzip", b"x-gzip", b"deflate"):
            raise Problem(415, "input", "Content-Encoding must be gzip or deflate")
        self._inflater = None if coding == b"identity" else zlib.decompressobj(47)

    def __enter__(self) -> "Body":
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.used -= self._claimed
        self._parts = []
        if self._file:
            asyncio.get_running_loop().run_in_executor(None, self._file.close)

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
                raise Problem(400, "left", "the client has left")
            data, self._has_more = message.get("body", b""), message.get("more_body", False)
            self._received += len(data)
            self._require_within(self._received)
            for piece in _inflated(inflater, data) if inflater else (data,):
                self.size += len(piece)
                self._require_within(self.size)
                self._parts.append(piece)
                self.head += piece[: _HEAD - len(self.head)]
                if self.size - self._claimed > IN_MEMORY:
                    await self._write()
        if not self._has_more and inflater and (not inflater.eof or inflater.unused_data):
            raise InputError("the compressed body is truncated, or has more after its end")
        if self._file and self._parts:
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

    async def _write(self) -> None:
        self._spool.used += self.size - self._claimed
        self._claimed = self.size
        if self._spool.used > self._settings.max_spool_bytes:
            raise Problem(
                503, "busy", "other uploads have filled the spool (PRIMETONE_MAX_SPOOL_BYTES)"
            )
        with disk_errors():
            folder = self._settings.spool_dir
            self._file = self._file or tempfile.NamedTemporaryFile(  # noqa: SIM115
                buffering=1 << 12, prefix="primetone-", dir=folder
            )
            await asyncio.to_thread(_append, self._file, self._parts)
        self._parts = []

    def bytes(self) -> NDArray[np.uint8]:
        if self._file:
            return np.asarray(np.memmap(self._file.name, np.uint8, "r"))
        return np.frombuffer(b"".join(self._parts), np.uint8)

    def place(self, path: Path) -> None:
        """Makes the body a file at `path`, which lies in the spool's folder."""
        if self._file:
            path.symlink_to(self._file.name)
        else:
            path.write_bytes(b"".join(self._parts))


def _append(file: IO[bytes], parts: list[bytes]) -> None:
    file.writelines(parts)
    file.flush()


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EMFILE, errno.ENOMEM):
            raise
        raise Problem(503, "busy", f"the server cannot hold the upload: {error.strerror}") from None


def _inflated(inflater: Any, data: bytes) -> Iterator[bytes]:
    try:
        while piece := inflater.decompress(data, _PIECE):
            yield piece
            data = inflater.unconsumed_tail
    except zlib.error as error:
        raise InputError(f"the body is not valid gzip or deflate data: {error}") from None
