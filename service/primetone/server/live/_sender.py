"""WS /v1/stream: chunks of samples in, one row for each frame out.

Chunks are read while earlier frames are computed, so a fast stream goes in large batches however
small its messages are, and a slow one waits for nothing. Reading stops while a whole batch is
waiting. That is the back-pressure, and bounds what a socket holds to two batches and a chunk.
"""

import asyncio
from collections.abc import AsyncIterator, Coroutine, Iterable
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from time import perf_counter
from typing import Any

import numpy as np
from starlette.websockets import WebSocket

from ... import Capture, InputError
from ..._caveats import Caveat
from ...captures._binary import decoded
from ...captures._chunks import Decoder
from ...tones._stream import Pace, Piece, Stream
from ...tones.joint._plans import JointPlan, spectra_in
from .._encoding import encoded
from .._problems import Problem, over
from ..request._documents import Text
from ..request._errand import Errand
from ..request._schemas import Vector
from ..work._engine import Engine
from ..work._tone_requests import in_samples, record_plan, tone_memory
from ..work._work import Alone, Work
from ._feeds import Feed, Feeds
from ._figures import Figures, News
from ._queries import DistortionSocketQuery, SocketQuery

_LONGEST_FRAME = 2**22
_FRAME_BYTES = 32  # for each sample: as a complex double, in the frame that fills and the one taken
# Samples. Each thread keeps scratch memory for every size of batch that it has met, so the large
# batches of a stream that has fallen behind all go to the threads for long work.
_QUICK_BATCH = 2**15
_SLICE = 2**18  # bytes or numbers of a message, which are decoded at once


@asynccontextmanager
async def beside(coroutine: Coroutine[Any, Any, Any]) -> AsyncIterator[asyncio.Task[Any]]:
    """A task that ends with the block, if it has not ended before."""
    task = asyncio.create_task(coroutine)
    try:
        yield task
    finally:
        task.cancel()
        await asyncio.gather(task, return_exceptions=True)


def _chunk(document: Any) -> Vector | None:
    return None if document == {"end": True} else Vector.model_validate(document)


class Sender:
    def __init__(
        self, socket: WebSocket, engine: Engine, query: SocketQuery | DistortionSocketQuery
    ) -> None:
        if query.span:
            raise InputError("a stream takes no span; send only the samples that are wanted")
        self._socket, self._engine, self._query = socket, engine, query
        self._dtype, self._is_type_settled = query.dtype or "f32", query.dtype is not None
        self._decoder = decoder = Decoder(self._dtype, query.interleaved, query.channel)
        self._rate, unit = query.sample_rate or 1.0, query.unit or decoder.unit
        self._frame, self._hop = in_samples(query.frame, query.hop, query.sample_rate)
        if self._frame > _LONGEST_FRAME:
            raise InputError(f"frame must be at most {_LONGEST_FRAME:,} samples")
        about = query.model_dump(include={"name", "task", "center_frequency"})
        about |= {"sample_rate": self._rate, "unit": unit, "channel": decoder.channel}
        self._feed = Feed(about | {"frame": self._frame, "hop": self._hop})
        self._news, self._room = asyncio.Event(), asyncio.Event()

    def _open(self) -> None:
        query, about = self._query, self._feed.about
        plan = record_plan(self._frame, self._rate, query, self._engine.settings)
        cut = self._frame, self._hop, self._rate
        self._stream = Stream(plan, *cut, query.center_frequency, about["unit"])
        self._figures = Figures(self._stream, self._rate, query.band)

    def _numbers(self, vector: Vector) -> Any:
        """A first chunk with `im` makes the stream one of IQ, unless its type was stated."""
        if vector.im is not None and not self._is_type_settled:
            self._dtype = "cf32"
            self._decoder = Decoder(self._dtype, self._query.interleaved, self._query.channel)
        self._is_type_settled = True
        if vector.re is not None and not self._decoder.scale:
            values = np.asarray(vector.re, np.result_type(decoded(b"", self._dtype), float))
            if vector.im is None:
                return values
            if values.dtype.kind == "c" and len(vector.im) == len(values):
                values.imag = vector.im
                return values
        raise InputError(
            "a JSON chunk needs re and a floating dtype; with im, of equal length, a complex one"
        )

    async def _add(self, chunk: Any) -> None:
        for first in range(0, len(chunk), _SLICE):
            self._stream.add(self._decoder.samples(chunk[first : first + _SLICE]))
            self._news.set()
            while self._stream.full:
                self._room.clear()
                await self._room.wait()

    async def _add_json(self, data: bytes) -> bool:
        """False for the message that ends the stream."""
        with Errand(self._engine) as errand:
            text = Text(data, 0, len(data))
            if vector := await errand.document(len(data), lambda _: text, _chunk):
                await self._add(self._numbers(vector))
        return vector is not None

    async def _read(self) -> bool:
        """True if the client ended the stream, and False if it left."""
        while (message := await self._socket.receive())["type"] == "websocket.receive":
            if message.get("bytes") is not None:
                self._is_type_settled = True
                await self._add(message.pop("bytes"))
            elif not await self._add_json(message.pop("text").encode()):
                return True
        return False

    def _work(self, piece: Piece, late: Caveat | None) -> Work:
        query, stream = self._query, self._stream
        about = {"scale": self._decoder.scale} if self._decoder.scale else {}
        is_watched = bool(self._feed.viewers) or query.reply == "updates"

        def compute(**how: Any) -> tuple[list[str], News | None]:
            results = stream.results(piece, **how)
            if late:
                spectra_in(results[0])[0].warnings += (late,)
            rows = [
                encoded(stream.row(piece, place, found, query.trace) | about).decode()
                for place, found in enumerate(results if query.reply == "frames" else ())
            ]
            is_wanted = is_watched or query.name is not None
            return rows, self._figures.news(piece, results, is_watched) if is_wanted else None

        is_slow = query.trace or isinstance(stream.plan, JointPlan)
        heavy = is_slow or len(piece.samples) > _QUICK_BATCH
        memory = tone_memory(stream.plan, Capture(piece.samples, self._rate))
        return Work(Alone, compute, tuple, heavy, memory)

    async def _send(self, rows: Iterable[str]) -> None:
        """A sender that has stopped reading must not keep a name, so it is cut off."""
        patience = self._engine.settings.max_idle_seconds if self._query.name else None
        async with asyncio.timeout(patience) as timeout:
            for row in rows:
                await self._socket.send_text(row)
                if patience:
                    timeout.reschedule(asyncio.get_running_loop().time() + patience)

    async def _answer(self, reader: asyncio.Task[bool]) -> None:
        """The frames before a bad message are answered before its error is raised."""
        pace, late, since = Pace(), None, perf_counter()
        while self._stream.ready or not reader.done():
            has_left = reader.done() and not reader.exception() and not reader.result()
            if has_left and self._query.name is None:
                return
            if not self._stream.ready:
                self._news.clear()
                await self._news.wait()
                continue
            piece, began = self._stream.take(), perf_counter()
            self._room.set()
            rows, news = await self._engine.run(partial(self._work, piece, late))
            if news:
                self._feed.publish(news)
            await self._send(() if has_left else rows)
            waited, since = began - since, perf_counter()
            late = pace.note(since - began, waited, len(piece.arrivals) * self._hop / self._rate)

    def _hold_frames(self, held: ExitStack) -> None:
        inputs, size = self._engine.inputs, _FRAME_BYTES * self._frame
        if size > inputs.size:
            raise over("max_memory", inputs.size // _FRAME_BYTES, "a stream's frame, in samples,")
        if not inputs.take_if_free(size):
            raise Problem(503, "busy", "other requests hold the memory (PRIMETONE_MAX_MEMORY)")
        held.callback(inputs.give_back, size)

    async def _measure(self, feeds: Feeds) -> bool:
        with feeds.offering(self._feed):
            async with beside(self._read()) as reader:
                reader.add_done_callback(lambda _: self._news.set())
                await self._answer(reader)
                return bool(reader.result())

    async def run(self, feeds: Feeds) -> bool:
        """True if the client ended the stream, and False if it left."""
        with ExitStack() as held:
            self._hold_frames(held)
            await asyncio.to_thread(self._open)
            if self._query.reply != "updates":
                return await self._measure(feeds)
            idle_seconds = self._engine.settings.max_idle_seconds
            async with beside(self._feed.show(self._socket, idle_seconds)) as updates:
                if is_ended := await self._measure(feeds):
                    await updates
                return is_ended
