"""`--server`: each file goes to its route as it was saved."""

import os
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx

from .. import InputError, PrimetoneError
from ..captures._format import files_of
from ..captures._pipes import as_file
from ..captures._read import MAX_BYTES
from ..present._text import Answer
from ._job import Job

_ATTEMPTS = 5


def _post(client: httpx.Client, job: Job, path: Path) -> httpx.Response:
    query = {name: value for name, value in job._asdict().items() if value is not None}
    with ExitStack() as stack:
        if len(files := files_of(path)) > 1:
            pair = [("file", (f"pair{f.suffix}", stack.enter_context(f.open("rb")))) for f in files]
            return client.post(job.route, params=query, files=pair)
        query["filename"] = ascii(path.name)[1:-1]
        return client.post(job.route, params=query, content=stack.enter_context(path.open("rb")))


def _answer(client: httpx.Client, job: Job, path: Path) -> Answer | PrimetoneError:
    for attempt in range(1, _ATTEMPTS + 1):
        try:
            response = _post(client, job, path)
        except OSError as error:
            return InputError(f"cannot open {error.filename!r}: {error.strerror}")
        except httpx.HTTPError as error:
            if attempt == _ATTEMPTS or not isinstance(
                error, httpx.NetworkError | httpx.RemoteProtocolError
            ):
                raise InputError(
                    f"no answer from the server at {client.base_url.netloc.decode()}: {error}"
                ) from None
            time.sleep(0.1 * attempt)
            continue
        document: Any = (
            response.json() if "json" in response.headers.get("content-type", "") else {}
        )
        if response.is_success and "file_format" in document:
            return document
        if response.status_code not in (429, 502, 503) or document.get("code") == "time":
            break
        wait = response.headers.get("retry-after", "")
        time.sleep(min(int(wait), 60) if wait.isdecimal() else 1)
    if response.status_code == 401:
        raise InputError("the server needs a valid API key; set PRIMETONE_API_KEY")
    return InputError(
        str(document.get("detail", f"the server answered {response.status_code}, and no tones"))
    )


def remote_answers(url: str, job: Job, files: Sequence[str]) -> Iterator[Answer | PrimetoneError]:
    key = os.environ.get("PRIMETONE_API_KEY", "").strip()
    try:
        client = httpx.Client(
            base_url=url if "://" in url else f"http://{url}",
            headers={b"Authorization": b"Bearer " + key.encode()} if key else {},
            timeout=httpx.Timeout(600, connect=10),
        )
    except httpx.InvalidURL as error:
        raise InputError(f"--server is not a URL: {error}") from None
    with client:
        for file in files:
            with as_file(Path(file), MAX_BYTES) as path:
                yield _answer(client, job, path)
