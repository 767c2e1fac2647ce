"""Reads a request's body within the limits: a small one into memory, a large one onto disk."""

import asyncio
import errno
import re
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np
import orjson
from numpy.typing import NDArray
from starlette.types import Message, Receive, Scope

from .. import InputError
from ._problems import Problem, over
from ._protocol import ARRIVED
from ._settings import Settings

IN_MEMORY = 2**20
_PIECE = 2**20
_MOST_CONTAINERS = 2**19  # lists and objects in one JSON document
_STRING = re.compile(rb'"[^"\\]*+(?:\\.[^"\\]*+)*+"?', re.DOTALL)
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class Arrival:
    """A request whose body has not been read yet."""

    __slots__ = ("content_type", "headers", "receive", "scope")

    def __init__(self, scope: Scope, headers: dict[bytes, bytes], receive: Receive) -> None:
        self.scope, self.headers, self.receive = scope, headers, receive
        self.content_type = headers.get(b"content-type", b"").decode("latin-1")


class Spool:
    """The disk space that all uploads share."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.used = settings, 0


class Body:
    """Use it in `with`, which removes what was spooled."""

    def __init__(self, spool: Spool) -> None:
        self._spool, self._settings = spool, spool.settings
        self._parts: list[bytes] = []
        self._file: IO[bytes] | None = None
        self._claimed = self.size = 0

    def __enter__(self) -> "Body":
        return self

    def __exit__(self, *_: object) -> None:
        self._spool.used -= self._claimed
        self._parts = []
        if self._file:
            asyncio.get_running_loop().run_in_executor(None, self._file.close)

    async def read(self, request: Arrival, is_json: bool) -> None:
        settings, headers = self._settings, request.headers
        name, limit = "max_body_bytes", min(settings.max_body_bytes, settings.max_spool_bytes)
        if is_json and settings.max_json_bytes < limit:
            name, limit = "max_json_bytes", settings.max_json_bytes
        coding = headers.get(b"content-encoding", b"identity").lower()
        if coding not in (b"identity", b"gzip", b"x-gzip", b"deflate"):
            raise Problem(415, "input", "Content-Encoding must be gzip or deflate")
        inflater = None if coding == b"identity" else zlib.decompressobj(47)
        stated, received, more = int(headers.get(b"content-length", 0)), 0, True
        while more:
            if max(stated, received) > limit:
                raise over(name, limit, "the body's size in bytes", 413)
            receive = request.receive
            message = await (receive() if ARRIVED in request.scope else self._in_time(receive))
            if message["type"] != "http.request":
                raise Problem(400, "left", "the client has left")
            data, more = message.get("body", b""), message.get("more_body", False)
            received += len(data)
            for piece in _inflated(inflater, data) if inflater else (data,):
                self.size += len(piece)
                if self.size > limit:
                    raise over(name, limit, "the body's size in bytes", 413)
                self._parts.append(piece)
                if self.size - self._claimed > IN_MEMORY:
                    await self._write()
        if inflater and (not inflater.eof or inflater.unused_data):
            raise InputError("the compressed body is truncated, or has more after its end")
        if self._file:
            await self._write()

    async def _in_time(self, receive: Receive) -> Message:
        try:
            async with asyncio.timeout(self._settings.max_idle_seconds):
                return await receive()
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


def parse_json(text: bytes, settings: Settings) -> Any:
    if len(text) > settings.max_json_bytes:
        raise over("max_json_bytes", settings.max_json_bytes, "the JSON's size in bytes", 413)
    if (containers := text.count(b"[") + text.count(b"{")) > settings.max_json_depth:
        if max(containers, text.count(b'"') // 8) > _MOST_CONTAINERS:
            raise Problem(413, "limit", f"the JSON has over {_MOST_CONTAINERS:,} lists and objects")
        brackets = np.frombuffer(_STRING.sub(b"", text).translate(None, _NOT_BRACKETS), np.uint8)
        if np.where(brackets & 2, 1, -1).cumsum().max(initial=0) > settings.max_json_depth:
            raise over("max_json_depth", settings.max_json_depth, "the JSON's depth")
    try:
        return orjson.loads(text.removeprefix(b"\xef\xbb\xbf"))
    except orjson.JSONDecodeError as error:
        if re.match(
            r"-?(NaN|Infinity)", error.doc[max(error.pos - 1, 0) : error.pos + 10].lstrip(" ,[:")
        ):
            raise InputError(
                f"the body has NaN or infinity at character {error.pos:,}; values must be finite"
            ) from None
        raise InputError(f"the body is not valid JSON: {error}") from None
