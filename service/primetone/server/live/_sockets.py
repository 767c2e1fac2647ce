"""The two WebSocket routes: one for a stream's sender, and one for its viewers."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable
from contextlib import suppress

from starlette.websockets import WebSocket, WebSocketDisconnect

from .._problems import Problem, over, problem_of
from ..request._queries import parsed_query
from ..work._engine import Engine
from ._feeds import Feeds
from ._queries import DistortionSocketQuery, SocketQuery, WatchQuery
from ._sender import Sender, beside

_SUBPROTOCOL = "primetone"  # a browser that offers its key as another needs one to be chosen


async def _departure(socket: WebSocket) -> None:
    while (await socket.receive())["type"] == "websocket.receive":
        pass


def _is_from_another_site(socket: WebSocket) -> bool:
    """A browser lets any page open a socket to any server, and only says whose page it was."""
    origin = socket.headers.get("origin")
    return origin is not None and origin.partition("://")[2] != socket.headers.get("host")


class Sockets:
    """Senders and viewers have a limit each, so that neither can shut the other out."""

    def __init__(self, engine: Engine, feeds: Feeds) -> None:
        self._engine, self._feeds, self._open = engine, feeds, Counter[str]()

    async def _serve(
        self, socket: WebSocket, kind: str, converse: Callable[[WebSocket], Awaitable[bool]]
    ) -> None:
        """`converse` says whether the client is still there. An error goes out as a problem
        document, and then the socket closes."""
        self._open[kind] += 1
        try:
            is_offered = _SUBPROTOCOL in socket.scope.get("subprotocols", ())
            await socket.accept(_SUBPROTOCOL if is_offered else None)
            if self._open[kind] > (most := getattr(self._engine.settings, f"max_{kind}")):
                raise over(f"max_{kind}", most, f"the number of {kind}", 503)
            if await converse(socket):
                await socket.close()
        except (WebSocketDisconnect, TimeoutError):
            pass
        except Exception as error:
            if not (problem := problem_of(error)):
                raise
            with suppress(WebSocketDisconnect):
                await socket.send_json(problem.document(socket.scope["request_id"]))
                await socket.close(1013 if problem.status == 503 else 1008)
        finally:
            self._open[kind] -= 1

    async def _take_stream(self, socket: WebSocket) -> bool:
        is_distortion = socket.query_params.get("task") == "distortion"
        model = DistortionSocketQuery if is_distortion else SocketQuery
        query = parsed_query(model, socket.scope["query_string"])
        return await Sender(socket, self._engine, query).run(self._feeds)

    async def _show_stream(self, socket: WebSocket) -> bool:
        name = parsed_query(WatchQuery, socket.scope["query_string"]).name
        if not self._engine.settings.keys and _is_from_another_site(socket):
            raise Problem(403, "key", "another site's page may watch only if the server has keys")
        if name not in self._feeds:
            raise Problem(404, "gone", f"no stream is being sent under the name {name!r}")
        updates = self._feeds[name].show(socket, self._engine.settings.max_idle_seconds)
        async with beside(updates) as shown, beside(_departure(socket)) as left:
            await asyncio.wait([shown, left], return_when=asyncio.FIRST_COMPLETED)
            return not left.done() and shown.result() is None

    async def stream(self, socket: WebSocket) -> None:
        await self._serve(socket, "sockets", self._take_stream)

    async def watch(self, socket: WebSocket) -> None:
        await self._serve(socket, "viewers", self._show_stream)
