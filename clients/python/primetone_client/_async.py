"""The asyncio client. Whatever may block, such as reading a mapped file, runs on a thread."""

import asyncio
import inspect
from asyncio import sleep
from collections.abc import AsyncIterable, AsyncIterator, Callable, Coroutine, Iterable
from contextlib import suppress
from functools import cached_property
from time import monotonic
from typing import Any, Concatenate, ParamSpec, TypeVar, cast

import httpx

from ._base import Calls, advance, named_as, with_bytes_sent
from ._errors import InputError, PrimetoneError, failure
from ._protocol import Ask, Talk
from ._results import Distortion, Spectrum
from ._socket import Framing, as_chunks, connector, socket_address, socket_errors, update_in
from ._typed import ByFrames, ByRows
from ._wire import PIECE, Request

P = ParamSpec("P")
T = TypeVar("T")
_Later = Coroutine[Any, Any, T]
_OneOrRows = ByRows[_Later[Spectrum], _Later[list[Spectrum]]]
Chunks = AsyncIterable[Any] | Iterable[Any]


async def _threaded(items: Iterable[T]) -> AsyncIterator[T]:
    rest: Any = iter(items)
    while (item := await asyncio.to_thread(next, rest, None)) is not None:
        yield item


def _awaitable(
    conversation: Callable[Concatenate[Any, P], Talk[T]],
) -> Callable[Concatenate["AsyncClient", P], Coroutine[Any, Any, T]]:
    async def call(self: "AsyncClient", /, *arguments: P.args, **options: P.kwargs) -> T:
        talk, sent = conversation(self, *arguments, **options), 0
        over, step = advance(talk, None)
        while not over:
            if isinstance(step, Ask):
                reply = await asyncio.to_thread(step.sampler, step.where)
                reply = await reply if inspect.isawaitable(reply) else reply
            else:
                reply, attempts = await self._send(step)
                sent += attempts * step.size
            over, step = advance(talk, reply)
        return with_bytes_sent(step, sent)

    named_as(call, conversation)
    return call


class AsyncClient(Calls):
    """`Client` for asyncio. A sampler may be a coroutine function."""

    sfft = cast(_OneOrRows, _awaitable(Calls._sfft))
    find_tones = cast(_OneOrRows, _awaitable(Calls._find_tones))
    find_tracks = _awaitable(Calls._find_tracks)
    track_tones = _awaitable(Calls._track_tones)
    find_channel_tones = cast(
        ByFrames[_Later[list[Spectrum]], _Later[list[list[Spectrum]]]],
        _awaitable(Calls._find_channel_tones),
    )
    measure_distortion = cast(
        ByFrames[_Later[Distortion], _Later[list[Distortion]]],
        _awaitable(Calls._measure_distortion),
    )
    find_bank_tones = _awaitable(Calls._find_bank_tones)
    plan = _awaitable(Calls._plan)
    propose_rates = _awaitable(Calls._propose_rates)
    streams = _awaitable(Calls._streams)
    health = _awaitable(Calls._health)

    @cached_property
    def _http(self) -> httpx.AsyncClient:
        return httpx.AsyncClient(**self._settings())

    async def _send(self, request: Request) -> tuple[Any, int]:
        attempt = 0
        while True:
            pieces = request.pieces()
            content = b"".join(pieces) if request.size <= PIECE else _threaded(pieces)
            try:
                response = await self._http.request(**self._arguments(request), content=content)
                return self._answer(response), attempt + 1
            except httpx.HTTPError as error:
                await sleep(self._wait_after(failure(error, self._url), attempt))
            except InputError as error:
                return error, attempt + 1
            except PrimetoneError as error:
                await sleep(self._wait_after(error, attempt))
            attempt += 1

    def stream(
        self, chunks: Chunks, k: int = 5, *, frame: int | str = 4096, **options: Any
    ) -> AsyncIterator[Spectrum]:
        """As `Client.stream`; the chunks may come from an async iterator."""
        return self._stream(chunks, options | {"k": k, "frame": frame})

    stream_tones = stream

    def stream_distortion(
        self, chunks: Chunks, *, frame: int | str = 4096, **options: Any
    ) -> AsyncIterator[Distortion]:
        """As `Client.stream_distortion`."""
        return self._stream(chunks, options | {"task": "distortion", "frame": frame})

    async def watch(self, name: str) -> AsyncIterator[dict[str, Any]]:
        """As `Client.watch`."""
        connect, address = (
            connector("asyncio"),
            socket_address(self._url, "v1/watch", {"name": name}),
        )
        with socket_errors(self._url):
            async with connect(address, **self._socket_settings()) as socket:
                async for message in socket:
                    yield update_in(message)

    async def _stream(self, chunks: Chunks, options: dict[str, Any]) -> AsyncIterator[Any]:
        connect = connector("asyncio")
        from websockets.exceptions import ConnectionClosed, ConnectionClosedOK

        rest = aiter(chunks if isinstance(chunks, AsyncIterable) else _threaded(as_chunks(chunks)))
        if (first := await anext(rest, None)) is None:
            return
        framing = Framing(first, options, self._timeout)

        async def send_all(socket: Any) -> None:
            chunk = first
            with suppress(ConnectionClosed):  # the receiving side says why
                try:
                    while chunk is not None:
                        for message in framing.messages(chunk):
                            await socket.send(message)
                        chunk = await anext(rest, None)
                except Exception:
                    await socket.send(framing.last_message())
                    raise
                await socket.send(framing.last_message())

        async def receive(socket: Any) -> str | bytes:
            began = monotonic()
            try:
                while True:
                    seconds = framing.patience(began)
                    with suppress(asyncio.TimeoutError):
                        return await asyncio.wait_for(socket.recv(), seconds)
            except TimeoutError:
                socket.transport.abort()  # a close would wait behind the samples
                raise

        address = framing.address(self._url)
        with socket_errors(self._url):
            async with connect(address, **self._socket_settings()) as socket:
                sender = asyncio.create_task(send_all(socket))
                try:
                    with suppress(ConnectionClosedOK):
                        while True:
                            yield framing.answer(await receive(socket))
                except BaseException:
                    sender.cancel()
                    raise
        await sender

    async def aclose(self) -> None:
        await self._http.aclose()

    async def __aenter__(self) -> "AsyncClient":
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.aclose()
