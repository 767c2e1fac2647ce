"""The messages of /v1/stream, for both clients."""

import importlib
import json
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from time import monotonic
from typing import Any

import httpx
import numpy as np

from ._errors import InputError, PrimetoneError, failure, refusal
from ._results import Distortion, Spectrum
from ._wire import PIECE, as_vector, given, pieces_of

_ALIASES = {"complex64": "cf32", "complex128": "cf64", "fc32": "cf32", "fc64": "cf64"}
_ALIASES |= {"cfile": "cf32", "sc16": "cs16", "sc8": "cs8"}
_SECONDS = {"us": 1e-6, "ms": 1e-3, "s": 1, "min": 60, "h": 3600}
# Samples do not compress, and under back-pressure a ping would wait behind them.
SOCKET = {"compression": None, "ping_interval": None, "max_size": None, "close_timeout": 1}


def connector(flavour: str) -> Any:
    try:
        return importlib.import_module(f"websockets.{flavour}.client").connect
    except ImportError:
        raise PrimetoneError('streaming needs an extra: run pip install "websockets>=15"') from None


def _part_type(dtype: str) -> tuple[np.dtype[Any], int]:
    """The type of a sample's parts, and their number, by a radio's name or by NumPy's."""
    name = _ALIASES.get(dtype.lower(), dtype.lower())
    named = re.fullmatch(r"(c?)(u|uint|s|int|f|float)(8|16|32|64)(?:_?([lb])e)?", name)
    if not named or (named[2][0], named[3]) == ("f", "8"):
        raise InputError(f"dtype must be a sample type such as cu8 or int16, not {dtype!r:.40}")
    order, kind = ">" if named[4] == "b" else "<", named[2][0].replace("s", "i")
    return np.dtype(f"{order}{kind}{int(named[3]) // 8}"), 1 + len(named[1])


def _in_samples(length: Any, rate: Any) -> int | None:
    """None for what only the server can read, or will refuse."""
    if isinstance(length, int | np.integer):
        return int(length)
    timed = re.fullmatch(r"(\d{1,9}\.?\d*) ?(us|ms|s|min|h)", str(length))
    is_known = timed and isinstance(rate, int | float | np.number) and np.isfinite(rate)
    return round(float(timed[1]) * _SECONDS[timed[2]] * rate) if timed and is_known else None


def socket_address(url: httpx.URL, route: str, query: dict[str, Any]) -> str:
    return "ws" + str(url.join(route).copy_with(params=query)).removeprefix("http")


def update_in(message: str | bytes) -> dict[str, Any]:
    """One of /v1/watch."""
    document: dict[str, Any] = json.loads(message)
    if "trend" not in document:
        raise refusal(document["status"], document)
    return document


class Framing:
    """Turns chunks into messages, and knows whether the server owes an answer.

    Without a `dtype`, the first chunk decides whether the stream is real or complex, and its
    precision. If it is a matrix, its columns are channels.
    """

    def __init__(self, first: Any, options: dict[str, Any], timeout: float | None) -> None:
        self._is_typed = (dtype := options.get("dtype")) is not None
        if dtype is None:
            if isinstance(first, bytes):
                raise InputError('chunks of bytes need dtype, such as dtype="cu8"')
            kind = np.asarray(first).dtype
            dtype = kind if kind.str[1:] in ("f4", "c8") else complex if kind.kind == "c" else float
        name = dtype if isinstance(dtype, str) else np.dtype(dtype).name
        self._part, self._parts = _part_type(name)
        self._options: dict[str, Any] = given(options) | {"dtype": name}
        if "reply" in self._options:
            raise InputError("a stream of the SDK is answered frame by frame; leave reply out")
        self._columns = (
            () if isinstance(first, bytes | bytearray | memoryview) else np.shape(first)[1:]
        )
        if self._is_typed and self._parts == 2 and self._columns in ((), (2,)):
            self._columns = (2,)  # I and Q
        elif self._columns:
            self._options["interleaved"] = self._columns[0]
        frame, rate = self._options["frame"], self._options.get("sample_rate", 1)
        self._lengths = [
            _in_samples(each, rate) for each in (frame, self._options.get("hop", frame))
        ]
        self._timeout = timeout
        self._sent = self._answered = 0
        self._is_sending, self._owed_since = False, 0.0

    def address(self, url: httpx.URL) -> str:
        return socket_address(url, "v1/stream", self._options)

    def _pieces(self, chunk: Any) -> Iterator[bytes]:
        if isinstance(chunk, bytes | bytearray | memoryview) and self._is_typed:
            data = memoryview(bytes(chunk))
            return (bytes(data[first : first + PIECE]) for first in range(0, len(data), PIECE))
        if not np.size(chunk):
            return iter(())
        is_matrix = np.ndim(chunk) == 2 and np.shape(chunk)[1:] == self._columns
        values = as_vector("a chunk", np.ravel(chunk) if is_matrix else chunk)
        kind, part = values.dtype.kind, self._part
        if kind == "c" and self._parts == 1:
            raise InputError("a chunk is complex, but the stream began as real")
        if part.kind != "f" and not (
            kind in "iu" and np.array_equal(values, np.asarray(values).astype(part))
        ):
            raise InputError(
                f"a chunk of {values.dtype} does not fit dtype {self._options['dtype']}; give the "
                "converter's own integers, or its bytes"
            )
        is_whole = self._parts == 2 and (kind == "c" or not self._is_typed)
        return pieces_of(
            values, np.dtype(f"{part.str[0]}c{2 * part.itemsize}") if is_whole else part
        )

    def _is_owed(self) -> bool:
        frame, hop = self._lengths
        channels = self._options.get(
            "interleaved", 1 + (self._options.get("channel") == "iq" and self._parts == 1)
        )
        if frame is None or hop is None or not isinstance(channels, int):
            return True  # its refusal, or its own reading
        needed = (frame + self._answered * hop) * channels
        return self._is_sending or self._sent >= needed * self._part.itemsize * self._parts

    def _begin_sending(self) -> None:
        self._owed_since = self._owed_since if self._is_owed() else monotonic()
        self._is_sending = True

    def messages(self, chunk: Any) -> Iterator[bytes]:
        for piece in self._pieces(chunk):
            self._begin_sending()
            self._sent += len(piece)
            yield piece
            self._is_sending = False

    def last_message(self) -> str:
        self._begin_sending()
        return '{"end": true}'

    def patience(self, since: float) -> float | None:
        """The seconds left for a wait that began at `since`. Time that the source takes is not the
        server's, so it counts only while an answer is owed."""
        if self._timeout is None or not self._is_owed():
            return self._timeout
        if (left := max(since, self._owed_since) + self._timeout - monotonic()) <= 0:
            raise TimeoutError
        return left

    def answer(self, message: str | bytes) -> Any:
        document = json.loads(message)
        if "tones" not in document:
            raise refusal(document["status"], document)
        found = Distortion(document) if "fundamental" in document else Spectrum(document)
        found.bytes_sent = self._sent
        self._answered += 1
        return found


def as_chunks(chunks: Any) -> Iterator[Any]:
    """One array or run of bytes is one chunk, and a binary file gives what it has at each read."""
    if read := getattr(chunks, "read1", None) or getattr(chunks, "read", None):
        return iter(partial(read, PIECE), b"")
    is_one = isinstance(chunks, bytes | bytearray | memoryview)
    return iter([chunks] if is_one or getattr(chunks, "ndim", 0) == 1 else chunks)


@contextmanager
def socket_errors(url: httpx.URL) -> Iterator[None]:
    from websockets.exceptions import InvalidStatus, WebSocketException

    try:
        yield
    except InvalidStatus as error:
        body = bytes(error.response.body or b"")
        raise refusal(
            error.response.status_code, json.loads(body) if body.startswith(b"{") else None
        ) from None
    except PrimetoneError:
        raise
    except (WebSocketException, OSError) as error:
        raise failure(error, url) from error
