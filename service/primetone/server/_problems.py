"""Errors as RFC 9457 problem documents."""

import itertools
import os
import traceback
from collections.abc import Sequence
from http import HTTPStatus
from typing import Any

import orjson
from fastapi.exceptions import RequestValidationError
from pydantic import ValidationError
from starlette.exceptions import HTTPException
from starlette.responses import Response

from .. import BackendError, InputError, LimitError, StoppedError
from ._log import log

MEDIA_TYPE = "application/problem+json"
new_request_id = map(f"{os.urandom(4).hex()}-{{}}".format, itertools.count(1)).__next__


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


def out_of_time(seconds: float, has_started: bool = True) -> Problem:
    told = f"no answer within this server's limit of {seconds:g} s (PRIMETONE_MAX_SECONDS)"
    return Problem(503, "time" if has_started else "busy", told)


def client_left() -> Problem:
    return Problem(400, "left", "the client has left")


def _invalid(faults: Sequence[Any], skipped: int = 0) -> str:
    """FastAPI begins each place with the part of the request, which is `skipped`."""
    told = []
    for fault in faults[:4]:
        place = ".".join(map(str, fault["loc"][skipped:])) or "the request"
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
            return Problem(422, "input", _invalid(error.errors(include_context=False)))
        case RequestValidationError():
            return Problem(422, "input", _invalid(error.errors(), 1))
        case HTTPException():
            return Problem(error.status_code, "route", error.detail, dict(error.headers or {}))
        case BackendError():
            return Problem(503, "device", str(error))
        case MemoryError():
            return Problem(503, "memory", "the server is out of memory; try again, or send less")
        case StoppedError():
            return Problem(503, "time", str(error))
    return None


def told_of(error: Exception, request_id: str) -> Problem:
    """What the client is told. A fault of the server's own goes to the log."""
    if known := problem_of(error):
        return known
    text = "".join(traceback.format_exception(error))
    log("error", request_id=request_id, message=text.encode(errors="replace").decode())
    return Problem(500, "internal", "the server has a fault; its log has the details")
