"""WS /v1/stream: chunks of samples in, one answer for each frame out.

Chunks are read while earlier frames are computed, so a fast stream goes in large batches however
small its messages are, and a slow one waits for nothing. Reading stops while a whole batch is
waiting. That is the back-pressure, and bounds what a socket holds to two batches and a chunk.
"""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import orjson
from starlette.websockets import WebSocket, WebSocketDisconnect

from .. import Capture, InputError
from ..captures._binary import RAW_TYPES
from ..tones._framer import Framer
from ._body import parse_json
from ._engine import Alone, Engine, Work
from ._problems import over, problem_of
from ._samples import parsed_query
from ._schemas import SocketQuery, Vector
from ._transforms import tone_plan

LARGEST_MESSAGE = 2**24
_LONGEST_FRAME = 2**22
_NUMPY_NAMES = {
    "float32": "f32",
    "float64": "f64",
    "complex64": "cf32",
    "complex128": "cf64",
    "int16": "s16",
}


class _Framer(Framer):
    def __init__(self, query: SocketQuery) -> None:
        dtype = _NUMPY_NAMES.get(query.dtype, query.dtype)
        if dtype not in RAW_TYPES:
            raise InputError(f"dtype must be one of {', '.join([*_NUMPY_NAMES, *RAW_TYPES])}")
        if query.frame > _LONGEST_FRAME:
            raise InputError(f"frame must be at most {_LONGEST_FRAME:,} samples")
        super().__init__(dtype, query.frame, query.hop)

    def add_listed(self, vector: Vector) -> None:
        stored = {"f32": "<f4", "f64": "<f8", "cf32": "<c8", "cf64": "<c16"}.get(self.dtype)
        if (
            not stored
            or vector.re is None
            or (vector.im is not None and ("c" not in stored or len(vector.im) != len(vector.re)))
        ):
            raise InputError(
                "a JSON chunk needs re and a floating dtype; with im, of equal length, a complex "
                "one"
            )
        values = np.array(vector.re) + (0 if vector.im is None else 1j * np.array(vector.im))
        with np.errstate(over="ignore"):
            self.add(values.astype(stored).tobytes())


def _frames_work(engine: Engine, query: SocketQuery, samples: Any, first: int) -> Work:
    rate, hop = query.sample_rate or 1.0, query.hop or query.frame
    plan = tone_plan(query.frame, query, engine.settings)
    capture = Capture(samples, rate, query.center_frequency)

    def finish(found: list[Any]) -> list[str]:
        answers = (
            each.to_dict() | {"frame": n, "start_time": n * hop / rate}
            for n, each in enumerate(found, first)
        )
        return [orjson.dumps(answer).decode() for answer in answers]

    return Work(
        Alone, lambda **how: list(plan.frames(capture, hop, **how)), finish, len(samples) > 2**17
    )


class _Conversation:
    def __init__(self, socket: WebSocket, engine: Engine) -> None:
        self._socket, self._engine = socket, engine
        self._query = parsed_query(SocketQuery, socket.scope["query_string"])
        self._framer = _Framer(self._query)
        self._news, self._room = asyncio.Event(), asyncio.Event()

    async def _read(self) -> bool:
        """True if the client ended the stream, and False if it left."""
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            if message.get("bytes") is not None:
                self._framer.add(message["bytes"])
            else:
                text, settings = message["text"].encode(), self._engine.settings
                document = await asyncio.to_thread(parse_json, text, settings)
                if document == {"end": True}:
                    return True
                self._framer.add_listed(await asyncio.to_thread(Vector.model_validate, document))
            self._news.set()
            while self._framer.full:
                self._room.clear()
                await self._room.wait()
        return False

    async def _answer_batch(self) -> None:
        work = partial(_frames_work, self._engine, self._query, *self._framer.take())
        self._room.set()
        for answer in await self._engine.run(work):
            await self._socket.send_text(answer)

    async def run(self) -> None:
        """The frames before a bad message are answered before its error is raised."""
        await asyncio.to_thread(tone_plan, self._query.frame, self._query, self._engine.settings)
        reader = asyncio.create_task(self._read())
        reader.add_done_callback(lambda _: self._news.set())
        try:
            while self._framer.ready or not reader.done():
                if reader.done() and not reader.exception() and not reader.result():
                    return
                if self._framer.ready:
                    await self._answer_batch()
                else:
                    self._news.clear()
                    await self._news.wait()
            if reader.result():
                await self._socket.close()
        finally:
            reader.cancel()
            await asyncio.gather(reader, return_exceptions=True)


class Sockets:
    def __init__(self, engine: Engine) -> None:
        self._engine, self._open = engine, 0

    async def stream(self, socket: WebSocket) -> None:
        """An error goes out as a problem document, and then the socket closes."""
        self._open += 1
        try:
            await socket.accept()
            if self._open > (most := self._engine.settings.max_sockets):
                raise over("max_sockets", most, "the number of open sockets", 503)
            await _Conversation(socket, self._engine).run()
        except WebSocketDisconnect:
            pass
        except Exception as error:
            if not (problem := problem_of(error)):
                raise
            with suppress(WebSocketDisconnect):
                await socket.send_json(problem.document(socket.scope["request_id"]))
                await socket.close(1013 if problem.status == 503 else 1008)
        finally:
            self._open -= 1
