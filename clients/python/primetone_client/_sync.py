"""The blocking client."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from functools import cached_property
from itertools import chain
from socket import SHUT_RDWR
from time import monotonic, sleep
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


def _blocking(
    conversation: Callable[Concatenate[Any, P], Talk[T]],
) -> Callable[Concatenate["Client", P], T]:
    def call(self: "Client", /, *arguments: P.args, **options: P.kwargs) -> T:
        talk, reply, sent = conversation(self, *arguments, **options), None, 0
        while True:
            over, step = advance(talk, reply)
            if over:
                return with_bytes_sent(step, sent)
            if isinstance(step, Ask):
                reply = step.sampler(step.where)
            else:
                reply, attempts = self._send(step)
                sent += attempts * step.size

    named_as(call, conversation)
    return call


class Client(Calls):
    """A connection to a server, which threads may share. Close it, or use it in `with`."""

    sfft = cast(ByRows[Spectrum, list[Spectrum]], _blocking(Calls._sfft))
    find_tones = cast(ByRows[Spectrum, list[Spectrum]], _blocking(Calls._find_tones))
    find_tracks = _blocking(Calls._find_tracks)
    track_tones = _blocking(Calls._track_tones)
    find_channel_tones = cast(
        ByFrames[list[Spectrum], list[list[Spectrum]]], _blocking(Calls._find_channel_tones)
    )
    measure_distortion = cast(
        ByFrames[Distortion, list[Distortion]], _blocking(Calls._measure_distortion)
    )
    find_bank_tones = _blocking(Calls._find_bank_tones)
    plan = _blocking(Calls._plan)
    propose_rates = _blocking(Calls._propose_rates)
    streams = _blocking(Calls._streams)
    health = _blocking(Calls._health)

    @cached_property
    def _http(self) -> httpx.Client:
        return httpx.Client(**self._settings())

    def _send(self, request: Request) -> tuple[Any, int]:
        attempt = 0
        while True:
            content = b"".join(request.pieces()) if request.size <= PIECE else request.pieces()
            try:
                response = self._http.request(**self._arguments(request), content=content)
                return self._answer(response), attempt + 1
            except httpx.HTTPError as error:
                sleep(self._wait_after(failure(error, self._url), attempt))
            except InputError as error:
                return error, attempt + 1
            except PrimetoneError as error:
                sleep(self._wait_after(error, attempt))
            attempt += 1

    def stream(
        self, chunks: Iterable[Any], k: int = 5, *, frame: int | str = 4096, **options: Any
    ) -> Iterator[Spectrum]:
        """A `Spectrum` for each frame of a stream, as the server finds them. A thread takes the
        chunks as fast as the server keeps up. A broken connection is an error, since frames would
        be lost.

        Args:
            chunks: Arrays of any lengths; a matrix has a column for each channel. With `dtype`,
                such as "cu8", they are a converter's own numbers or bytes, or a binary file.
            frame, hop: In samples, or as a time such as "100ms".
            channel: The number of the one that is read, from 0; or "iq" for the first two.
            interleaved: How many channels take turns in vectors or bytes.
            name: Under which others can watch the stream, on the server's page or with `watch`.
            unit: Of the samples, such as "V".
            sample_rate, band and so on: As for `find_tones`.
        """
        return self._stream(chunks, options | {"k": k, "frame": frame})

    stream_tones = stream

    def stream_distortion(
        self, chunks: Iterable[Any], *, frame: int | str = 4096, **options: Any
    ) -> Iterator[Distortion]:
        """`stream`, with a `Distortion` for each frame and the options of `measure_distortion`."""
        return self._stream(chunks, options | {"task": "distortion", "frame": frame})

    def watch(self, name: str) -> Iterator[dict[str, Any]]:
        """Updates on a named stream until it ends, ten a second at most. Each has the `latest`
        frame's answer, the `trend` of the frames since the last update, and their `spectrum`."""
        connect, address = connector("sync"), socket_address(self._url, "v1/watch", {"name": name})
        with socket_errors(self._url), connect(address, **self._socket_settings()) as socket:
            yield from map(update_in, socket)

    def _stream(self, chunks: Iterable[Any], options: dict[str, Any]) -> Iterator[Any]:
        connect, rest = connector("sync"), as_chunks(chunks)
        if (first := next(rest, None)) is None:
            return
        from websockets.exceptions import ConnectionClosed, ConnectionClosedOK

        framing = Framing(first, options, self._timeout)
        faults = []

        def send_all(socket: Any) -> None:
            try:
                for chunk in chain([first], rest):
                    for message in framing.messages(chunk):
                        socket.send(message)
            except Exception as error:  # raised once the frames before it are answered
                faults.append(error)
            with suppress(ConnectionClosed):  # the receiving side says why
                socket.send(framing.last_message())

        def receive(socket: Any) -> str | bytes:
            began = monotonic()
            try:
                while True:
                    seconds = framing.patience(began)
                    with suppress(TimeoutError):
                        return socket.recv(seconds)
            except TimeoutError:
                socket.socket.shutdown(SHUT_RDWR)  # or the sender would hold the socket for ever
                raise

        address = framing.address(self._url)
        with socket_errors(self._url), connect(address, **self._socket_settings()) as socket:
            threading.Thread(target=send_all, args=(socket,), daemon=True).start()
            with suppress(ConnectionClosedOK):
                while True:
                    yield framing.answer(receive(socket))
        if faults:
            raise faults[0]

    def close(self) -> None:
        self._http.close()

    def __enter__(self) -> "Client":
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
