"""An uploaded file, bare or in a multipart form, as a capture; and the few that are kept."""

import asyncio
import secrets
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from ... import Capture, InputError, LimitError
from ...captures._read import READING
from ...tones._span import within
from .._problems import Problem
from ..connection._gate import ADDED_HEADERS
from ..work._work import Work
from ._body import IN_MEMORY
from ._documents import Poll
from ._errand import Errand
from ._form import Form, own_name
from ._intake import Posted, looking_over
from ._readers import Readers
from ._reading import Reading
from ._schemas import FileQuery
from ._spool import Folder, Spool, disk_errors

_LIGHT = 2**18  # bytes that a file may load or unpack to in the server's own process
_LIGHT_AT_ONCE = 2  # such files; parsing holds the interpreter, so more would only starve the loop
_MOST_KEPT, _KEPT_SECONDS = 16, 600.0  # enough for a few people at the page
_KEPT_SHARE = 1 / 4  # of the spool, so that kept files leave room for new ones


class _File(NamedTuple):
    folder: Folder
    path: Path
    size: int


def _stored(request: Posted, query: FileQuery, poll: Poll) -> tuple[_File, FileQuery]:
    """The body as a file under its own name, and the options with a form's own."""
    body = request.content
    with disk_errors():
        if request.content_type.lower().startswith("multipart/"):
            (form := Form(body.folder.path)).read(body, request.content_type, poll)
            body.move_to(None)
            path, query = form.paths[0], type(query).model_validate(query.stated() | form.fields)
        else:
            body.move_to(path := body.folder.path / own_name(query.filename))
    return _File(body.folder, path, body.size), query


class Uploads:
    def __init__(self, spool: Spool) -> None:
        self._spool, self._readers = spool, Readers(spool.settings)
        self._kept: dict[str, tuple[_File, asyncio.TimerHandle]] = {}  # the least recent first
        self._light = asyncio.Semaphore(_LIGHT_AT_ONCE)

    def _keep(self, name: str, file: _File) -> None:
        file.folder.share()
        if name in self._kept:
            self._drop(name)
        timer = asyncio.get_running_loop().call_later(_KEPT_SECONDS, self._drop, name)
        self._kept[name] = file, timer
        while len(self._kept) > _MOST_KEPT or not self._fit(*(f for f, _ in self._kept.values())):
            self._drop(next(iter(self._kept)))

    def _fit(self, *files: _File) -> bool:
        return sum(f.size for f in files) <= _KEPT_SHARE * self._spool.settings.max_spool_bytes

    def _drop(self, name: str) -> None:
        file, timer = self._kept.pop(name)
        timer.cancel()
        file.folder.release()

    async def _file(self, request: Posted, query: FileQuery) -> tuple[_File, FileQuery]:
        await request.read()
        if not query.upload:
            store = partial(_stored, request, query)
            file, query = await request.errand.step(store, heavy=request.content.size > IN_MEMORY)
            if query.keep and self._fit(file):
                self._keep(name := secrets.token_urlsafe(16), file)
                request.scope[ADDED_HEADERS] = [(b"x-upload-id", name.encode())]
            return file, query
        if request.content.size:
            raise InputError("upload names a file that was sent before, so the body must be empty")
        if query.upload not in self._kept:
            raise Problem(404, "gone", "this server does not have that upload; send the file again")
        self._keep(query.upload, file := self._kept[query.upload][0])
        file.folder.share()
        request.errand.callback(file.folder.release)
        return file, query

    async def _capture(self, errand: Errand, file: _File, options: dict[str, Any]) -> Capture:
        """A file that can be mapped, or that is light, is read here. Any other goes to a reader."""

        def read_here(_: Poll) -> Capture:
            with disk_errors():
                return Reading(file.path, options, file.folder.path).capture(_LIGHT)

        with suppress(LimitError):
            if file.size > _LIGHT:
                memory = looking_over(file.size, errand.settings)
                return await errand.step(read_here, heavy=bool(memory), memory=memory)
            async with errand.place_in(self._light):
                return await errand.step(read_here)
        errand.callback((scratch := Folder(self._spool)).release)
        reading = Reading(file.path, options, scratch.path)
        return await self._readers.capture(errand, reading, scratch, file.size)

    async def answer(
        self, request: Posted, query: FileQuery, work_for: Callable[[Capture, Any], Work]
    ) -> Any:
        """To the work that `work_for` makes of the capture's span and the options."""
        file, query = await self._file(request, query)
        options = query.model_dump(include={*READING, "uneven", "center_frequency"})
        options["channels"] = getattr(query, "channels", None)

        capture = await self._capture(request.errand, file, options)
        return await request.run(lambda: work_for(within(capture, query.span), query), file.size)

    def close(self) -> None:
        self._readers.stop()
        for name in list(self._kept):
            self._drop(name)
