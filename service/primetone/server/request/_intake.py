"""The route classes of the POST routes. They read a body within the limits, and hand FastAPI the
JSON in it, so that a request may also be binary, compressed, or larger than memory."""

import asyncio
from collections.abc import Callable, Coroutine
from functools import lru_cache
from typing import Any, TypeVar

import numpy as np
from fastapi import Request, Response
from fastapi.routing import APIRoute
from numpy.typing import NDArray
from starlette.datastructures import Headers, QueryParams
from starlette.types import Receive, Scope, Send

from .._settings import Settings
from ..work._engine import Engine
from ..work._work import Work
from ._body import IN_MEMORY, Body
from ._documents import (
    ENVELOPE,
    SNIFFED,
    Unwrapped,
    is_request,
    looks_enveloped,
    looks_like_json,
    unwrapped,
)
from ._queries import parsed_query
from ._schemas import Query

_BODY = "primetone.body"  # in a request's scope
_AS_JSON = Headers({"content-type": "application/json"})
_QUICK_JSON = IN_MEMORY // 4  # bytes, which are parsed in a few milliseconds
_SWELLING = 16  # from the bytes of a file to the memory that reading it takes, for text

Options = TypeVar("Options", bound=Query)
_query_params = lru_cache(maxsize=256)(QueryParams)  # an instrument repeats its query


class Posted(Request):
    """A request whose body is `content`. If that holds JSON, `parts` has it, and any samples."""

    parts: Unwrapped | None = None

    def __init__(self, request: Request) -> None:
        super().__init__(request.scope, request.receive)
        self.content: Body = request.scope[_BODY]
        self.engine: Engine = request.app.state.engine
        self.settings: Settings = self.engine.settings
        self.content_type = self.content.header(b"content-type")

    @property
    def headers(self) -> Headers:
        return _AS_JSON if self.parts else super().headers

    @property
    def query_params(self) -> QueryParams:
        return _query_params(self.scope["query_string"])

    def query(self, model: type[Options]) -> Options:
        return parsed_query(model, self.scope["query_string"])

    async def body(self) -> bytes:
        """FastAPI asks only whether there is one, and then for `json`."""
        return b"{}" if self.parts else b""

    async def json(self) -> Any:
        return self.parts and self.parts.document

    @property
    def samples(self) -> NDArray[np.uint8]:
        """The bytes that follow the JSON in an envelope."""
        assert self.parts
        return self.parts.samples

    async def unwrap(self, is_enveloped: bool) -> None:
        given = self.content.bytes(), is_enveloped, self.settings
        is_quick = self.content.size <= _QUICK_JSON
        self.parts = unwrapped(*given) if is_quick else await asyncio.to_thread(unwrapped, *given)

    async def run(self, prepare: Callable[[], Work]) -> Any:
        """A worker checks the samples as well, so the event loop only moves bytes."""
        await self.content.read()
        size, most = self.content.size, self.settings.max_memory // 4
        loading = min(_SWELLING * size, most) if size > IN_MEMORY else 0
        return await self.engine.run(prepare, loading, self.receive)


class DocumentRoute(APIRoute):
    """Its body is JSON, whatever the client calls it."""

    def is_document(self, kind: str, request: Posted) -> bool:
        return True

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        """The body lasts until the answer has been sent, since that may be made as it goes."""
        with Body(scope["app"].state.spool, scope, receive) as scope[_BODY]:
            await super().handle(scope, receive, send)

    async def _take_in(self, request: Posted) -> None:
        body, kind = request.content, request.content_type.lower()
        is_enveloped = kind.startswith(ENVELOPE)
        is_stated = is_enveloped or self.is_document(kind, request)
        if not is_enveloped and (is_stated or kind.startswith("application/json")):
            body.hold_to_json()
        if not is_stated:
            await body.read(SNIFFED)  # no more, so that a bad query fails before a long upload
            if not ((is_enveloped := looks_enveloped(body.head)) or looks_like_json(body.head)):
                return
        await body.read()
        if is_stated or is_request(body.bytes(), is_enveloped, request.settings):
            await request.unwrap(is_enveloped)

    def get_route_handler(self) -> Callable[[Request], Coroutine[Any, Any, Response]]:
        answer = super().get_route_handler()

        async def take_in_and_answer(request: Request) -> Response:
            await self._take_in(posted := Posted(request))
            return await answer(posted)

        return take_in_and_answer


class SamplesRoute(DocumentRoute):
    """Its body is JSON, or bare samples with their options in the query."""

    def is_document(self, kind: str, request: Posted) -> bool:
        is_binary = kind.startswith(("application/octet", "application/x-npy"))
        return "json" in kind or not (is_binary or request.scope["query_string"])


class FileRoute(DocumentRoute):
    """Its body is a request or a data file. Either may be JSON, so only the content tells."""

    def is_document(self, kind: str, request: Posted) -> bool:
        return False
