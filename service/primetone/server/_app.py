"""The application: the routes under /v1, the probes, the page and the middleware."""

from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from importlib import resources

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from fastapi.responses import FileResponse, HTMLResponse, PlainTextResponse
from fastapi_offline import FastAPIOffline
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from starlette.exceptions import HTTPException
from starlette.staticfiles import StaticFiles

from .. import BackendError, __version__
from ._metrics import Metrics
from ._problems import told_of
from ._settings import Settings
from .answer._answers import REFUSALS, Health
from .answer._routes import KEY_SCHEMES, add_routes
from .connection._gate import HAS_KEY, Gate
from .live._feeds import Feeds
from .live._gauges import Gauges
from .live._sockets import Sockets
from .request._intake import DocumentRoute
from .request._spool import Spool
from .request._uploads import Uploads
from .work._engine import Engine

# plotly.js writes its own style sheet, and saves a picture through a blob.
_PAGE_POLICY = {
    "Content-Security-Policy": "default-src 'self'; img-src 'self' data: blob:; "
    "style-src 'self' 'unsafe-inline'"
}
_DESCRIPTION = (
    "A deterministic sparse Fourier transform. The WebSocket "
    "`/v1/stream?frame=N&sample_rate=HZ&dtype=f32` takes chunks of samples and answers each frame. "
    "With `name=NAME`, others can watch it at `/v1/watch?name=NAME`."
)


async def health(request: Request) -> Health:
    """Whether the server takes work. It does not after a fatal error of its device."""
    engine = request.app.state.engine
    if engine.fault:
        raise BackendError(engine.fault)
    return Health(status="ok", backend=engine.backend, version=__version__)


async def metrics(request: Request) -> Response:
    """Prometheus text. Where keys are set, it has the figures of named streams only with one."""
    text = generate_latest(request.app.state.engine.metrics.registry)
    if request.scope[HAS_KEY]:
        text += generate_latest(Gauges(request.app.state.feeds))
    return Response(text, media_type=CONTENT_TYPE_LATEST)


async def page() -> Response:
    text = (resources.files(__package__) / "page" / "index.html").read_bytes()
    return HTMLResponse(text, headers=_PAGE_POLICY)


async def plotting_library() -> Response:
    script = str(resources.files("plotly") / "package_data" / "plotly.min.js")
    return FileResponse(script, headers={"Cache-Control": "max-age=86400"})


async def _refuse(request: Request, error: Exception) -> Response:
    return told_of(error, request_id := request.scope["request_id"]).response(request_id)


@asynccontextmanager
async def _lifespan(app: FastAPI) -> AsyncIterator[None]:
    app.state.engine.start()
    yield
    app.state.engine.stop()
    app.state.uploads.close()
    app.state.spool.close()


def create_app(settings: Settings) -> FastAPI:
    app = FastAPIOffline(
        title="primetone",
        version=__version__,
        description=_DESCRIPTION,
        lifespan=_lifespan,
        redoc_url=None,
        redirect_slashes=False,
        separate_input_output_schemas=False,
        generate_unique_id_function=lambda route: route.name,
        swagger_ui_parameters={"validatorUrl": None},
        exception_handlers={HTTPException: _refuse, RequestValidationError: _refuse},
    )
    app.state.engine = engine = Engine(settings, Metrics())
    app.state.spool = spool = Spool(settings)
    app.state.uploads = Uploads(spool)
    engine.metrics.spooled.set_function(lambda: spool.used)
    add_routes(app.router)
    app.router.routes.sort(key=lambda route: not isinstance(route, DocumentRoute))  # busiest first
    app.state.feeds = feeds = Feeds()
    sockets = Sockets(engine, feeds)
    app.websocket("/v1/stream")(sockets.stream)
    app.websocket("/v1/watch")(sockets.watch)
    for name in ("healthz", "readyz"):
        app.get(f"/{name}", name=name, responses={503: REFUSALS[503]})(health)
    app.get("/metrics", response_class=PlainTextResponse)(metrics)
    app.api_route("/", methods=["GET", "HEAD"], include_in_schema=False)(page)
    for path, probe in (("/healthz", health), ("/readyz", health), ("/metrics", metrics)):
        app.head(path, include_in_schema=False)(probe)
    paths = frozenset(getattr(route, "path", "") for route in app.routes)
    app.get("/page/plotly.js", include_in_schema=False)(plotting_library)
    app.mount("/page", StaticFiles(packages=[(__package__, "page")]))
    app.add_middleware(Gate, settings=settings, metrics=engine.metrics, routes=paths)
    # The middleware checks the key before any body is read, so no route can declare the scheme.
    app.openapi()["components"]["securitySchemes"] = KEY_SCHEMES
    return app
