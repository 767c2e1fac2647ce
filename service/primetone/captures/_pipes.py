"""Input that can be read only once."""

import os
import stat
import sys
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from pathlib import Path
from typing import Any

from .._errors import InputError, LimitError

_PIECE = 2**20


def is_pipe(path: str | os.PathLike[str]) -> bool:
    """Standard input, as "-", a named pipe, or a process substitution."""
    try:
        return stat.S_ISFIFO(os.stat(path).st_mode)
    except (OSError, ValueError):
        return os.fspath(path) == "-"


def cannot_open(path: object, error: Exception) -> InputError:
    return InputError(f"cannot open {str(path)!r}: {getattr(error, 'strerror', error)}")


def open_pipe(path: str | os.PathLike[str]) -> AbstractContextManager[Any]:
    try:
        return nullcontext(sys.stdin.buffer) if os.fspath(path) == "-" else open(path, "rb")
    except OSError as error:
        raise cannot_open(path, error) from None


def copy_at_most(source: Any, path: Path, most: int, taken: bytes = b"") -> int:
    """After what was `taken` from it before. What is written before an error stays. Gives the
    number of bytes."""
    with path.open("wb") as out:
        size = out.write(taken)
        while piece := source.read1(_PIECE):
            if (size := size + len(piece)) > most:
                raise LimitError(
                    f"the file expands to more than max_bytes={most:,}; save a part of it"
                )
            out.write(piece)
    return size


def scratch_folder(parent: str | Path | None) -> "tempfile.TemporaryDirectory[str]":
    """A mapping outlives its file's name."""
    return tempfile.TemporaryDirectory(prefix="primetone-", dir=parent, ignore_cleanup_errors=True)


@contextmanager
def spooled(
    pipe: Any, name: str | Path, most: int, spool_dir: str | Path | None = None, taken: bytes = b""
) -> Iterator[Path]:
    """A copy of all that the pipe holds, under its own name."""
    with scratch_folder(spool_dir) as folder:
        copy_at_most(pipe, copy := Path(folder, Path(name).name), most, taken)
        yield copy


@contextmanager
def as_file(path: Path, most: int, spool_dir: str | Path | None = None) -> Iterator[Path]:
    """The path itself, or that of a copy of all that its pipe holds."""
    if not is_pipe(path):
        yield path
        return
    with open_pipe(path) as pipe, spooled(pipe, path, most, spool_dir) as copy:
        yield copy
