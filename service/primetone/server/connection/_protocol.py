"""What instruments' clients need of a connection, and uvicorn's HTTP protocol lacks.

Of uvicorn this uses the class, and its `scope`, `shutdown` and `on_response_complete`. The other
methods are those of asyncio and of httptools.
"""

import asyncio
import re
from collections.abc import Callable
from http import HTTPStatus
from typing import Any, cast

import orjson
from uvicorn.protocols.http.httptools_impl import HttpToolsProtocol

from .._problems import MEDIA_TYPE, Problem, new_request_id, over
from .._settings import Settings

ARRIVED = "primetone.arrived"  # in the scope of a request whose body needs no more waiting for
_HEAD_END = re.compile(rb"\n\r?\n")
# httptools takes whatever follows such a head for the new protocol, and so loses the body.
_OTHER_UPGRADE = re.compile(rb"\nupgrade:(?![ \t]*websocket[ \t]*\r?\n)[^\n]*", re.IGNORECASE)
_ANY_ANSWER = b"HTTP/1.1 "  # how each begins
# When to send its bytes ahead, in seconds after the one before. Quicker answers go in one piece.
_PROBES = (1.0, 0.25, 1.0, 2.0, 4.0, 8.0, 16.0, 32.0, 64.0)
_LINGER_SECONDS = 2.0  # closing with input unread would destroy a refusal that is on its way


class _Transport:
    """Holds a head back until the next write, or the loop's next turn.

    A proxy can repeat a request only until it has seen the head, so a replica must not die between
    that and the body.
    """

    def __init__(self, transport: asyncio.Transport, loop: asyncio.AbstractEventLoop) -> None:
        self._transport, self._loop, self._head = transport, loop, b""
        self.is_answering, self.sent_ahead = False, 0

    def __getattr__(self, name: str) -> Any:
        return getattr(self._transport, name)

    def is_closing(self) -> bool:
        return self._transport.is_closing()

    def send_ahead(self) -> None:
        self._transport.write(_ANY_ANSWER[self.sent_ahead :][:1])
        self.sent_ahead += 1

    def write(self, data: bytes) -> None:
        if self._head:
            data, self._head = self._head + data, b""
        elif not self.is_answering:
            self.is_answering = data[9:12] != b"100"
            is_held, data, self.sent_ahead = data[9:12] == b"200", data[self.sent_ahead :], 0
            if is_held:
                self._head = data
                self._loop.call_soon(self._flush)
                return
        self._transport.write(data)

    def _flush(self) -> None:
        if self._head and not self._transport.is_closing():
            self.write(b"")

    def close(self) -> None:
        self._flush()
        self._transport.close()


class Protocol(HttpToolsProtocol):
    def __init__(self, settings: Settings, *arguments: Any, **named: Any) -> None:
        super().__init__(*arguments, **named)
        self._settings, self._loop = settings, asyncio.get_running_loop()
        self._head: bytes | None = b""  # as far as it has come; None once the parser has it
        self._has_body = self._is_refused = False
        self._framing = 0  # bytes since the last of a body
        self._owed = 0  # answers to requests whose head has come
        self._timer: asyncio.TimerHandle | None = None

    def _after(self, seconds: float, action: Callable[[], None] | None = None) -> None:
        """There is one timer. Without an action, this stops it."""
        if self._timer:
            self._timer.cancel()
        self._timer = self._loop.call_later(seconds, action) if action else None

    def connection_made(self, transport: Any) -> None:
        self._out = _Transport(transport, self._loop)
        super().connection_made(cast(asyncio.Transport, self._out))
        self._after(self._settings.max_idle_seconds, self._out.close)

    def connection_lost(self, exc: Exception | None) -> None:
        self._after(0)
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        if self._is_refused:
            return
        is_first, most = not self._framing, self._settings.max_header_bytes
        self._framing += len(data)
        if self._head is not None:
            seen, data = max(len(self._head) - 2, 0), (self._head + data).lstrip(b"\r\n")
            if end := _HEAD_END.search(data, seen, most):
                data = _OTHER_UPGRADE.sub(b"", data[: end.end()]) + data[end.end() :]
            elif data[:1].isalpha() or not data:  # anything else is the parser's to refuse
                self._head, data = data, b""
        super().data_received(data)
        if self._framing > most:
            self._refuse(over("max_header_bytes", most, "the headers' size in bytes", 431))
        elif self._framing and is_first and not self._has_body:
            self._await_head()

    def _await_head(self) -> None:
        settings = self._settings
        self._after(min(settings.max_header_seconds, settings.max_idle_seconds), self._head_is_late)

    def _head_is_late(self) -> None:
        if self._owed:  # reading pauses while an earlier request is answered
            return self._await_head()
        self._refuse(
            Problem(408, "time", "the headers took too long (PRIMETONE_MAX_HEADER_SECONDS)")
        )

    def _refuse(self, problem: Problem) -> None:
        self._is_refused = True
        if self._owed or self._out.is_closing():
            return self._out.close()
        body = orjson.dumps(problem.document(request_id := new_request_id()))
        head = (
            f"HTTP/1.1 {problem.status} {HTTPStatus(problem.status).phrase}\r\n"
            f"content-type: {MEDIA_TYPE}\r\ncontent-length: {len(body)}\r\n"
            f"x-request-id: {request_id}\r\nconnection: close\r\n\r\n"
        )
        self._out.write(head.encode() + body)
        self._out.write_eof()
        self._after(_LINGER_SECONDS, self._out.close)

    def on_message_begin(self) -> None:
        self._head, self._framing = None, self._framing or 1
        super().on_message_begin()

    def on_headers_complete(self) -> None:
        self._after(0)
        self._has_body, self._framing, self._owed = True, 0, self._owed + 1
        super().on_headers_complete()

    def on_body(self, body: bytes) -> None:
        self._framing = 0
        super().on_body(body)

    def on_message_complete(self) -> None:
        self._head, self._has_body, self._framing = b"", False, 0
        cast(Any, self.scope)[ARRIVED] = True
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._owed, self._out.is_answering = self._owed - 1, False
        super().on_response_complete()

    def eof_received(self) -> bool:  # type: ignore[override]
        """Whether to keep the connection open for writing."""
        if not self._owed or self._has_body:
            return False
        self.shutdown()  # closes it after the last answer
        self._after(_PROBES[0], self._probe)
        return True

    def _probe(self) -> None:
        """A client that has left looks like one that has only finished sending, until it is sent
        something. So the first bytes of its answer go ahead, one at a time."""
        out = self._out
        if not (out.is_answering or out.is_closing()) and out.sent_ahead < len(_PROBES):
            out.send_ahead()
            self._after(_PROBES[out.sent_ahead % len(_PROBES)], self._probe)
