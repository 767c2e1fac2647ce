"""The disk space that all requests share, and the folders that they have in it."""

import asyncio
import errno
import gc
import os
import shutil
import tempfile
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._problems import Problem, client_left
from .._settings import Settings

_SWEEP_SECONDS = 1.0  # long beside a garbage collection, which takes some milliseconds


class Spool:
    """`used` counts the bytes on disk, and `in_memory` those of bodies that are not."""

    def __init__(self, settings: Settings) -> None:
        self.settings, self.used, self.in_memory = settings, 0, 0
        self.lock = threading.Lock()
        self._unremoved: set[Path] = set()
        self._timer: asyncio.TimerHandle | None = None

    def remove(self, folder: Path, is_large: bool) -> None:
        """A file may still be mapped: by work that was given up, until its next launch, or by the
        traceback of an error, until the next garbage collection. Windows will not delete such a
        file, and elsewhere its space stays taken. So a sweep follows, until the folder has gone."""
        self._unremoved.add(folder)
        self._remove_aside([folder], is_sweep=False, needs_sweep=is_large)

    def _remove_aside(self, folders: list[Path], is_sweep: bool, needs_sweep: bool) -> None:
        loop = asyncio.get_running_loop()

        def note(removal: asyncio.Future[set[Path]]) -> None:
            self._unremoved -= (gone := removal.result())
            if (needs_sweep or len(gone) < len(folders)) and not self._timer:
                self._timer = loop.call_later(_SWEEP_SECONDS, self._sweep)

        loop.run_in_executor(None, _remove, folders, is_sweep).add_done_callback(note)

    def _sweep(self) -> None:
        self._timer = None
        self._remove_aside(list(self._unremoved), is_sweep=True, needs_sweep=False)

    def close(self) -> None:
        _remove(list(self._unremoved), is_sweep=bool(self._unremoved))


def _remove(folders: list[Path], is_sweep: bool) -> set[Path]:
    """Gives those that have gone."""
    if is_sweep:
        gc.collect()
    for folder in folders:
        shutil.rmtree(folder, ignore_errors=True)
    return {folder for folder in folders if not os.path.exists(folder)}


class Folder:
    """Made when it is first needed, and removed when its last user has released it."""

    def __init__(self, spool: Spool) -> None:
        self._spool, self._users, self.size = spool, 1, 0
        self._path: Path | None = None

    @property
    def path(self) -> Path:
        with self._spool.lock, disk_errors():
            if not self._users:
                raise client_left()
            if self._path is None:
                parent = self._spool.settings.spool_dir
                self._path = Path(tempfile.mkdtemp(prefix="primetone-", dir=parent))
            return self._path

    def count(self, size: int) -> None:
        """Counts so many more bytes against the spool's limit."""
        spool = self._spool
        with spool.lock:
            if not self._users:
                raise client_left()
            if spool.used + size > spool.settings.max_spool_bytes:
                told = "other uploads have filled the spool (PRIMETONE_MAX_SPOOL_BYTES)"
                raise Problem(503, "busy", told)
            spool.used += size
            self.size += size

    def share(self) -> None:
        self._users += 1

    def release(self) -> None:
        with self._spool.lock:
            self._users -= 1
            if self._users:
                return
            self._spool.used -= self.size
        if self._path:
            self._spool.remove(self._path, is_large=bool(self.size))


@contextmanager
def disk_errors() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EMFILE, errno.ENOMEM):
            raise
        raise Problem(503, "busy", f"the server cannot hold the upload: {error.strerror}") from None
