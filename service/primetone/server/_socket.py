"""WS /v1/stream: chunks of samples in, one answer for each frame out.

The next chunk is not read until the last one's answers are sent. That is the back-pressure, and
bounds what a socket holds to a frame and a chunk.
"""

import asyncio
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import orjson
from starlette.websockets import WebSocket, WebSocketDisconnect

from .. import Capture, InputError
from ..captures._binary import RAW_TYPES, decoded
from ._body import parse_json
from ._engine import Alone, Engine, Work
from ._problems import over, problem_of
from ._samples import parsed_query
from ._schemas import SocketQuery, Vector
from ._tone_requests import plan_for

LARGEST_MESSAGE = 2**24
_LONGEST_FRAME = 2**22
_FRAMES_AT_ONCE = 64
_NUMPY_NAMES = {
    "float32": "f32",
    "float64": "f64",
    "complex64": "cf32",
    "complex128": "cf64",
    "int16": "s16",
}


class _Framer:
    """Cuts a stream of bytes into frames, wherever its chunks happen to end."""

    def __init__(self, query: SocketQuery) -> None:
        self.dtype = _NUMPY_NAMES.get(query.dtype, query.dtype)
        if self.dtype not in RAW_TYPES:
            raise InputError(f"dtype must be one of {', '.join([*_NUMPY_NAMES, *RAW_TYPES])}")
        if query.frame > _LONGEST_FRAME:
            raise InputError(f"frame must be at most {_LONGEST_FRAME:,} samples")
        self._width = 16 // len(decoded(bytes(16), self.dtype))
        self.frame, self.hop = query.frame, query.hop or query.frame
        self._held, self._skip, self.done = bytearray(), 0, 0

    def add(self, data: bytes) -> None:
        self._held += data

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

    def take(self) -> tuple[Any, int] | None:
        """The samples of some whole frames, and the number of the first."""
        skipped = min(self._skip, len(self._held))
        del self._held[:skipped]
        self._skip -= skipped
        count = min((len(self._held) // self._width - self.frame) // self.hop + 1, _FRAMES_AT_ONCE)
        if count < 1:
            return None
        data = bytes(self._held[: ((count - 1) * self.hop + self.frame) * self._width])
        self._skip, self.done = count * self.hop * self._width, self.done + count
        return decoded(data, self.dtype), self.done - count


def _frames_work(engine: Engine, query: SocketQuery, samples: Any, first: int) -> Work:
    rate, hop = query.sample_rate or 1.0, query.hop or query.frame
    plan = plan_for(query.frame, query, engine.settings)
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


async def _converse(socket: WebSocket, engine: Engine) -> None:
    query, settings = parsed_query(SocketQuery, socket.scope["query_string"]), engine.settings
    framer = _Framer(query)
    await asyncio.to_thread(plan_for, query.frame, query, settings)
    while (message := await socket.receive())["type"] == "websocket.receive":
        if message.get("bytes") is not None:
            framer.add(message["bytes"])
        else:
            document = await asyncio.to_thread(parse_json, message["text"].encode(), settings)
            if document == {"end": True}:
                return await socket.close()
            framer.add_listed(await asyncio.to_thread(Vector.model_validate, document))
        while taken := framer.take():
            for answer in await engine.run(partial(_frames_work, engine, query, *taken)):
                await socket.send_text(answer)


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
            await _converse(socket, self._engine)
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
