"""Errors as RFC 9457 problem documents."""

from http import HTTPStatus
from typing import Any

import orjson
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from .. import BackendError, InputError, LimitError, StoppedError

MEDIA_TYPE = "application/problem+json"


class Problem(Exception):
    """`code` is a stable name for the kind of error, for programs to test."""

    def __init__(
        self, status: int, code: str, detail: str, headers: dict[str, str] | None = None
    ) -> None:
        super().__init__(detail)
        self.status, self.code, self.detail = status, code, detail
        self.headers = ({"Retry-After": "1"} if status in (429, 503) else {}) | (headers or {})

    def document(self, request_id: str) -> dict[str, Any]:
        return {
            "type": "about:blank",
            "title": HTTPStatus(self.status).phrase,
            "status": self.status,
            "detail": self.detail.encode(errors="replace").decode(),
            "code": self.code,
            "request_id": request_id,
        }

    def response(self, request_id: str) -> Response:
        return Response(
            orjson.dumps(self.document(request_id)), self.status, self.headers, MEDIA_TYPE
        )


def over(setting: str, limit: float, what: str, status: int = 422) -> Problem:
    detail = f"{what} is over this server's limit of {limit:,} (PRIMETONE_{setting.upper()})"
    return Problem(status, "limit", detail)


def _invalid(error: ValidationError) -> str:
    faults = error.errors(include_url=False, include_context=False)
    told = []
    for fault in faults[:4]:
        place = ".".join(map(str, fault["loc"])) or "the request"
        given = (
            f" (got {fault['input']!r:.60})"
            if isinstance(fault["input"], int | float | str)
            else ""
        )
        told.append(f"{place:.120}: {fault['msg']:.200}{given}")
    return "; ".join(told) + f"; and {len(faults) - 4} more" * (len(faults) > 4)


def problem_of(error: Exception) -> Problem | None:
    """None for an error that is a fault of the server's own."""
    match error:
        case Problem():
            return error
        case LimitError():
            return Problem(422, "limit", str(error))
        case InputError():
            return Problem(422, "input", str(error))
        case ValidationError():
            return Problem(422, "input", _invalid(error))
        case HTTPException():
            return Problem(error.status_code, "route", error.detail, dict(error.headers or {}))
        case BackendError():
            return Problem(503, "device", str(error))
        case MemoryError():
            return Problem(503, "memory", "the server is out of memory; try again, or send less")
        case StoppedError():
            return Problem(503, "time", str(error))
    return None
