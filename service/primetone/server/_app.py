"""The routes."""

from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager
from functools import cache, partial
from importlib import resources

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.requests import Request
from starlette.responses import JSONResponse, Response
from starlette.staticfiles import StaticFiles

from .. import BackendError, __version__
from ._body import IN_MEMORY, Arrival, Body, Spool
from ._engine import Engine, Work
from ._gate import Endpoint, Gate
from ._metrics import Metrics
from ._openapi import openapi_document
from ._samples import ENVELOPE, parsed_query
from ._schemas import TonesQuery, TransformQuery
from ._settings import Settings
from ._socket import Sockets
from ._tone_requests import tones_work
from ._transforms import RawTransforms, described_transform, plan_work

_PAGE_POLICY = {"Content-Security-Policy": "default-src 'self'; img-src 'self' data:"}


class _Routes:
    """A body is checked by the worker that computes on it, so the event loop only moves bytes."""

    def __init__(self, engine: Engine, metrics: Metrics) -> None:
        self._engine, self._settings, self._metrics = engine, engine.settings, metrics
        self._spool, self._raw = Spool(engine.settings), RawTransforms(engine.settings)
        metrics.spooled.set_function(lambda: self._spool.used)

    async def _answer(
        self, request: Arrival, prepare: Callable[..., Work], is_json: bool, *given: object
    ) -> bytes:
        with Body(self._spool) as body:
            await body.read(request, is_json)
            large = body.size > (IN_MEMORY // 4 if is_json else IN_MEMORY)
            return await self._engine.run(partial(prepare, body, *given), large, request.receive)

    def transform(self, request: Arrival) -> Awaitable[bytes]:
        kind, query = request.content_type, request.scope["query_string"]
        enveloped = kind.startswith(ENVELOPE)
        if (
            enveloped
            or "json" in kind
            or not (query or kind.startswith(("application/octet", "application/x-npy")))
        ):
            return self._answer(
                request, described_transform, not enveloped, enveloped, self._settings
            )
        dtype = parsed_query(TransformQuery, query).dtype  # a bad query fails before the upload
        return self._answer(request, self._raw.work, False, query, dtype)

    def tones(self, request: Arrival) -> Awaitable[bytes]:
        kind, query = request.content_type, parsed_query(TonesQuery, request.scope["query_string"])
        is_json = kind.startswith("application/json")
        return self._answer(request, tones_work, is_json, kind, query, self._settings)

    def plans(self, request: Arrival) -> Awaitable[bytes]:
        return self._answer(request, plan_work, True, self._settings)

    async def health(self, request: Request) -> Response:
        if self._engine.fault:
            raise BackendError(self._engine.fault)
        return JSONResponse(
            {"status": "ok", "backend": self._engine.backend, "version": __version__}
        )

    async def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self._metrics.registry), media_type=CONTENT_TYPE_LATEST)

    async def page(self, request: Request) -> Response:
        text = (resources.files(__package__) / "page" / "index.html").read_bytes()
        return Response(text, headers=_PAGE_POLICY, media_type="text/html")


def create_app(settings: Settings) -> Gate:
    metrics = Metrics()
    engine = Engine(settings, metrics)
    routes = _Routes(engine, metrics)

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        engine.start()
        yield
        engine.stop()

    app = FastAPIOffline(
        title="primetone",
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None},
    )
    posts: dict[str, Endpoint] = {
        "/v1/transform": routes.transform,
        "/v1/tones": routes.tones,
        "/v1/plans": routes.plans,
    }
    app.router.add_websocket_route("/v1/stream", Sockets(engine).stream)
    for path, endpoint in (
        ("/healthz", routes.health),
        ("/readyz", routes.health),
        ("/metrics", routes.metrics),
        ("/", routes.page),
    ):
        app.add_route(path, endpoint, ["GET"])
    app.mount("/page", StaticFiles(packages=[(__package__, "page")]))

    async def to_the_gate(request: Request, error: Exception) -> Response:
        raise error

    for kind in (HTTPException, Exception):
        app.add_exception_handler(kind, to_the_gate)
    app.openapi = cache(openapi_document)  # type: ignore[method-assign]
    return Gate(app, settings, metrics, posts)
