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

from ... import Capture, InputError
from ...captures._binary import TYPE_NAMES, decoded, is_sample_type, scale_of, width_of
from ...tones._answers import frame_answers
from ...tones._framer import Framer
from .._problems import over, problem_of
from ..request._documents import Text
from ..request._errand import Errand
from ..request._queries import parsed_query
from ..request._schemas import SocketQuery, Vector
from ..work._engine import Engine
from ..work._samples import Samples
from ..work._tone_requests import QUICK_LENGTH, tone_memory
from ..work._transforms import tone_plan
from ..work._work import Alone, Work

_LONGEST_FRAME = 2**22


class _Framer(Framer):
    """From the first JSON chunk on it holds doubles, and converts any binary chunk to them."""

    def __init__(self, query: SocketQuery) -> None:
        self._sent_as, self._is_stated = query.dtype or "f32", query.dtype is not None
        if not is_sample_type(self._sent_as):
            raise InputError(f"dtype must be {TYPE_NAMES}")
        if query.frame > _LONGEST_FRAME:
            raise InputError(f"frame must be at most {_LONGEST_FRAME:,} samples")
        super().__init__(self._sent_as, query.frame, query.hop)
        self.scale, self._part_sample = scale_of(self._sent_as), b""
        self._doubles: type | None = None

    def add(self, data: bytes) -> None:
        self._is_stated = True
        if self._doubles:
            data = self._part_sample + data
            end = len(data) - len(data) % width_of(self._sent_as)
            values, self._part_sample = decoded(data[:end], self._sent_as), data[end:]
            data = np.asarray(values, self._doubles).tobytes()
        super().add(data)

    def _widen(self, is_complex: bool) -> None:
        held, skipped, narrow = bytes(self._held), self._skip, self.width
        self._doubles, self.dtype = (complex, "cf64") if is_complex else (float, "f64")
        self._held, self.width = bytearray(), width_of(self.dtype)
        self._skip, self._part_sample = -(-skipped // narrow) * self.width, bytes(-skipped % narrow)
        self.add(held)

    def add_listed(self, vector: Vector) -> None:
        if vector.im is not None and not self._is_stated:
            self._sent_as = "cf32"
        is_complex = decoded(b"", self._sent_as).dtype.kind == "c"
        fits = vector.im is None or (
            is_complex and len(vector.im) == len(() if vector.re is None else vector.re)
        )
        if self.scale or vector.re is None or not fits:
            raise InputError(
                "a JSON chunk needs re and a floating dtype; with im, of equal length, a complex "
                "one"
            )
        if not self._doubles:
            self._widen(is_complex)
        if self._part_sample:
            raise InputError("a JSON chunk follows a binary one that ended inside a sample")
        values = np.array(vector.re) + (0 if vector.im is None else 1j * np.array(vector.im))
        super().add(values.astype(self._doubles).tobytes())


def _frames_work(engine: Engine, query: SocketQuery, samples: Samples, first: int) -> Work:
    rate, hop = query.sample_rate or 1.0, query.hop or query.frame
    plan = tone_plan(query.frame, query, engine.settings)
    capture = Capture(samples.values, rate, query.center_frequency, unit=samples.unit)
    about = {"scale": samples.scale} if samples.scale else {}

    def compute(**how: Any) -> list[str]:
        answers = frame_answers(capture, plan, query.frame, hop, query.trace, **how)
        return [
            orjson.dumps(
                answer
                | {"frame": n, "start_time": n * hop / rate + answer.get("onset", 0), **about}
            ).decode()
            for n, answer in enumerate(answers, first)
        ]

    heavy = len(samples.values) > QUICK_LENGTH or query.damped or query.trace
    return Work(Alone, compute, list, heavy, tone_memory(plan, capture))


def _chunk(document: Any) -> Vector | None:
    return None if document == {"end": True} else Vector.model_validate(document)


class _Conversation:
    def __init__(self, socket: WebSocket, engine: Engine) -> None:
        self._socket, self._engine = socket, engine
        self._query = parsed_query(SocketQuery, socket.scope["query_string"])
        if self._query.span:
            raise InputError("a stream takes no span; send only the samples that are wanted")
        self._framer = _Framer(self._query)
        self._news, self._room = asyncio.Event(), asyncio.Event()

    async def _read(self) -> bool:
        """True if the client ended the stream, and False if it left."""
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            if message.get("bytes") is not None:
                self._framer.add(message["bytes"])
            else:
                text = Text(data := message["text"].encode(), 0, len(data))
                with Errand(self._engine) as errand:
                    vector = await errand.document(text.end, lambda _: text, _chunk)  # noqa: B023
                    if vector is None:
                        return True
                    self._framer.add_listed(vector)
            self._news.set()
            while self._framer.full:
                self._room.clear()
                await self._room.wait()
        return False

    async def _answer_batch(self) -> None:
        values, first = self._framer.take()
        samples = Samples(values, self._framer.scale)
        work = partial(_frames_work, self._engine, self._query, samples, first)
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
