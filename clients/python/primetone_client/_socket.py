"""The messages of /v1/stream, for both clients."""

import importlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import httpx
import numpy as np

from ._errors import InputError, PrimetoneError, failure, refusal
from ._results import Spectrum
from ._wire import as_vector, given, pieces_of

END = '{"end": true}'
# Samples do not compress, and under back-pressure a ping would wait behind them.
SOCKET = {"compression": None, "ping_interval": None, "max_size": None, "close_timeout": 1}


def connector(flavour: str) -> Any:
    try:
        return importlib.import_module(f"websockets.{flavour}.client").connect
    except ImportError:
        raise PrimetoneError('streaming needs an extra: run pip install "websockets>=15"') from None


class Framing:
    """The first chunk decides whether the stream is real or complex, and its precision."""

    def __init__(self, first: Any) -> None:
        kind = np.asarray(first).dtype
        single = kind.str[1:] in ("f4", "c8")
        self._dtype = np.dtype(
            "<" + (kind.str[1:] if single else "c16" if kind.kind == "c" else "f8")
        )
        self._sent = 0

    def address(self, url: httpx.URL, options: dict[str, Any]) -> str:
        query = given(options) | {"dtype": self._dtype.name}
        return "ws" + str(url.join("v1/stream").copy_with(params=query)).removeprefix("http")

    def messages(self, chunk: Any) -> Iterator[bytes]:
        if not np.size(chunk):
            return
        values = as_vector("a chunk", chunk)
        if values.dtype.kind == "c" and self._dtype.kind != "c":
            raise InputError("a chunk is complex, but the stream began as real")
        for piece in pieces_of(values, self._dtype):
            self._sent += len(piece)
            yield piece

    def answer(self, message: str | bytes) -> Spectrum:
        document = json.loads(message)
        if "tones" not in document:
            raise refusal(document["status"], document)
        found = Spectrum(document)
        found.bytes_sent = self._sent
        return found


def as_chunks(chunks: Any) -> Iterator[Any]:
    return iter([chunks] if isinstance(chunks, np.ndarray) and chunks.ndim == 1 else chunks)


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
