"""The exception tree, and the one place where other errors are mapped onto it."""

import time
from email.utils import parsedate_to_datetime
from typing import Any

import httpx


class PrimetoneError(Exception):
    """`status`, `code` and `request_id` are those of the server's problem document, if any."""

    status: int | None = None
    code: str | None = None
    request_id: str | None = None
    retry_after: float | None = None


class InputError(PrimetoneError, ValueError):
    """An argument, a signal or a file cannot be used as given."""


class LimitError(InputError):
    """The request is beyond a limit of the server, or the client's `max_upload`."""


class AuthenticationError(PrimetoneError):
    """The API key is missing or not valid."""


class ServerError(PrimetoneError):
    """The server has failed, or is no primetone server."""


class BusyError(ServerError):
    """The server could not take the work, after every retry."""


class NetworkError(PrimetoneError, ConnectionError):
    """The server could not be reached, after every retry."""


class TimedOutError(PrimetoneError, TimeoutError):
    """The client's `timeout`, or the server's limit on time, has passed."""


def _seconds(retry_after: str) -> float | None:
    if retry_after.isdecimal():
        return float(retry_after)
    try:
        return max(0.0, parsedate_to_datetime(retry_after).timestamp() - time.time())
    except ValueError:
        return None


def refusal(status: int, document: Any, retry_after: str = "") -> PrimetoneError:
    """`document` is None where a proxy has answered."""
    told = document if isinstance(document, dict) else {}
    kind: type[PrimetoneError] = ServerError
    if told.get("code") == "time" or status == 504:
        kind = TimedOutError
    elif status in (429, 502, 503):
        kind = BusyError
    elif status in (401, 403):
        kind = AuthenticationError
    elif told.get("code") == "limit" or status == 413:
        kind = LimitError
    elif status in (400, 415, 422):
        kind = InputError
    error = kind(str(told.get("detail", f"the server answered {status}, and gave no reason")))
    error.status, error.code, error.request_id = status, told.get("code"), told.get("request_id")
    error.retry_after = _seconds(retry_after)
    return error


def failure(error: Exception, url: httpx.URL) -> PrimetoneError:
    where = url.netloc.decode()
    if isinstance(error, httpx.TimeoutException | TimeoutError):
        return TimedOutError(f"the server at {where} did not answer in time; raise timeout")
    return NetworkError(
        f"no answer from the server at {where}: {str(error) or type(error).__name__}"
    )
