"""The OpenAPI document. Requests come from the models that check them."""

from typing import Any, Literal

from pydantic import BaseModel, Field
from pydantic.json_schema import models_json_schema

from .. import __version__
from ._problems import MEDIA_TYPE
from ._samples import ENVELOPE
from ._schemas import (
    PLANS,
    Complex,
    Document,
    TonesQuery,
    TonesRequest,
    TransformQuery,
    TransformRequest,
)


class Grid(BaseModel):
    """The instants j/length + shift/bandwidth, in periods."""

    length: int
    shift: int
    taps: int = Field(0, description="For an array: the elements in the run of each instant")
    starts: list[int] = Field([], description="For an array: where each run begins; it wraps round")


class FoundTone(BaseModel):
    frequency: int | float
    coefficient: Complex
    amplitude: float | None = None
    phase: float | None = None
    snr_db: float | None = None
    frequency_uncertainty: float | None = None
    steady: bool | None = None
    absolute_frequency: float | None = None
    amplitude_uncertainty: float | None = None
    phase_uncertainty: float | None = None


class Answer(BaseModel):
    tones: list[FoundTone]
    status: Literal["exact", "certified", "checked", "unverified"]
    error_bound: float | None = Field(description="Null where no bound is claimed")
    samples_read: int
    method: str
    backend: str
    sparsity: int | None
    floor: float | None
    reason: str | None
    further_grids: list[Grid]
    format: int
    offset: Complex | None = None
    sample_rate: float | None = None
    channel: str | None = None
    explained: float | None = Field(None, description="The share of the power in these tones")
    warnings: list[str]
    unit: str | None = Field(None, description="Of the amplitudes, where the file states it")


class Frames(BaseModel):
    frames: list[Answer]


class PlannedGrids(BaseModel):
    method: str
    grids: list[Grid]


class Rates(BaseModel):
    rates: list[float]


class Health(BaseModel):
    status: Literal["ok"]
    backend: str
    version: str


class Problem(BaseModel):
    """RFC 9457."""

    title: str
    status: int
    detail: str
    code: str
    request_id: str


_BINARY = {"schema": {"type": "string", "format": "binary"}}
_WAVE = [0, 0.7071, 1, 0.7071, 0, -0.7071, -1, -0.7071] * 8
_TRANSFORMS = {
    "tones": {
        "k": 2,
        "bandwidth": 10**12,
        "signal": {
            "kind": "tones",
            "tones": [
                {"frequency": 104134, "coefficient": {"re": 1.0}},
                {"frequency": -(10**11), "coefficient": {"re": 0.0, "im": 0.5}},
            ],
        },
    },
    "expression": {
        "k": 5,
        "bandwidth": 10**6,
        "signal": {"kind": "expression", "expression": "exp(cos(2*pi*999*t))"},
    },
    "samples": {"k": 2, "signal": {"kind": "samples", "re": _WAVE}},
}
_TONES = {"samples": {"k": 2, "sample_rate": 8000, "signal": {"kind": "samples", "re": _WAVE}}}
_PLANS = {
    "sampler": {"bandwidth": 2**40, "k": 10, "certify": False},
    "array": {"bandwidth": 2**26, "k": 2, "certify": False, "source": "array"},
    "tones": {"task": "tones", "length": 2**26, "k": 5, "starts": False},
    "rates": {"task": "rates", "band": [0, 1e9], "k": 3, "max_rate": 1e7},
}
_REFUSALS = {
    "401": "No valid API key",
    "408": "The body stopped arriving",
    "413": "The body is over a limit",
    "415": "An unknown Content-Encoding",
    "422": "Bad input, or work over a limit",
    "429": "The queue is full; see Retry-After",
    "503": "Out of time, memory or disk, or the device has failed; see Retry-After",
}


def _schema(*models: Any) -> dict[str, Any]:
    references = [{"$ref": f"#/components/schemas/{model.__name__}"} for model in models]
    return {"schema": {"anyOf": references} if len(models) > 1 else references[0]}


def _operation(summary: str, *answers: Any) -> dict[str, Any]:
    responses = {
        status: {"description": text, "content": {MEDIA_TYPE: _schema(Problem)}}
        for status, text in _REFUSALS.items()
    }
    responses["200"] = {
        "description": "The answer",
        "content": {"application/json": _schema(*answers)},
    }
    return {"summary": summary, "responses": responses}


def _post(
    operation: dict[str, Any],
    models: list[Any],
    examples: dict[str, Any],
    query: type[Document] | None = None,
    **bodies: Any,
) -> dict[str, Any]:
    listed = {name: {"value": value} for name, value in examples.items()}
    content = {"application/json": _schema(*models) | {"examples": listed}, **bodies}
    fields = query.model_json_schema()["properties"] if query else {}
    parameters = [
        {
            "name": name,
            "in": "query",
            "schema": field.get("anyOf", [field])[0],
            "description": field.get("description", ""),
        }
        for name, field in fields.items()
    ]
    security: list[dict[str, Any]] = [{}, {"key": []}]
    return {
        "post": operation
        | {
            "parameters": parameters,
            "security": security,
            "requestBody": {"required": True, "content": content},
        }
    }


def openapi_document() -> dict[str, Any]:
    models: tuple[Any, ...] = (
        TransformRequest,
        TonesRequest,
        *PLANS.values(),
        Frames,
        PlannedGrids,
        Rates,
        Health,
        Problem,
    )
    _, schemas = models_json_schema(
        [(model, "validation") for model in models], ref_template="#/components/schemas/{model}"
    )
    binary = {"application/octet-stream": _BINARY, ENVELOPE: _BINARY}
    form = {"type": "object", "properties": {"file": _BINARY["schema"]}, "required": ["file"]}
    transform = _operation(
        "The k strongest Fourier coefficients. The query is for a raw body only.", Answer
    )
    tones = _operation(
        "Tones in hertz, from a capture file, samples or a bank of converters", Answer, Frames
    )
    plans = _operation(
        "The grids to sample, the runs to read, or rates for a bank", PlannedGrids, Rates
    )
    text = {
        "200": {
            "description": "Prometheus text",
            "content": {"text/plain": {"schema": {"type": "string"}}},
        }
    }
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "primetone",
            "version": __version__,
            "description": "A deterministic sparse Fourier transform. The WebSocket "
            "`/v1/stream?frame=N&sample_rate=HZ&dtype=f32` takes chunks of samples and answers "
            "each frame.",
        },
        "paths": {
            "/v1/transform": _post(
                transform, [TransformRequest], _TRANSFORMS, TransformQuery, **binary
            ),
            "/v1/tones": _post(
                tones,
                [TonesRequest],
                _TONES,
                TonesQuery,
                **binary,
                **{"multipart/form-data": {"schema": form}},
            ),
            "/v1/plans": _post(plans, list(PLANS.values()), _PLANS),
            "/healthz": {"get": _operation("Whether the process is sound", Health)},
            "/readyz": {"get": _operation("Whether it takes work", Health)},
            "/metrics": {"get": {"summary": "Metrics", "responses": text}},
        },
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"key": {"type": "http", "scheme": "bearer"}},
        },
    }
