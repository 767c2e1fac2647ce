"""What every request passes through: its id, the key, admission, errors, metrics and the log."""

import hmac
import itertools
import os
import re
import time
import traceback
from collections.abc import Awaitable, Callable
from urllib.parse import parse_qs

from starlette.types import ASGIApp, Message, Receive, Scope, Send

from ._body import Arrival
from ._log import log
from ._metrics import Metrics
from ._problems import Problem, over, problem_of
from ._settings import Settings

_ROUTES = {
    "/v1/transform",
    "/v1/tones",
    "/v1/plans",
    "/v1/stream",
    "/healthz",
    "/readyz",
    "/metrics",
    "/",
}
_PLAIN_ID = re.compile(rb"[\w.:-]{1,64}")
_JSON = (b"content-type", b"application/json")

Endpoint = Callable[[Arrival], Awaitable[bytes]]  # gives JSON


class Gate:
    """It calls the endpoints in `posts` itself, which spares the busiest routes the framework."""

    def __init__(
        self, app: ASGIApp, settings: Settings, metrics: Metrics, posts: dict[str, Endpoint]
    ) -> None:
        self._posts = posts
        self.app, self._settings, self._metrics, self._keys = app, settings, metrics, settings.keys
        self._ids = map(f"{os.urandom(4).hex()}-{{}}".format, itertools.count(1))
        self._admitted = 0
        metrics.admitted.set_function(lambda: self._admitted)

    def _check_key(self, scope: Scope, headers: dict[bytes, bytes]) -> None:
        scheme, _, token = headers.get(b"authorization", b"").partition(b" ")
        given = headers.get(b"x-api-key") or (token.strip() if scheme.lower() == b"bearer" else b"")
        if not given and scope["type"] == "websocket":  # a browser's socket cannot set headers
            given = (
                parse_qs(scope["query_string"].decode("latin-1")).get("api_key", [""])[0].encode()
            )
        if not sum(hmac.compare_digest(given, key) for key in self._keys):
            detail = (
                "the API key is not valid"
                if given
                else "send an API key, as Authorization: Bearer KEY"
            )
            raise Problem(401, "key", detail, {"WWW-Authenticate": "Bearer"})

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self.app(scope, receive, send)
        began, headers, status = time.perf_counter(), dict(scope["headers"]), 0
        given = headers.get(b"x-request-id", b"")
        scope["request_id"] = request_id = (
            given.decode() if _PLAIN_ID.fullmatch(given) else next(self._ids)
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
                    (b"x-request-id", request_id.encode()),
                ]
            await send(message)

        self._admitted += counted
        try:
            if guarded and self._keys:
                self._check_key(scope, headers)
            if counted and self._admitted > self._settings.max_queue:
                problem = over(
                    "max_queue", self._settings.max_queue, "the number of requests in progress", 429
                )
                problem.code = "busy"
                raise problem
            if counted and (endpoint := self._posts.get(path)):
                if scope["method"] != "POST":
                    raise Problem(405, "route", "Method Not Allowed", {"Allow": "POST"})
                answer = await endpoint(Arrival(scope, headers, receive))
                head = [(b"content-length", b"%d" % len(answer)), _JSON]
                await send_marked({"type": "http.response.start", "status": 200, "headers": head})
                await send({"type": "http.response.body", "body": answer})
            else:
                await self.app(scope, receive, send_marked)
        except Exception as error:
            if not (known := problem_of(error)):
                log(
                    "error",
                    request_id=request_id,
                    message=traceback.format_exc().encode(errors="replace").decode(),
                )
            if not status:
                known = known or Problem(
                    500, "internal", "the server has a fault; its log has the details"
                )
                await known.response(request_id)(scope, receive, send_marked)
        finally:
            self._admitted -= counted
            seconds, route = time.perf_counter() - began, path if path in _ROUTES else "other"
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
