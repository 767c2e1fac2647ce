"""The routes under /v1. The OpenAPI document is generated from them and their models.

Where a body is not JSON, `document` is None and the options are those of the query.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any

from fastapi import APIRouter, Body, Request, Response
from pydantic.json_schema import SkipJsonSchema

from ... import Capture
from ...captures._channels import LAST_CHANNEL
from .._encoding import encoded
from ..request import _examples
from ..request._documents import ENVELOPE
from ..request._intake import DocumentRoute, FileRoute, Posted, SamplesRoute
from ..request._queries import parameters_of
from ..request._reading import with_warning
from ..request._schemas import (
    BatchQuery,
    BatchRequest,
    DistortionQuery,
    DistortionRequest,
    FileQuery,
    PlanRequest,
    Query,
    TonesQuery,
    TonesRequest,
    TransformQuery,
    TransformRequest,
)
from ..work._batch import listed_batch, raw_batch
from ..work._samples import Vectors
from ..work._tone_requests import OfFrames, described_tones, record_work, tracks_work, with_query
from ..work._transforms import check_raw_query, plan_work, raw_transform, transform_with_query
from ..work._work import Work
from ._answers import (
    REFUSALS,
    Answer,
    BatchAnswers,
    Frames,
    PlannedGrids,
    Rates,
    Streams,
    Tracks,
    content,
)
from ._frame_lines import LINE_TYPES, FrameLines, Run, first_run, line_of, line_type

KEY_SCHEMES = {"key": {"type": "http", "scheme": "bearer"}}
_SECURITY: dict[str, Any] = {"security": [{}, {name: [] for name in KEY_SCHEMES}]}
_TRACK_FRAME = 4096  # as in `find_tracks`
_FILE = {"type": "string", "format": "binary"}
_BINARY = {"application/octet-stream": {"schema": _FILE}, ENVELOPE: {"schema": _FILE}}
_FORM = {"type": "object", "properties": {"file": _FILE}, "required": ["file"]}
_UPLOADS = _BINARY | {"multipart/form-data": {"schema": _FORM}}
_LINES: dict[int | str, Any] = {200: {"content": content(LINE_TYPES[0], Answer)}}


def _json(answer: Any) -> Response:
    """Answers are plain data, so they need not be checked against their models each time."""
    return Response(encoded(answer), media_type="application/json")


async def transform(
    request: Posted,
    document: Annotated[
        TransformRequest | SkipJsonSchema[None], Body(openapi_examples=_examples.TRANSFORMS)
    ] = None,
) -> Response:
    """The k strongest Fourier coefficients of a described signal, or of raw samples or a .npy
    file. The query gives the options that the body does not."""
    query = request.query(TransformQuery)

    def prepare() -> Work:
        if document is None:
            return raw_transform(request.content.bytes(), query, request.settings)
        return transform_with_query(document, Vectors(request.samples), query, request.settings)

    if document is None:
        check_raw_query(query)
    return _json(await request.run(prepare))


async def _answer_for(
    request: Posted, document: Any, query: FileQuery, of_frames: OfFrames | None
) -> Any:
    """A record, from a file or a JSON request."""
    settings = request.settings

    def of_document() -> Work:
        asked = with_query(document, query)
        return described_tones(asked, Vectors(request.samples), settings, of_frames)

    def of_file(capture: Capture, options: FileQuery) -> Work:
        if query.channel and len(request.query_params.getlist("channel")) > 1:
            capture = with_warning(capture, LAST_CHANNEL)
        return record_work(capture, options, settings, of_frames)

    if document is None:
        return await request.app.state.uploads.answer(request, query, of_file)
    return await request.run(of_document)


async def _of_record(request: Posted, document: Any, query: FileQuery) -> Response:
    lines = line_type(request.content.header(b"accept"))
    answer = await _answer_for(request, document, query, first_run if lines else None)
    if not lines:
        return _json(answer)
    if isinstance(answer, Run):
        return FrameLines(request, answer, lines)
    return Response(line_of(answer), media_type=lines)


async def tones(
    request: Posted,
    document: Annotated[
        TonesRequest | SkipJsonSchema[None], Body(openapi_examples=_examples.TONES)
    ] = None,
) -> Response:
    """Tones in hertz, from a capture file, samples or a bank of converters. With `frame` and
    `Accept: application/jsonl`, each frame is a line, sent as soon as it is computed."""
    return await _of_record(request, document, request.query(TonesQuery))


async def distortion(
    request: Posted,
    document: Annotated[
        DistortionRequest | SkipJsonSchema[None], Body(openapi_examples=_examples.DISTORTIONS)
    ] = None,
) -> Response:
    """THD, SNR, SINAD, SFDR and ENOB of a capture file or of samples, which are sent as to
    /v1/tones. Its `tones` are the fundamental, each harmonic and the worst spur."""
    return await _of_record(request, document, request.query(DistortionQuery))


async def tracks(
    request: Posted,
    document: Annotated[
        TonesRequest | SkipJsonSchema[None], Body(openapi_examples=_examples.TRACKS)
    ] = None,
) -> Response:
    """Frequency, amplitude and phase against time, with each tone in a track of its own, and THD.
    The body and the options are those of /v1/tones. A frame has 4,096 samples by default."""
    query = request.query(TonesQuery)
    query = query.model_copy(update={"frame": query.frame or _TRACK_FRAME})
    if document and "frame" in document.model_fields_set and document.frame is None:
        document = document.model_copy(update={"frame": query.frame})
    of_frames = partial(tracks_work, request.settings)
    return _json(await _answer_for(request, document, query, of_frames))


async def streams(request: Request) -> Response:
    """The named streams that are being sent to this server. `WS /v1/watch?name=` shows one."""
    return _json({"streams": request.app.state.feeds.listed()})


async def batch(
    request: Posted,
    document: Annotated[
        BatchRequest | SkipJsonSchema[None], Body(openapi_examples=_examples.BATCHES)
    ] = None,
) -> Response:
    """Many requests for /v1/transform, /v1/tones or /v1/distortion, with an answer or a problem
    for each. A raw body is a .npy matrix with a signal in each row, or signals of `length` samples
    end to end."""
    shared = request.query(BatchQuery), request.scope["request_id"], request.settings

    def prepare() -> Work:
        if document is None:
            return raw_batch(request.content.bytes(), *shared)
        return listed_batch(document.requests, request.samples, *shared)

    return _json(await request.run(prepare))


async def plans(
    request: Posted, document: Annotated[PlanRequest, Body(openapi_examples=_examples.PLANS)]
) -> Response:
    """The grids to sample, the runs to read from an array, or rates for a bank."""
    return _json(await request.run(partial(plan_work, document, request.settings)))


def add_routes(router: APIRouter) -> None:
    def post(
        route: Callable[..., Any],
        kind: type[DocumentRoute],
        query: type[Query],
        answer: Any,
        other_bodies: dict[str, Any],
        other_answers: dict[int | str, Any],
    ) -> None:
        router.add_api_route(
            f"/v1/{route.__name__}",
            route,
            methods=["POST"],
            route_class_override=kind,
            response_model=answer,
            responses=REFUSALS | other_answers,
            openapi_extra={
                "parameters": parameters_of(query),
                "requestBody": {"required": True, "content": other_bodies},
                **_SECURITY,
            },
        )

    post(transform, SamplesRoute, TransformQuery, Answer, _BINARY, {})
    post(tones, FileRoute, TonesQuery, Answer | Frames, _UPLOADS, _LINES)
    post(distortion, FileRoute, DistortionQuery, Answer | Frames, _UPLOADS, _LINES)
    post(tracks, FileRoute, TonesQuery, Tracks, _UPLOADS, {})
    post(batch, SamplesRoute, BatchQuery, BatchAnswers, _BINARY, {})
    post(plans, DocumentRoute, Query, PlannedGrids | Rates, {}, {})
    refusals: dict[int | str, Any] = {401: REFUSALS[401], 429: REFUSALS[429]}
    router.get("/v1/streams", response_model=Streams, responses=refusals, openapi_extra=_SECURITY)(
        streams
    )
