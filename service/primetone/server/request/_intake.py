"""The route classes of the POST routes. They read a body within the limits, and hand FastAPI the
JSON in it, so that a request may also be binary, compressed, or larger than memory."""

from collections.abc import Callable, Coroutine
from functools import cached_property, lru_cache
from typing import Any, TypeVar, get_type_hints

import numpy as np
from fastapi import Request, Response
from fastapi.routing import APIRoute
from numpy.typing import NDArray
from pydantic import TypeAdapter
from starlette.datastructures import Headers, QueryParams
from starlette.types import Receive, Scope, Send

from ... import InputError
from .._settings import Settings
from ..work._work import Work
from ._body import IN_MEMORY, Body
from ._documents import (
    ENVELOPE,
    SNIFFED,
    Poll,
    Text,
    as_utf8,
    is_request,
    json_span,
    looks_enveloped,
    looks_like_json,
)
from ._errand import Errand
from ._queries import parsed_query
from ._schemas import Query

_OWN = "primetone.own"  # in a request's scope: its body and its errand
_AS_JSON = Headers({"content-type": "application/json"})
_SWELLING = 16  # from the bytes of a body to the most memory that looking it over takes

Options = TypeVar("Options", bound=Query)
_query_params = lru_cache(maxsize=256)(QueryParams)  # an instrument repeats its query


def looking_over(size: int, settings: Settings) -> int:
    """The memory for checking or converting a body of so many bytes; none if that is quick work."""
    return min(_SWELLING * size, settings.max_memory // 4) * (size > IN_MEMORY)


class Posted(Request):
    """A request whose body is `content`. If that holds JSON, `document` is its model."""

    document: Any = None
    _samples_start = 0

    def __init__(self, request: Request) -> None:
        super().__init__(request.scope, request.receive)
        self.content: Body = request.scope[_OWN][0]
        self.errand: Errand = request.scope[_OWN][1]
        self.settings: Settings = self.errand.settings
        self.content_type = self.content.header(b"content-type")

    @property
    def headers(self) -> Headers:
        return super().headers if self.document is None else _AS_JSON

    @property
    def query_params(self) -> QueryParams:
        return _query_params(self.scope["query_string"])

    def query(self, model: type[Options]) -> Options:
        return parsed_query(model, self.scope["query_string"])

    async def body(self) -> bytes:
        """FastAPI asks only whether there is one, and then for `json`."""
        return b"" if self.document is None else b"{}"

    async def json(self) -> Any:
        """Already checked, away from the event loop. FastAPI takes a model as it is."""
        return self.document

    @property
    def samples(self) -> NDArray[np.uint8]:
        """The bytes that follow the JSON in an envelope."""
        return self.content.bytes()[self._samples_start :]

    async def read(self) -> None:
        await self.content.read()
        self.errand.deadline = self.content.deadline

    async def parse(self, model: TypeAdapter[Any], is_enveloped: bool, is_stated: bool) -> None:
        """Unless the body `is_stated` to be a request, it may prove to be a data file."""
        await self.read()
        body, settings = self.content, self.settings
        start, self._samples_start = span = json_span(body.head, body.size, is_enveloped)

        def find(poll: Poll) -> Text | None:
            text = Text(body.buffer(), *span)
            is_one = is_stated or is_request(text, settings, poll)
            return as_utf8(text, body.folder, settings, poll) if is_one else None

        def check(document: Any) -> Any:
            if not isinstance(document, dict | list):
                raise InputError("the request must be a JSON object")
            return model.validate_python(document)

        self.document = await self.errand.document(self._samples_start - start, find, check)

    async def run(self, prepare: Callable[[], Work], size: int = 0) -> Any:
        """A worker checks the samples as well, so the event loop only moves bytes. `size` is that
        of a file that stands in place of the body."""
        await self.read()
        memory = looking_over(size or self.content.size, self.settings)
        return await self.errand.run(prepare, memory)


class DocumentRoute(APIRoute):
    """Its body is JSON, whatever the client calls it."""

    def is_document(self, kind: str, request: Posted) -> bool:
        return True

    @cached_property
    def _model(self) -> TypeAdapter[Any]:
        hint = get_type_hints(self.endpoint, include_extras=True)["document"]
        return TypeAdapter(hint)

    async def handle(self, scope: Scope, receive: Receive, send: Send) -> None:
        """The body lasts until the answer has been sent, since that may be made as it goes."""
        state = scope["app"].state
        with Body(state.spool, scope, receive) as body, Errand(state.engine, receive) as errand:
            scope[_OWN] = body, errand
            errand.callback(scope.pop, _OWN)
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
        await request.parse(self._model, is_enveloped, is_stated)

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
