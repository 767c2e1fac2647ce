"""The middleware of every request: its id, the key, admission, errors, metrics and the log."""

import hmac
import re
import time
from urllib.parse import parse_qs

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from .._log import log
from .._metrics import Metrics
from .._problems import Problem, new_request_id, over, told_of
from .._settings import Settings

ADDED_HEADERS = "primetone.headers"  # in a scope: for its answer, even if that is an error
HAS_KEY = "primetone.has_key"  # in a scope: whether it has a valid key, or none is needed
_KEY_PROTOCOL = re.compile(r"\bkey\.((?:[0-9a-fA-F]{2})+)")
_PLAIN_ID = re.compile(rb"[\w.:-]{1,64}")


def _key_in(scope: Scope, headers: dict[bytes, bytes]) -> bytes:
    """A browser's socket cannot set headers. It can offer subprotocols, which unlike its address
    reach no proxy's log."""
    scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
    given = headers.get(b"x-api-key") or (token.strip() if scheme.lower() == b"bearer" else b"")
    if given or scope["type"] != "websocket":
        return given
    if offered := _KEY_PROTOCOL.search(" ".join(scope.get("subprotocols", ()))):
        return bytes.fromhex(offered[1])
    return parse_qs(scope["query_string"].decode("latin-1")).get("api_key", [""])[0].encode()


def _no_key(given: bytes) -> Problem:
    told = "the API key is not valid" if given else "send an API key, as Authorization: Bearer KEY"
    return Problem(401, "key", told, {"WWW-Authenticate": "Bearer"})


class Gate:
    """`routes` are the paths that metrics and the log name; any other is "other"."""

    def __init__(
        self, app: ASGIApp, settings: Settings, metrics: Metrics, routes: frozenset[str]
    ) -> None:
        self._app, self._settings, self._metrics, self._routes = app, settings, metrics, routes
        self._keys, self._admitted = settings.keys, 0
        metrics.admitted.set_function(lambda: self._admitted)

    def _has_key(self, given: bytes) -> bool:
        return bool(sum(hmac.compare_digest(given, key) for key in self._keys))

    def _check_queue(self) -> None:
        if self._admitted > (most := self._settings.max_queue):
            problem = over("max_queue", most, "the number of requests in progress", 429)
            problem.code = "busy"
            raise problem

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)
        began, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        given = headers.get(b"x-request-id", b"")
        scope["request_id"] = request_id = (
            given.decode() if _PLAIN_ID.fullmatch(given) else new_request_id()
        )
        path = scope["path"].removeprefix(scope.get("root_path", ""))
        guarded = path.startswith("/v1/")
        counted = guarded and scope["type"] == "http"

        async def send_marked(message: Message) -> None:
            nonlocal status
            if "status" in message or message["type"] == "websocket.accept":
                status = message.get("status", 101)
                message["headers"] = [
                    *message.get("headers", ()),
                    *scope.get(ADDED_HEADERS, ()),
                    (b"x-request-id", request_id.encode()),
                ]
            await send(message)

        self._admitted += counted
        try:
            scope[HAS_KEY] = not self._keys or self._has_key(_key_in(scope, headers))
            if guarded and not scope[HAS_KEY]:
                raise _no_key(_key_in(scope, headers))
            if counted:
                self._check_queue()
            await self._app(scope, receive, send_marked)
        except Exception as error:
            response = told_of(error, request_id).response(request_id)
            if not status:
                await response(scope, receive, send_marked)
        finally:
            self._admitted -= counted
            seconds, route = time.perf_counter() - began, path if path in self._routes else "other"
            self._metrics.requests(route, status).inc()
            self._metrics.seconds(route).observe(seconds)
            if guarded and self._settings.access_log:
                log(
                    "request",
                    request_id=request_id,
                    route=route,
                    status=status,
                    seconds=round(seconds, 6),
                )
