"""The steps that one request, or one message on a socket, has the engine take for it.

Parsing is work like any other: it waits for room in memory, takes turns, and is dropped when the
client leaves. All the steps share one deadline.
"""

import asyncio
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import ExitStack, asynccontextmanager
from functools import partial
from time import perf_counter
from typing import Any, TypeVar

from ...backends._driver import poll_stop
from .._problems import out_of_time
from ..work._engine import Engine
from ..work._work import Alone, Work
from ._documents import Poll, Text
from ._json import outline, parsed

_SLIGHT_JSON = 2**14  # bytes, which the event loop parses itself, within about a millisecond
_QUICK_JSON = 2**18  # bytes, which are parsed within a slice

T = TypeVar("T")


class Errand(ExitStack):
    """Use it in `with`. What it has parsed counts against the server's memory until the end."""

    def __init__(self, engine: Engine, gone: Callable[[], Awaitable[Any]] | None = None) -> None:
        super().__init__()
        self.engine, self.settings, self._gone = engine, engine.settings, gone
        self.deadline = perf_counter() + self.settings.max_seconds

    async def run(self, prepare: Callable[[], Work], loading: int = 0) -> Any:
        return await self.engine.run(prepare, loading, self._gone, self.deadline)

    async def step(self, task: Callable[[Poll], T], **traits: Any) -> T:
        """What `task` gives on a worker. `traits` are those of a `Work`."""

        def compute(stop: Callable[[int], bool], **_: Any) -> T:
            return task(partial(poll_stop, stop, [0]))

        outcome: T = await self.run(partial(Work, Alone, compute, lambda found: found, **traits))
        return outcome

    @asynccontextmanager
    async def _waiting(self) -> AsyncIterator[None]:
        """Around a wait for something other than the engine."""
        try:
            async with asyncio.timeout(self.deadline - perf_counter()):
                yield
        except TimeoutError:
            raise out_of_time(self.settings.max_seconds, has_started=False) from None

    @asynccontextmanager
    async def place_in(self, places: asyncio.Semaphore) -> AsyncIterator[None]:
        async with self._waiting():
            await places.acquire()
        try:
            yield
        finally:
            places.release()

    async def document(
        self, size: int, find: Callable[[Poll], Text | None], check: Callable[[Any], T]
    ) -> T | None:
        """What `check` makes of the JSON that `find` gives, which has about `size` bytes."""
        inputs = self.engine.inputs

        def outlined(poll: Poll) -> Any:
            return (text := find(poll)) and outline(text, inputs.size, poll)

        def checked(poll: Poll) -> T:
            return check(parsed(found, self.settings, poll))

        if size <= _SLIGHT_JSON:
            return checked(_go_on) if (found := outlined(_go_on)) else None
        if not (found := await self.step(outlined, heavy=size > _QUICK_JSON)):
            return None
        async with self._waiting():
            await inputs.take(found.memory)
        self.callback(inputs.give_back, found.memory)
        return await self.step(checked, heavy=size > _QUICK_JSON, memory=found.memory)


def _go_on() -> None:
    pass
