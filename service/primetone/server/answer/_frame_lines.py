"""Frames as JSON Lines. They are computed a run at a time, no faster than the client reads."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress
from functools import partial
from time import monotonic
from typing import Any

import orjson
from starlette.responses import StreamingResponse
from starlette.types import Message, Receive, Scope, Send

from ... import InputError
from ...tones._answers import about_capture
from .._problems import told_of
from ..request._intake import Posted
from ..work._tone_requests import Frames
from ..work._work import Work

LINE_TYPES = ("application/jsonl", "application/x-ndjson", "application/jsonlines")
_RUN_SECONDS = 0.05  # runs grow until they take this long, which hides the cost of starting one
_LONGEST_RUN = 4096  # frames


def line_type(accept: str) -> str | None:
    """The name by which the client asks for JSON Lines, if it does."""
    named = (each.replace(" ", "").split(";") for each in accept.lower().split(","))
    return next((kind for kind, *rest in named if kind in LINE_TYPES and "q=0" not in rest), None)


def line_of(document: Any) -> bytes:
    return orjson.dumps(document, option=orjson.OPT_APPEND_NEWLINE)


class Run:
    """The lines of some frames, and the error that cut them short."""

    def __init__(self, frames: Frames, first: int, count: int) -> None:
        self.frames, self.first, self.count = frames, first, count
        self.lines: list[bytes] = []
        self.error: InputError | None = None
        self.seconds = 0.0

    def _compute(self, **how: Any) -> "Run":
        began, frames = monotonic(), self.frames
        about = about_capture(frames.capture) | {"frame_count": frames.total}
        try:
            for answer in frames.answers(first=self.first, count=self.count, **how):
                self.lines.append(line_of(answer | about | {"frame": self.first + len(self.lines)}))
        except InputError as error:
            if not self.lines:
                raise
            self.error = error.with_traceback(None)
        self.seconds = monotonic() - began
        return self

    def work(self) -> Work:
        return self.frames.work(self._compute, lambda run: run)

    def following(self) -> "Run | None":
        if self.error:
            raise self.error
        count = min(self.count * (4 if self.seconds < _RUN_SECONDS else 1), _LONGEST_RUN)
        first = self.first + self.count
        return Run(self.frames, first, count) if first < self.frames.total else None


def first_run(frames: Frames) -> Work:
    return Run(frames, 0, 1).work()


class FrameLines(StreamingResponse):
    """An error after the first frame is a problem document on the last line."""

    def __init__(self, request: Posted, first: Run, media_type: str) -> None:
        self._request = request
        headers = {"X-Accel-Buffering": "no"}  # for nginx
        super().__init__(self._lines(first), media_type=media_type, headers=headers)

    async def _lines(self, first: Run) -> AsyncIterator[bytes]:
        run: Run | None = first
        try:
            while run:
                yield b"".join(run.lines)
                if run := run.following():
                    await self._request.engine.run(run.work)
        except Exception as error:
            request_id = self._request.scope["request_id"]
            yield line_of(told_of(error, request_id).document(request_id))

    async def _send_in_time(self, send: Send, message: Message) -> None:
        async with asyncio.timeout(self._request.settings.max_idle_seconds):
            await send(message)

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        """A client that stops reading is cut off, since it holds a place in the queue."""
        with suppress(TimeoutError):
            await super().__call__(scope, receive, partial(self._send_in_time, send))
