"""The routes."""

from collections.abc import AsyncIterator, Callable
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
from ._body import IN_MEMORY, Body, Spool
from ._engine import Engine, Work
from ._gate import Endpoint, Gate
from ._metrics import Metrics
from ._openapi import openapi_document
from ._samples import ENVELOPE, parsed_query
from ._schemas import TonesQuery, TransformQuery
from ._settings import Settings
from ._socket import Sockets
from ._tones import tones_work
from ._transforms import described_transform, plan_work, raw_transform

_PAGE_POLICY = {"Content-Security-Policy": "default-src 'self'; img-src 'self' data:"}


class _Routes:
    """Plain Starlette endpoints: a body is checked by the worker that computes on it, so that the
    event loop does nothing but move bytes."""

    def __init__(self, engine: Engine, metrics: Metrics) -> None:
        self._engine, self._settings, self._metrics = engine, engine.settings, metrics
        self._spool = Spool(engine.settings)
        metrics.spooled.set_function(lambda: self._spool.used)

    async def _answer(
        self, request: Request, prepare: Callable[..., Work], is_json: bool, *given: object
    ) -> Response:
        with Body(self._spool) as body:
            await body.read(request.headers, request.receive, is_json)
            large = body.size > (IN_MEMORY // 4 if is_json else IN_MEMORY)
            answer = await self._engine.run(
                partial(prepare, body, *given, self._settings), large, request.receive
            )
        return Response(answer, media_type="application/json")

    async def transform(self, request: Request) -> Response:
        kind, query = request.headers.get("content-type", ""), request.scope["query_string"]
        enveloped = kind.startswith(ENVELOPE)
        if (
            enveloped
            or "json" in kind
            or not (query or kind.startswith(("application/octet", "application/x-npy")))
        ):
            return await self._answer(request, described_transform, not enveloped, enveloped)
        return await self._answer(
            request, raw_transform, False, parsed_query(TransformQuery, query)
        )

    async def tones(self, request: Request) -> Response:
        kind = request.headers.get("content-type", "")
        query = parsed_query(TonesQuery, request.scope["query_string"])
        return await self._answer(
            request, tones_work, kind.startswith("application/json"), kind, query
        )

    async def plans(self, request: Request) -> Response:
        return await self._answer(request, plan_work, True)

    async def health(self, request: Request) -> Response:
        if self._engine.fault:
            raise BackendError(self._engine.fault)
        return JSONResponse(
            {"status": "ok", "backend": self._engine.backend.name, "version": __version__}
        )

    async def metrics(self, request: Request) -> Response:
        return Response(generate_latest(self._metrics.registry), media_type=CONTENT_TYPE_LATEST)

    async def page(self, request: Request) -> Response:
        text = (resources.files(__package__) / "page" / "index.html").read_bytes()
        return Response(text, headers=_PAGE_POLICY, media_type="text/html")


def create_app(settings: Settings) -> FastAPI:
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
    for path, post in posts.items():
        app.add_route(path, post, ["POST"])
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

    app.add_exception_handler(HTTPException, to_the_gate)
    app.add_middleware(Gate, settings=settings, metrics=metrics, posts=posts)
    app.openapi = cache(openapi_document)  # type: ignore[method-assign]
    return app
