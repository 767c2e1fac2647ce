"""Frames as JSON Lines. They are computed a run at a time, no faster than the client reads."""

import asyncio
from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress
from functools import partial
from time import perf_counter
from typing import Any

from starlette.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from ... import InputError
from ...tones._answers import about_capture
from .._encoding import encoded
from .._problems import told_of
from ..request._intake import Posted
from ..work._engine import Engine
from ..work._tone_requests import Frames
from ..work._work import Work

LINE_TYPES = ("application/jsonl", "application/x-ndjson", "application/jsonlines")
_RUN_SECONDS = 0.05  # runs grow until they take this long, which hides the cost of starting one
_LONGEST_RUN = 2**20  # bytes, which wait in memory for the client to read them


def line_type(accept: str) -> str | None:
    """The name by which the client asks for JSON Lines, if it does."""
    named = (each.replace(" ", "").split(";") for each in accept.lower().split(","))
    return next((kind for kind, *rest in named if kind in LINE_TYPES and "q=0" not in rest), None)


def line_of(document: Any) -> bytes:
    return encoded(document) + b"\n"


class Run:
    """The lines of some frames, and the error that cut them short."""

    def __init__(self, frames: Frames, first: int, count: int) -> None:
        self.frames, self.first, self.count = frames, first, count
        self.lines: list[bytes] = []
        self.error: str | None = None
        self.seconds = 0.0

    def _compute(self, **how: Any) -> "Run":
        began, frames = perf_counter(), self.frames
        about = about_capture(frames.capture) | {"frame_count": frames.total}
        try:
            for answer in frames.answers(first=self.first, count=self.count, **how):
                self.lines.append(line_of(answer | about | {"frame": self.first + len(self.lines)}))
        except InputError as error:
            if not self.lines:
                raise
            self.error = str(error)
        self.seconds = perf_counter() - began
        return self

    def work(self) -> Work:
        return self.frames.work(self._compute, lambda run: run)

    def following(self) -> "Run | None":
        if self.error:
            raise InputError(self.error)
        most = max(1, _LONGEST_RUN * len(self.lines) // sum(map(len, self.lines)))
        count = min(self.count * (4 if self.seconds < _RUN_SECONDS else 1), most)
        first = self.first + self.count
        return Run(self.frames, first, count) if first < self.frames.total else None


def first_run(frames: Frames) -> Work:
    return Run(frames, 0, 1).work()


async def _lines(engine: Engine, run: Run | None, request_id: str) -> AsyncGenerator[bytes, None]:
    try:
        while run:
            yield b"".join(run.lines)
            if run := run.following():
                await engine.run(run.work)
    except Exception as error:
        yield line_of(told_of(error, request_id).document(request_id))


class FrameLines(StreamingResponse):
    """An error after the first frame is a problem document on the last line."""

    def __init__(self, request: Posted, first: Run, media_type: str) -> None:
        self._idle_seconds = request.settings.max_idle_seconds
        self._lines = _lines(request.errand.engine, first, request.scope["request_id"])
        headers = {"X-Accel-Buffering": "no"}  # for nginx
        super().__init__(self._lines, media_type=media_type, headers=headers)

    async def _send_in_time(self, send: Send, message: Message) -> None:
        async with asyncio.timeout(self._idle_seconds):
            await send(message)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A client that stops reading is cut off, since it holds a place in the queue."""
        async with aclosing(self._lines):
            with suppress(TimeoutError):
                await super().__call__(scope, receive, partial(self._send_in_time, send))
